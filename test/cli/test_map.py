import json

import cv2
import numpy as np
import pytest

from support.commands import (
    info,
    mapnav,
    refusal,
    road,
    views,
    write_map,
    write_route,
    write_teach,
)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_map(tmp_path_factory.mktemp("site"), road())


@pytest.mark.parametrize("method", ["flow", "threshold", "uniform"])
def test_each_method_keeps_the_budget(site, tmp_path, method):
    flags = ("--landmarks", 25, "--alpha", 7, "--method", method)
    result = mapnav("map", site.parent / "teach", "-o", tmp_path / "m", *flags)
    facts = info(tmp_path / "m")
    assert (facts["method"], facts["alpha"], result.out) == (method, 7, "")
    assert 10 < len(facts["landmarks"]) <= 25
    assert f"{len(facts['landmarks'])} landmarks" in result.err
    assert (facts["flow"] is None) == (method == "uniform")


def test_nothing_need_be_set(site, tmp_path):
    mapnav("map", site.parent / "teach", "-o", tmp_path / "m")
    facts = info(tmp_path / "m")
    assert facts["pieces"] == 1
    assert facts["quality"]["geo_max"] <= facts["alpha"]


def test_a_budget_that_is_too_small_writes_nothing(site, tmp_path):
    flags = ("--landmarks", 3, "--alpha", 6)
    assert "landmarks" in refusal(1, "map", site.parent / "teach", "-o", tmp_path / "m", *flags)
    assert not list(tmp_path.iterdir())


def test_a_replaced_map_is_kept(site, tmp_path):
    (tmp_path / "m.mapnav").write_bytes(site.read_bytes())
    result = mapnav("map", site.parent / "teach", "-o", tmp_path / "m.mapnav", "--alpha", 9)
    assert "warning" in result.err and "m.1.mapnav" in result.err
    assert (tmp_path / "m.1.mapnav").read_bytes() == site.read_bytes()


def test_several_drives_make_one_map(tmp_path):
    drives = write_teach(tmp_path / "a", road(0, 50)), write_teach(tmp_path / "b", road(40, 90))
    mapnav("map", drives[0], "--alpha", 6, drives[1], "-o", tmp_path / "m")
    facts = info(tmp_path / "m")
    assert ([drive["name"] for drive in facts["drives"]], facts["pieces"]) == (["a", "b"], 1)


@pytest.mark.parametrize("in_place", [True, False])
def test_extending_keeps_the_old_landmarks(site, tmp_path, in_place):
    old, new = tmp_path / "old.mapnav", tmp_path / "new.mapnav"
    old.write_bytes(site.read_bytes())
    onward = write_teach(tmp_path / "onward", road(80, 130))
    mapnav("map", "--extend", old, onward, *([] if in_place else ["-o", new]))
    assert (tmp_path / "old.1.mapnav" if in_place else old).read_bytes() == site.read_bytes()
    grown, before = old if in_place else new, info(site)["landmarks"]
    assert info(grown)["landmarks"][: len(before)] == before
    plan = mapnav("plan", grown, "--start", 0, 0, "--goal", *road(129, 130)[0, :2])
    assert json.loads(plan.out)["length"] == pytest.approx(129, abs=3)


def test_extending_with_another_networks_descriptors_is_refused(site, tmp_path):
    other = write_route(tmp_path / "other", road(), views(road(), width=64))
    assert "same network" in refusal(1, "map", "--extend", site, other, "-o", tmp_path / "m")


def test_a_floor_plan_keeps_two_corridors_apart(tmp_path):
    along, drives = np.arange(0, 20, 0.5), []
    for name, y, yaw in (("south", 1.9, 0), ("north", 2.2, np.pi)):
        poses = np.column_stack([along[::-1] if yaw else along, [y] * 40, [yaw] * 40])
        drives.append(write_teach(tmp_path / name, poses))
    grid = np.full((40, 220), 254, np.uint8)
    grid[19] = 0  # y from 2.0 to 2.1
    cv2.imwrite(str(tmp_path / "floor.png"), grid)
    (tmp_path / "floor.yaml").write_text(
        "image: floor.png\nresolution: 0.1\norigin: [-1, 0, 0]\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    mapnav("map", *drives, "-o", tmp_path / "open", "--alpha", 4)
    mapnav(
        "map",
        *drives,
        "-o",
        tmp_path / "walled",
        "--alpha",
        4,
        "--floor-plan",
        tmp_path / "floor.yaml",
    )
    assert (info(tmp_path / "open")["pieces"], info(tmp_path / "walled")["pieces"]) == (1, 2)


def test_closed_loops_are_shown_and_undo_drift(tmp_path):
    def laps(veer):
        yaw = np.arange(200) * (2 * np.pi / 150 + veer)
        return np.column_stack([np.cumsum(np.cos(yaw)), np.cumsum(np.sin(yaw)), yaw])

    drive = write_route(tmp_path / "laps", laps(-0.001), views(laps(0), noise=0.2))
    result = mapnav("map", drive, "-o", tmp_path / "m", "--alpha", 6, "--close-loops")
    facts = info(tmp_path / "m")
    assert facts["closures"] and "loop closure" in result.err
    assert f"at landmark {facts['closures'][0][0]} " in mapnav("info", tmp_path / "m").out
    frames = [round(landmark["t"] - 100) for landmark in facts["landmarks"]]
    places = np.array([(landmark["x"], landmark["y"]) for landmark in facts["landmarks"]])
    drifted = np.abs(laps(-0.001) - laps(0))[frames, :2].max()
    assert np.abs(places - laps(0)[frames, :2]).max() < drifted / 2
