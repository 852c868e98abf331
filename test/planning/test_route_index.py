"""Paths on maps as mapping builds them, where several edges cover the same ground."""

import numpy as np
import pytest

from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose
from mapnav_ros.settings.planning import PlannerSettings
from support.graphs import taught
from support.tracks import plan_with


def planner_of(*routes, **options):
    return Planner(taught(*routes, **options), PlannerSettings())


@pytest.mark.parametrize("lane", [0.0, 0.25])
def test_out_and_back_is_planned_on_the_pass_that_faces_the_right_way(lane):
    site = taught([(0, 0), (40, 0), (40, lane), (0, lane)])
    planner = Planner(site, PlannerSettings(refuse_against=True))
    random = np.random.default_rng(0)
    for start, goal in random.uniform((0, -0.2), (37, 0.5), (60, 2, 2)):
        path = planner.plan(Pose(*start), Pose(*goal))
        assert path.length == pytest.approx(abs(goal[0] - start[0]), abs=0.1)
        facing = np.cos(site.poses[path.landmarks, 2])
        assert (facing * np.sign(goal[0] - start[0]) > 0).all()


def test_a_start_just_before_a_crossing_turns_without_doubling_back():
    planner = planner_of([(-20, 0), (21, 0)], [(0.7, -20), (0.7, 20)])
    for x in np.arange(-6, 0.3, 0.3):
        path = planner.plan(Pose(x, 0), Pose(0.7, 15))
        assert path.length == pytest.approx(0.7 - x + 15, abs=0.4)
        path = planner.plan(Pose(0.7, -15), Pose(1.4 - x, 0))
        assert path.length == pytest.approx(0.7 - x + 15, abs=0.4)


def test_a_start_just_before_a_fork_may_take_either_branch():
    planner = planner_of([(0, 0), (40, 0)], [(0, 0.1), (21, 0.1), (21, 20)])
    for x in np.arange(14, 20.5, 0.3):
        for y in (-0.1, 0.2):
            straight = planner.plan(Pose(x, y), Pose(35, 0))
            turning = planner.plan(Pose(x, y), Pose(21, 15))
            assert straight.length == pytest.approx(35 - x, abs=0.4)
            assert turning.length == pytest.approx(36 - x, abs=0.4)
            assert straight.against == turning.against == 0


@pytest.mark.parametrize("known_walls", [True, False])
def test_a_path_never_changes_sides_of_a_thin_wall(known_walls):
    apart = 0.3 if known_walls else 0.6  # with no floor plan, only distance tells passes apart
    walls = plan_with((-5, 0.1, 19.5, 0.2)) if known_walls else None
    planner = planner_of([(0, 0), (20, 0), (20, apart), (0, apart)], floor_plan=walls)
    for x in np.arange(0, 19.1, 0.5):
        for start, goal in (((x, 0), (x, apart)), ((x, apart), (x, 0))):
            path = planner.plan(Pose(*start), Pose(*goal))
            assert path.length == pytest.approx(2 * (20 - x) + apart, abs=0.7)
            np.testing.assert_allclose(path.poses[[0, -1], :2], [start, goal], atol=0.1)
