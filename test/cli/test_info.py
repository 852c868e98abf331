import numpy as np
import pytest

from support.commands import info, mapnav, refusal, road, write_map


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_map(tmp_path_factory.mktemp("site"), road())


def test_json_gives_the_taught_poses_and_the_edges_between_them(site):
    facts = info(site)
    assert [landmark["id"] for landmark in facts["landmarks"]] == list(
        range(len(facts["landmarks"]))
    )
    frames = [round(landmark["t"] - 100) for landmark in facts["landmarks"]]
    poses = np.array(
        [[landmark[name] for name in ("x", "y", "yaw")] for landmark in facts["landmarks"]]
    )
    np.testing.assert_allclose(poses, road()[frames], atol=1e-9)
    assert len(facts["edges"]) == len(frames) - 1
    for first, second, metres in facts["edges"]:
        assert metres == pytest.approx(abs(frames[first] - frames[second]), abs=0.01)

    nearest = np.linalg.norm(road()[:, None, :2] - poses[:, :2], axis=2).min(axis=1)
    quality, flow = facts["quality"], facts["flow"]
    assert (quality["geo_mean"], quality["geo_max"]) == pytest.approx(
        (nearest.mean(), nearest.max())
    )
    assert 0 < quality["feat_mean"] <= quality["feat_p95"] <= quality["feat_max"]
    assert flow["bound"] == pytest.approx(flow["objective"], rel=1e-4)
    assert flow["arcs"] > 0
    assert facts["drives"] == [
        {"name": "teach", "frames": 90, "length": pytest.approx(89, abs=0.01)}
    ]
    assert (facts["alpha"], facts["model"], facts["closures"]) == (6, None, [])


def test_the_text_is_a_short_summary(site):
    text = mapnav("info", site).out
    for fact in ("chosen by flow", "1 connected piece", "teach: 90 frames, 89.0 m", "dual bound"):
        assert fact in text
    assert len(text.splitlines()) < 20


def test_a_damaged_map_is_refused_with_the_reason(site, tmp_path):
    (tmp_path / "cut").write_bytes(site.read_bytes()[:-100])
    assert "truncated" in refusal(1, "info", tmp_path / "cut")
