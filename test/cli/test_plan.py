import json

import numpy as np
import pytest

from support.commands import info, mapnav, refusal, road, write_map


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_map(tmp_path_factory.mktemp("site"), road())


def plan(site, start, goal):
    result = mapnav("plan", site, "--start", *start, "--goal", *goal)
    return json.loads(result.out), result.err


def test_a_plan_follows_the_edges(site):
    answer, warnings = plan(site, road()[10, :2], road()[80, :2])
    assert (answer["length"], answer["against"]) == (pytest.approx(70, abs=0.5), 0)
    edges = [edge[:2] for edge in info(site)["edges"]]
    ids = answer["landmarks"]
    assert len(ids) > 15
    assert all(ids[step : step + 2] in edges for step in range(len(ids) - 1))
    np.testing.assert_allclose(np.array(answer["poses"])[[0, -1]], road()[[10, 80]], atol=0.2)
    assert warnings == ""


def test_negative_numbers_in_every_spelling(site):
    assert plan(site, ["-1e-3", "-.5"], ["-20.", "-3E0"]) == plan(site, [-0.001, -0.5], [-20, -3])


def test_a_warning_does_not_spoil_the_json(site):
    answer, warnings = plan(site, road()[80, :2], road()[10, :2])
    assert answer["against"] == pytest.approx(70, abs=0.5)
    assert warnings.startswith("mapnav: warning: ")


def test_start_equal_to_goal(site):
    answer, _ = plan(site, [0, 0], [0, 0])
    assert (answer["length"], len(answer["poses"])) == (0, 1)


def test_a_goal_off_the_map(site):
    assert "goal" in refusal(1, "plan", site, "--start", 0, 0, "--goal", 1e6, 1e6)
