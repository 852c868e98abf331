import math

import numpy as np
import pytest
from scipy.spatial import cKDTree

from mapnav_ros.pose import Pose
from mapnav_ros.sim.drives import TEACH
from mapnav_ros.sim.kinematics import Wheels, track
from mapnav_ros.sim.robot import CameraState, Hardware, Robot, teaching_robot
from mapnav_ros.sim.world import World

STEP = 0.01


def robot_with(seed=0, **changes):
    return Robot(World(), Pose(0.0, 0.0), hardware=Hardware(**changes), seed=seed)


def drive(robot, speed, turn_rate, seconds):
    """Return each frame with the time of its delivery."""
    delivered = []
    for _ in range(round(seconds / STEP)):
        robot.command(speed, turn_rate)
        delivered += [(frame, robot.time) for frame in robot.advance(STEP)]
    return delivered


def test_the_wheels_lag_behind_a_command_and_stop_when_none_comes():
    robot = robot_with(lag=0.2, command_timeout=0.5)
    drive(robot, 1.0, -0.5, 0.2)
    assert (robot.speed, robot.turn_rate) == pytest.approx((1 - 1 / math.e) * np.array([1, -0.5]))
    speeds = [(robot.advance(0.1), robot.speed)[1] for _ in range(20)]
    assert np.argmax(speeds) == 4
    assert speeds[-1] < 0.001


def test_the_robot_errs_as_a_recorded_drive_with_its_wheels_does():
    wheels = Wheels(scale=0.95, yaw_bias=0.02, slip=0, yaw_noise=0, turn_scale=1.05)
    robot = robot_with(wheels=wheels, frame_rate=100)
    for twist in ((1, 0), (0, 1), (-0.5, 0.3)):
        drive(robot, *twist, 4)
    run = robot.recording()
    assert robot.truth.distance_to(robot.odometry) > 0.2
    assert wheels.measure(run.truth, Pose(*run.odometry[0])) == pytest.approx(
        run.odometry, abs=1e-3
    )


def test_slip_grows_with_the_root_of_distance_and_the_seed_decides_it():
    def aside(seed):
        robot = robot_with(seed, lag=0, wheels=Wheels(1.0, 0.0, slip=0.02, yaw_noise=0.0))
        drive(robot, 4.0, 0.0, 1.0)
        assert robot.odometry == pytest.approx((4, 0, 0))
        return robot.truth.y

    assert np.std([aside(seed) for seed in range(100)]) == pytest.approx(0.04, rel=0.2)
    assert aside(3) == aside(3)


def test_a_frame_comes_late_and_shows_where_the_camera_was_at_its_stamp():
    robot = robot_with(frame_rate=4, camera_delay=0.3)
    delivered = drive(robot, 1.0, 0.1, 3)
    assert [time - frame.stamp for frame, time in delivered] == pytest.approx([0.3] * 11)
    frame, run = delivered[8][0], robot.recording()
    assert frame.pose == tuple(run.odometry[8])
    ahead_of_the_axle = robot.world.render(Pose(*run.truth[8]).then(Pose(0.25, 0)), "dusk")
    noise = frame.read_image().astype(int) - ahead_of_the_axle
    assert (noise.mean(), noise.std()) == pytest.approx((0, 2), abs=0.1)


def test_a_camera_can_freeze_be_covered_and_be_unplugged():
    robot = robot_with(camera_delay=0)

    def images(state):
        robot.camera_state = state
        return [frame.read_image() for frame, _ in drive(robot, 1.0, 0.0, 0.6)]

    last = images(CameraState.WORKING)[-1]
    assert [np.array_equal(image, last) for image in images(CameraState.FROZEN)] == [True] * 3
    assert max(image.max() for image in images(CameraState.COVERED)) < 30
    assert images(CameraState.UNPLUGGED) == []
    assert images(CameraState.WORKING)[0].mean() > 50


def test_the_teacher_drives_the_whole_route():
    robot, teacher = teaching_robot()
    while not teacher.finished:
        teacher.steer()
        robot.advance(0.04)
    truth = robot.recording().truth
    assert cKDTree(track(TEACH)[:, :2]).query(truth[:, :2])[0].max() < 0.3
    assert robot.driven == pytest.approx(131, abs=3)
