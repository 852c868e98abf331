"""The localizer, the planner and the follower drive a route at dusk that was taught by day."""

import math

import numpy as np
import pytest

from mapnav_ros.control.command import FollowerState
from mapnav_ros.estimate import State
from mapnav_ros.geometry import between
from mapnav_ros.io.map_file import decode_map
from mapnav_ros.pose import Pose
from mapnav_ros.sim.closed_loop import ClosedLoop, GroundTruth, OdometryAlone, by_camera
from mapnav_ros.sim.robot import CameraState, Hardware, Robot
from mapnav_ros.sim.world import World
from support.town import errand, there_and_back

BESIDE_THE_START = Pose(4.5, 0.2, 0.1)
BEFORE_THE_CORNER, PAST_THE_CORNER = Pose(13.0, 0.0, 0.0), Pose(15.0, 3.0, math.pi / 2)
ON_THE_WAY_BACK = Pose(7.0, 0.19, math.pi)

both_ways = pytest.mark.parametrize("town", [there_and_back], indirect=True)
each_fault = pytest.mark.parametrize(
    "fault", [CameraState.COVERED, CameraState.FROZEN, CameraState.UNPLUGGED]
)


@pytest.fixture(scope="module")
def town(once, request):
    drive, data = once(getattr(request, "param", errand))
    site = decode_map(data)
    return site, GroundTruth(site, drive), drive


@pytest.fixture
def truth(town):
    return town[1]


@pytest.fixture
def set_out(town):
    site, truth, _ = town

    def start(pose, goal, localize=None):
        robot = Robot(World(), pose, "dusk", Hardware(frame_rate=3.0))
        loop = ClosedLoop(robot, site, localize or by_camera(site, robot))
        loop.follower.go_to([truth.in_map(goal)])
        return loop, robot

    return start


def assert_arrives(loop, goal):
    end = loop.run()
    assert end.state is FollowerState.ARRIVED, end.reason
    assert end.twist == (0, 0)
    assert loop.robot.truth.distance_to(goal) < 0.12
    assert abs(goal.step_to(loop.robot.truth).yaw) < math.radians(3)


def test_it_joins_the_line_turns_on_the_spot_and_reverses_where_odometry_strays(set_out, town):
    _, truth, drive = town
    goal = Pose(*drive.truth[-1])
    loop, robot = set_out(BESIDE_THE_START, goal)
    loop.run(until=lambda: robot.driven > 3)
    joined = len(loop.track)
    assert_arrives(loop, goal)

    track = np.array(loop.track[joined:])
    rms, worst = truth.errors(track)
    assert rms < 0.05
    assert worst < 0.12
    at_the_corner = np.hypot(track[:, 0] - 15, track[:, 1]) < 0.12
    assert np.ptp(track[at_the_corner, 2]) > math.radians(80)
    assert between(track[:-1], track[1:])[:, 0].clip(max=0).sum() < -2.3

    wheels = OdometryAlone(truth.in_map(BESIDE_THE_START))
    blind, _ = set_out(BESIDE_THE_START, goal, localize=wheels)
    blind.run()
    assert truth.errors(np.array(blind.track))[1] > 0.5


def test_pushed_aside_it_returns_to_the_line(set_out, truth):
    loop, robot = set_out(Pose(6.0, 0.0), BEFORE_THE_CORNER)
    loop.run(until=lambda: robot.driven > 1.5)
    robot.truth = robot.truth.then(Pose(0.0, 0.4, 0.2))
    assert_arrives(loop, BEFORE_THE_CORNER)
    assert truth.errors(np.array(loop.track))[1] < 0.65


def test_carried_round_the_corner_it_plans_again(set_out, truth):
    loop, robot = set_out(BESIDE_THE_START, PAST_THE_CORNER)
    loop.run(until=lambda: robot.driven > 1.5)
    robot.truth = Pose(15.1, 0.7, 1.5)
    assert_arrives(loop, PAST_THE_CORNER)
    assert robot.driven < 5
    assert truth.errors(np.array(loop.track))[1] < 0.3


def assert_waits_out(loop, fault, within):
    robot = loop.robot
    robot.camera_state, driven, since = fault, robot.driven, robot.time
    waiting = loop.run(until=lambda: robot.time > since + 6)
    assert (waiting.state, waiting.twist) == (FollowerState.WAITING, (0, 0))
    assert robot.driven - driven < within
    robot.camera_state = CameraState.WORKING


@each_fault
def test_it_waits_while_the_camera_fails_and_then_goes_on(set_out, fault):
    loop, robot = set_out(Pose(9.0, 0.0), BEFORE_THE_CORNER)
    loop.run(until=lambda: robot.driven > 1)
    assert_waits_out(loop, fault, within=1.2)
    assert_arrives(loop, BEFORE_THE_CORNER)


def assert_coasts_and_is_never_lost(loop):
    estimates = [estimate for _, estimate in loop.estimates]
    assert {estimate.state for estimate in estimates} == {State.TRACKING}
    assert not all(estimate.measured for estimate in estimates)
    assert estimates[-1].measured


def test_it_steps_across_to_a_goal_beside_it(set_out):
    loop, _ = set_out(Pose(9.0, 0.7), goal := Pose(9.2, 0.0))
    assert_arrives(loop, goal)
    assert_coasts_and_is_never_lost(loop)


@both_ways
def test_it_turns_round_through_views_that_were_never_taught(set_out):
    loop, robot = set_out(Pose(8.5, 0.0), ON_THE_WAY_BACK)
    assert_arrives(loop, ON_THE_WAY_BACK)
    assert_coasts_and_is_never_lost(loop)
    assert robot.driven < 5


@both_ways
@each_fault
def test_a_camera_that_fails_in_such_a_turn_stops_it_until_it_works(set_out, fault):
    loop, robot = set_out(Pose(8.5, 0.0), ON_THE_WAY_BACK)
    loop.run(until=lambda: abs(robot.truth.yaw) > 0.5)
    assert_waits_out(loop, fault, within=0.2)
    assert_arrives(loop, ON_THE_WAY_BACK)


def test_a_seed_decides_the_whole_drive(set_out):
    tracks = []
    for _ in range(2):
        loop, robot = set_out(BESIDE_THE_START, BEFORE_THE_CORNER)
        loop.run(until=lambda robot=robot: robot.driven > 0.5)
        tracks.append(loop.track)
    assert tracks[0][-1] != BESIDE_THE_START
    assert tracks[0] == tracks[1]
