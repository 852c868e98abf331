"""Where the follower drives, on maps as mapping builds them."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.control.command import FollowerState
from mapnav_ros.control.follower import PERIOD
from mapnav_ros.pose import Pose
from mapnav_ros.sim.robot import Hardware
from support.following import (
    Rig,
    assert_arrived,
    assert_never_waited,
    driven,
    measurable,
    site_of,
    straight,
)
from support.graphs import chain, map_of

ARRIVED, FAILED = FollowerState.ARRIVED, FollowerState.FAILED
BENDS = driven((4, 0), (0.8, 90), (2, 0), (3, -120), (1.5, 60), (4, 0))


@pytest.mark.parametrize(
    ("speed", "hardware"),
    [
        (0.5, Hardware()),
        (1.5, Hardware()),
        (0.5, Hardware(lag=0.0)),
        (0.5, Hardware(lag=0.3)),
        (0.5, Hardware(frame_rate=1.0, camera_delay=0.6)),
    ],
)
def test_it_holds_the_line_within_its_limits_whatever_the_lag_and_the_camera(speed, hardware):
    rig = Rig(site_of(BENDS), BENDS[0], hardware, max_speed=speed)
    rig.go(BENDS[-1])
    assert_arrived(rig, BENDS[-1], 0.07)
    assert_never_waited(rig)
    errors = rig.errors(BENDS)
    assert np.sqrt(np.mean(errors**2)) < 0.03
    assert errors.max() < 0.08
    assert 0.9 * speed < rig.twists[:, 0].max() <= speed
    assert np.abs(rig.twists[:, 1]).max() <= 1.0
    assert (np.abs(np.diff(rig.twists, axis=0)).max(axis=0) / PERIOD <= (1.001, 2.001)).all()
    in_bend = np.hypot(*(np.array(rig.poses)[:, :2] - BENDS[47, :2]).T).argmin()
    assert rig.twists[in_bend, 0] < 0.35


def test_a_camera_too_slow_for_the_speed_slows_it_down():
    rig = Rig(straight(), (0, 0), Hardware(frame_rate=1.0, camera_delay=0.5), max_speed=1.5)
    rig.follower.go_to([Pose(19, 0)])
    rig.run(5)
    assert {rig.run(PERIOD).state for _ in range(200)} == {FollowerState.DRIVING}
    assert 0.5 < rig.last.twist.speed < 0.67


@pytest.mark.parametrize("start", [(1, 0.8, 0.3), (1, -0.5, 0.0), (1, 0.2, 2.5)])
def test_it_joins_the_line_at_an_angle_that_the_camera_knows(start):
    rig = Rig(straight(), start)
    rig.go((10, 0))
    assert_arrived(rig, (10, 0, 0))
    poses = np.array(rig.poses)
    assert np.abs(poses[poses[:, 0] > 1.5, 2]).max() < 0.35
    assert (poses[:, 1] * np.sign(start[1])).min() > -0.04


@pytest.mark.parametrize("degrees", [90, -90, 200, -270])
def test_it_turns_on_the_spot_the_way_that_it_was_taught(degrees):
    track = driven((3, 0), (0, degrees), (3, 0))
    rig = Rig(site_of(track), track[0])
    rig.go(track[-1])
    assert_arrived(rig, track[-1])
    turned = rig.twists[rig.twists[:, 0] == 0, 1].sum() * PERIOD
    assert np.degrees(turned) == pytest.approx(degrees, rel=0.15)
    assert rig.errors(track).max() < 0.06


@pytest.mark.parametrize(
    "moves",
    [
        [(-3, 0), (-2, 60), (-2, 0)],
        [(4, 0), (-3, 90), (-2, 0)],
        [(5, 0), (-2.5, 25)],
        [(4, 0), (0, 90), (-3, 0), (0, -90), (2, 0)],
    ],
)
def test_it_reverses_where_the_teach_drive_did(moves):
    track = driven(*moves)
    rig = Rig(site_of(track), Pose(*track[0]).then(Pose(0, 0.05)))
    rig.go(track[-1])
    assert_arrived(rig, track[-1])
    assert rig.twists[:, 0].min() == pytest.approx(-0.3)
    assert rig.errors(track).max() < 0.08
    assert rig.twists[:, 0].clip(max=0).sum() * PERIOD < -2


def test_it_backs_out_of_a_dead_end_only_as_far_as_the_teach_drive_did():
    track = driven((6, 0), (-3, 0), (0, 90), (3, 0))
    rig = Rig(site_of(track), (5.5, 0))
    assert rig.go((1, 0)).state is FAILED
    rig.go(track[-1])
    assert_arrived(rig, track[-1])
    assert rig.errors(track).max() < 0.08


def test_it_goes_round_a_stretch_on_which_no_pose_can_be_measured():
    corners = [(0, 0), (2, 0), (4, 0), (6, 0), (2, 3)]
    site = measurable(map_of(corners, [(0, 1), (1, 2), (2, 3), (0, 4), (4, 3)]))
    site.keyframes.inverse_depths[[1, 2]] = 0
    rig = Rig(site, (0, 0))
    assert rig.go((6, 0)).state is ARRIVED
    assert np.array(rig.poses)[:, 1].max() > 2.8


def test_under_a_deck_it_keeps_to_its_own_level():
    ramp = chain((0, 0), (6, 0), (6, 4), (3, 4), (3, -3))
    heights = np.repeat([[0.0], [0], [2], [4], [4]], 2, axis=1)
    site = replace(measurable(ramp), heights=heights)
    for height, metres in (0.0, 2), (4.0, 16):
        rig = Rig(site, (1, 0))
        rig.follower.go_to([Pose(3, 0)], [height])
        rig.run(0.5)
        assert rig.follower.trip.remaining == pytest.approx(metres, abs=0.2)


@pytest.mark.parametrize("aside", [0.0, 0.15, -0.3])
def test_it_changes_from_one_pass_to_another_without_a_jerk(aside):
    first, second = driven((10, 0)), driven((6, 0), (3, 60), (4, 0), start=(3, aside, 0))
    rig = Rig(site_of(first, second), first[0], noise=0.0)
    rig.go(second[-1])
    assert_arrived(rig, second[-1])
    assert rig.twists[20:-40, 0].min() > 0.45
    assert np.abs(rig.twists[:, 1]).max() < 0.7
    assert rig.errors(first, second).max() < 0.04 + abs(aside) / 2


@pytest.mark.parametrize("degrees", [25, 60, 90, 135])
def test_it_turns_off_at_a_crossing_without_cutting_the_corner(degrees):
    start = Pose(5.03, 0, np.radians(degrees)).then(Pose(-5, 0))
    first, second = driven((10, 0)), driven((10, 0), start=start)
    rig = Rig(site_of(first, second), first[0])
    rig.go(second[-1])
    assert_arrived(rig, second[-1])
    assert rig.errors(first, second).max() < 0.07
    assert rig.twists[:, 0].min() >= 0


def test_at_a_crossing_it_sets_out_on_the_pass_that_it_faces():
    first, second = driven((10, 0)), driven((10, 0), start=(5, -5, np.pi / 2))
    rig = Rig(site_of(first, second), (5, 0.6, 0))
    rig.go((10, 0))
    assert_arrived(rig, (10, 0, 0))


def test_it_turns_round_on_a_street_that_was_taught_both_ways():
    track = driven((10, 0), (0.3, 180), (10, 0))
    rig = Rig(site_of(track), (6, 0, 0))
    rig.go(track[-11])
    assert_arrived(rig, track[-11])
    assert rig.twists[:, 0].min() >= 0


@pytest.mark.parametrize(
    "turn",
    [
        [(0.3, 180)],
        [(0.3, 140)],
        [(-0.3, -200)],
        [(0.1, 170)],
        [(0, 20), (0.07, 5), (0, 145)],
        [(0.6, 360)],
    ],
)
def test_at_a_dead_end_it_goes_no_farther_than_the_teach_drive_did(turn):
    track = driven((3, 0), *turn, (0.5, 0))
    rig = Rig(site_of(track), track[0])
    rig.go(track[-1])
    assert_arrived(rig, track[-1], 0.06)
    assert np.array(rig.poses)[:, 0].max() < track[:, 0].max() + 0.06


@pytest.mark.parametrize("gap", [0.1, 0.4, 0.7, 1.4])
@pytest.mark.parametrize("x", [3, 6, 10])
def test_on_a_street_taught_both_ways_it_ends_in_the_goals_lane_and_faces_its_way(gap, x):
    track = driven((20, 0), (gap * np.pi / 2, 180), (20, 0))
    rig = Rig(site_of(track, alpha=6.0, path_width=1.5), (6, 0))
    rig.localizer = lambda seen: replace(
        seen, measured=abs(np.sin(seen.pose.yaw)) < 0.5 or seen.pose.x > 19
    )
    assert not rig.go((x, gap, 2.5)).reason
    assert_arrived(rig, (x, gap, np.pi), 0.11)
    assert_never_waited(rig)
    assert (rig.robot.driven > 20) == (gap > 0.5)


def test_from_halfway_through_a_taught_turn_it_does_not_cross_to_a_pass_that_it_happens_to_face():
    first = driven((3, 0), (0, 170), (3, 0))
    second = driven((4, 0), start=(3.8, -2, np.pi / 2))
    rig = Rig(site_of(first, second, landmarks=8, alpha=6.0), (3, 0, np.pi / 2))
    rig.go(first[-1])
    assert_arrived(rig, first[-1])
    assert rig.errors(first).max() < 0.06


def test_at_a_taught_turn_it_ends_with_the_goals_heading():
    track = driven((3, 0), (0, 170), (3, 0))
    rig = Rig(site_of(track, landmarks=4, alpha=6.0), track[0])
    rig.go(track[47])
    metres, degrees = rig.miss(track[47])
    assert metres < 0.05
    assert degrees < 10


def test_corners_far_apart_are_each_turned_at():
    rig = Rig(measurable(chain((0, 0), (5, 0), (5, 4), (1, 4))), (0, 0))
    rig.go((1, 4))
    assert_arrived(rig, (1, 4, np.pi))
    assert rig.errors(np.array([(0, 0), (5, 0), (5, 4), (1, 4)])).max() < 0.15


def test_an_uncertain_pose_slows_it_down():
    rig = Rig(straight(), (0, 0))
    rig.localizer = lambda estimate: replace(estimate, covariance=0.3**2 * np.eye(3))
    rig.follower.go_to([Pose(19, 0)])
    assert rig.run(3).twist.speed == pytest.approx(0.25)
