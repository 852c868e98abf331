"""How goals and given paths are reached, replaced and refused."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.control.command import FollowerState, InvalidPathError
from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose
from support.following import (
    Rig,
    assert_arrived,
    assert_never_waited,
    driven,
    site_of,
    straight,
)

ARRIVED, FAILED = FollowerState.ARRIVED, FollowerState.FAILED
LOOP = driven((6, 0), (3.14, 180), (6, 0), (3.14, 180), (2, 0))


def test_a_goal_behind_it_is_reached_by_going_round_or_is_refused():
    rig = Rig(site_of(LOOP), (4, 0))
    rig.go((3, 0))
    assert_arrived(rig, (3, 0, 0))
    assert rig.robot.driven > 16

    rig = Rig(straight(), (4, 0))
    assert rig.go((3, 0)).state is FAILED
    assert "directions in which the route was taught" in rig.last.reason
    assert not rig.twists.any()


def test_a_goal_that_it_has_just_passed_is_no_cause_for_a_lap():
    for site in (site_of(LOOP), straight()):
        rig = Rig(site, (4.1, 0, 0.3))
        rig.go((4, 0))
        assert_arrived(rig, (4.1, 0, 0))


def test_it_ends_at_a_goal_beside_the_line_with_the_taught_heading():
    rig = Rig(straight(), (0, 0))
    rig.go((6, 0.4, 2.0))
    assert_arrived(rig, (6, 0.4, 0))
    assert "2.0 m off the route" in rig.go((12, 2)).reason
    assert_arrived(rig, (12, 0, 0))
    assert "off the map" in rig.go((12, 200)).reason


def test_a_trip_too_short_to_join_the_line_still_ends_at_the_goal():
    rig = Rig(straight(), (5, 0.6))
    rig.go((5.4, 0))
    assert_arrived(rig, (5.4, 0, 0))


def test_it_steps_across_no_farther_than_it_may_go_without_a_measured_pose():
    rig = Rig(straight(), (5, 0.9), max_blind_distance=0.4)
    rig.localizer = lambda seen: replace(seen, measured=abs(seen.pose.yaw) < 0.4)
    rig.go((5.1, 0))
    assert_arrived(rig, (5.1, 0, 0), 0.25)
    assert_never_waited(rig)


def test_a_step_across_that_gains_little_is_not_tried_again():
    rig = Rig(straight(), (5, 0.6))
    rig.follower.go_to([Pose(5.1, 0)])
    rig.run(30, lambda: rig.robot.truth.y < 0.4)
    rig.run(30, lambda: abs(rig.robot.truth.yaw) < 0.5)
    rig.robot.truth = rig.robot.truth._replace(y=0.45)
    assert rig.finish().state is FAILED
    assert "no nearer to the goal" in rig.last.reason


def test_a_new_goal_replaces_the_old_without_a_stop():
    rig = Rig(straight(), (0, 0))
    rig.follower.go_to([Pose(19, 0)])
    rig.run(4)
    rig.go((6, 0))
    assert_arrived(rig, (6, 0, 0))
    assert rig.twists[30:150, 0].min() > 0.499


def test_poses_are_passed_in_order_and_not_again_after_being_carried():
    rig = Rig(site_of(LOOP), (1, 0))
    rig.follower.go_to([Pose(3, 0), Pose(3, 2), Pose(2, 0)])
    rig.run(60, lambda: rig.follower.trip.task.goals_left == 1)
    assert rig.miss((3, 2))[0] < 0.4
    rig.robot.truth = Pose(0.5, 0)
    rig.finish()
    assert_arrived(rig, (2, 0, 0))
    assert rig.robot.driven < 14


def test_a_given_path_is_followed_even_where_it_laps_or_leaves_the_line():
    rig = Rig(site_of(LOOP), (0, 0))
    rig.follower.follow(LOOP[:, :2] + (0, 0.3))
    rig.finish()
    assert_arrived(rig, (2, 0.3, 0), 0.07)
    assert rig.robot.driven > 19


def test_the_planners_own_path_is_followed_over_a_crossing_and_in_reverse():
    first, second = driven((10, 0)), driven((-10, 0), start=(5, -5, -np.pi / 2))
    site = site_of(first, second)
    rig = Rig(site, first[0])
    rig.follower.follow(Planner(site).plan(Pose(0, 0), Pose(5, 3)).poses[:, :2])
    rig.finish()
    assert_arrived(rig, (5, 3, -np.pi / 2), 0.08)
    assert rig.errors(first, second).max() < 0.15


@pytest.mark.parametrize(
    "points", [[], [(1, 0)], [(8, 0), (1, 0)], [(0, 0), (5, 0), (5, 4)], [(0, 0), (np.nan, 0)]]
)
def test_a_path_that_the_camera_would_not_recognise_is_refused(points):
    rig = Rig(straight(), (0, 0))
    rig.follower.follow(np.reshape(points, (-1, 2)).astype(float))
    assert rig.finish().state is FAILED
    assert isinstance(rig.follower.error, InvalidPathError)
    assert {command.twist for command in rig.commands} == {None}


@pytest.mark.parametrize("way", [1, -1])
def test_a_path_that_the_robot_has_already_passed_is_refused(way):
    site, points = site_of(driven((8 * way, 0))), way * np.array([(1.0, 0), (3.2, 0)])
    rig = Rig(site, (4 * way, 0))
    rig.follower.follow(points)
    assert "already past the end" in rig.finish().reason
    assert isinstance(rig.follower.error, InvalidPathError)
    assert not rig.twists.any()

    rig = Rig(site, (3.3 * way, 0))
    rig.follower.follow(points)
    assert rig.finish().state is ARRIVED


def test_far_from_a_given_path_it_names_the_path():
    rig = Rig(straight(), (0, 0))
    rig.follower.follow(np.array([(4.0, 0), (6, 0)]))
    assert "over 1 m off the given path" in rig.run(1).reason
