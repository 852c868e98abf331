"""When the follower stops, says why, and goes on."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.control.command import STOP, FollowerState, PatienceError
from mapnav_ros.control.follower import PERIOD
from mapnav_ros.estimate import State
from mapnav_ros.localization.places import UNMATCHED
from mapnav_ros.pose import Pose
from support.following import Rig, driven, site_of, straight
from support.graphs import chain

IDLE, DRIVING, WAITING, ARRIVED, FAILED = FollowerState
GOAL = Pose(10.0, 0.0)


def under_way(**settings):
    rig = Rig(straight(), (0, 0), **settings)
    rig.follower.go_to([GOAL])
    assert rig.run(4).twist.speed == 0.5
    return rig


def assert_waits(rig, reason, within):
    """It stops within some metres, and stays."""
    start = rig.robot.driven
    rig.run(5, lambda: rig.last.state is WAITING)
    first = len(rig.commands) - 1
    rig.run(5)
    assert {(command.twist, command.state) for command in rig.commands[first:]} == {(STOP, WAITING)}
    assert reason in rig.last.reason
    assert rig.robot.driven - start < within


def assert_arrives(rig, goal=GOAL):
    assert rig.finish().state is ARRIVED, rig.last.reason
    assert rig.miss(goal)[0] < 0.06


def lost(estimate):
    return replace(estimate, state=State.LOST, measured=False, reason="the picture stands still")


@pytest.mark.parametrize(
    ("localizer", "reason", "within"),
    [
        (lambda e: replace(e, measured=False, pose=Pose(0, 5)), "measured for 1 m", 1.1),
        (lambda e: None, "the localizer is silent", 1.1),
        (lost, "lost: the picture stands still", 0.2),
        (lambda e: replace(e, state=State.SEARCHING), "no fix", 0.2),
        (lambda e: replace(e, pose=Pose(np.nan, 0)), "measured for 1 m", 1.1),
    ],
)
def test_without_a_measured_pose_it_waits_and_then_goes_on(localizer, reason, within):
    rig = under_way()
    working, rig.localizer = rig.localizer, localizer
    assert_waits(rig, reason, within)
    rig.localizer = working
    assert_arrives(rig)


def test_after_a_loss_a_mere_place_does_not_set_it_going():
    rig = under_way()
    rig.localizer = lost
    rig.run(1)
    rig.localizer = lambda estimate: replace(estimate, measured=False)
    assert_waits(rig, "has not measured", 0.01)


def test_it_waits_for_odometry():
    rig = under_way()
    rig.has_odometry = False
    assert_waits(rig, "odometry is silent", 0.4)
    rig.has_odometry = True
    assert_arrives(rig)


@pytest.mark.parametrize(
    ("pose", "seconds"), [(Pose(0, 0), 0), (Pose(1.8, 0, 2), 0), (None, -500), (None, 500)]
)
def test_a_reset_of_odometry_or_its_clock_does_not_throw_it_off(pose, seconds):
    rig = under_way()
    robot = rig.robot
    robot.odometry = pose or robot.odometry
    add_odometry, add_estimate = (
        rig.follower.monitor.add_odometry,
        rig.follower.monitor.add_estimate,
    )
    rig.follower.monitor.add_odometry = lambda now, t, p: add_odometry(now, t + seconds, p)
    rig.follower.monitor.add_estimate = lambda now, t, e: add_estimate(now, t + seconds, e)
    assert_arrives(rig)
    assert np.abs(np.array(rig.poses)[:, 1:]).max() < 0.05


@pytest.mark.parametrize(("offset", "side"), [(-100, "behind"), (100, "ahead of")])
def test_poses_on_another_clock_than_odometrys_are_named(offset, side):
    rig = Rig(straight(), (0, 0))
    add_estimate = rig.follower.monitor.add_estimate
    rig.follower.monitor.add_estimate = lambda now, t, e: add_estimate(now, t + offset, e)
    rig.follower.go_to([GOAL])
    assert_waits(rig, f"far {side} odometry", 1e-9)


def test_a_goal_may_come_before_the_first_fix():
    rig = Rig(straight(), (0, 0))
    working, rig.localizer = rig.localizer, lambda estimate: None
    rig.follower.go_to([GOAL])
    assert_waits(rig, "no fix yet", 1e-9)
    rig.localizer = working
    assert_arrives(rig)


def test_after_a_push_it_rejoins_the_line_without_stopping():
    rig = under_way()
    rig.robot.truth = rig.robot.truth.then(Pose(0, 0.4, 0.2))
    rig.run(7)
    assert {command.state for command in rig.commands[20:]} == {DRIVING}
    assert np.array(rig.poses)[:, 1].max() < 0.52
    assert abs(rig.robot.truth.y) < 0.04


@pytest.mark.parametrize(
    ("place", "reason"), [((3, 1.3), "off the taught line"), ((15, 0), "no way leads")]
)
def test_carried_where_it_cannot_go_on_it_waits_to_be_carried_back(place, reason):
    rig = under_way()
    rig.robot.truth = Pose(*place)
    assert_waits(rig, reason, 0.3)
    rig.robot.truth = Pose(6, 0.1)
    assert_arrives(rig)


@pytest.mark.parametrize("reason", [UNMATCHED, "the picture stands still"])
def test_lost_halfway_through_a_turn_it_stands_until_there_is_a_fix_again(reason):
    track = driven((2, 0), (0, 120), (2, 0))
    rig = Rig(site_of(track), track[0])
    rig.follower.go_to([Pose(*track[-1])])
    rig.run(20, lambda: rig.robot.truth.yaw > 0.5)
    rig.localizer = lambda estimate: replace(lost(estimate), reason=reason)
    assert_waits(rig, reason, 0.01)
    assert rig.robot.truth.yaw < 1.2

    rig.localizer = lambda estimate: replace(estimate, measured=False)
    rig.run(1, lambda: rig.last.state is DRIVING)
    assert_waits(rig, "has not measured", 0.01)
    metres, degrees = rig.miss(track[40])
    assert metres < 0.05
    assert degrees < 8
    rig.localizer = lambda estimate: estimate
    assert_arrives(rig, track[-1])


@pytest.mark.parametrize("speed", [0.5, 1.5])
def test_it_stops_short_of_what_the_scan_shows_and_passes_what_is_beside(speed):
    rig = Rig(straight(), (0, 0), max_speed=speed)
    walls = [(x, y) for x in np.arange(0, 10, 0.5) for y in (-0.4, 0.4)] + [(-0.1, 0), (10.4, 0)]
    rig.obstacles = [*walls, (5, 0.2)]
    rig.follower.go_to([GOAL])
    rig.run(20, lambda: rig.robot.truth.x > 2.5)
    assert_waits(rig, "obstacle", 2.1)
    rig.obstacles = walls
    assert_arrives(rig)


def test_the_scan_guards_the_way_back_and_a_turn():
    for moves, obstacle in ([(-5, 0)], (-2, 0)), ([(2, 0), (0, 90), (2, 0)], None):
        track = driven(*moves)
        rig = Rig(site_of(track), track[0])
        rig.follower.go_to([Pose(*track[-1])])
        rig.run(20, lambda rig=rig: rig.robot.truth.x < -1 or rig.robot.truth.yaw > 0.3)
        rig.obstacles = [obstacle or (1.85, -0.1)]
        assert_waits(rig, "obstacle", 0.5)


def test_it_waits_for_a_scan_that_has_gone_silent_or_is_required():
    rig = under_way()
    rig.obstacles = []
    rig.step()
    rig.obstacles = None
    assert_waits(rig, "the scan is silent", 0.4)

    rig = Rig(straight(), (0, 0), require_scan=True)
    rig.follower.go_to([GOAL])
    assert_waits(rig, "the scan is silent", 1e-9)
    rig.obstacles = []
    assert_arrives(rig)


def test_it_fails_after_its_patience_and_stays_failed():
    rig = under_way()
    rig.localizer = lost
    assert rig.run(59).state is WAITING
    assert rig.run(2).state is FAILED
    assert isinstance(rig.follower.error, PatienceError)
    rig.localizer = lambda estimate: estimate
    assert rig.run(2).twist is None
    assert "gave up after 60 s: the localizer is lost" in rig.last.reason


def test_progress_renews_its_patience():
    rig = under_way(patience=3.0)
    for _ in range(3):
        rig.localizer = lost
        rig.run(2.5)
        rig.localizer = lambda estimate: estimate
        rig.run(3)
    assert_arrives(rig)


def test_stuck_with_turning_wheels_it_does_not_try_for_ever():
    rig = under_way(patience=5.0)
    place = rig.robot.truth
    rig.localizer = lambda estimate: lost(estimate) if rig.robot.speed > 0.3 else estimate
    for _ in range(round(30 / PERIOD)):
        rig.robot.truth = place
        rig.step()
    assert rig.last.state is FAILED


def test_a_base_that_ignores_its_commands_is_named():
    rig = Rig(straight(), (0, 0), patience=5.0)
    rig.robot.command = lambda *twist: None
    assert "the base does not move" in rig.go(GOAL).reason


@pytest.mark.parametrize(
    ("end", "state"),
    [(lambda f: f.cancel(), IDLE), (lambda f: f.use_map(straight()), FAILED)],
)
def test_a_goal_that_ends_early_ends_in_a_stop_and_then_silence(end, state):
    rig = under_way()
    end(rig.follower)
    first = len(rig.commands)
    assert rig.run(1).state is state
    assert [command.twist for command in rig.commands[first:]] == [STOP] * 3 + [None] * 17


def test_a_map_on_which_no_pose_can_be_measured_is_refused():
    rig = Rig(chain((0, 0), (10, 0)), (0, 0))
    assert rig.go(GOAL).state is FAILED
    assert "--camera" in rig.last.reason
    assert {command.twist for command in rig.commands} == {None}
