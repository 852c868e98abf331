"""`mapnav sim`, and the real nodes driving its robot."""

import math
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image

from mapnav_ros.io.map_file import decode_map
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.sim_robot import RobotDrivers
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.sim.closed_loop import GroundTruth
from mapnav_ros.sim.robot import Robot
from mapnav_ros.sim.world import LENS
from support.ros import pose_in
from support.town import errand

SIM = [sys.executable, "-m", "mapnav_ros", "sim"]


def test_it_publishes_what_a_robot_does_and_obeys_commands(robot):
    kind = pytest.importorskip("tf2_msgs.msg").TFMessage
    images, infos = robot.collect(Image, "image"), robot.collect(CameraInfo, "camera_info")
    odometry, truth = robot.collect(Odometry, "odom"), robot.collect(PoseStamped, "truth")
    static = robot.collect(kind, "tf_static", topics.LATCHED)
    moving = robot.collect(kind, "tf")
    commands = robot.publisher(TwistStamped, "cmd_vel")
    remaps = {"/tf": "tf", "/tf_static": "tf_static"}
    sim = robot.launch("sim", remaps, command=[*SIM, "--enable-stamped-cmd-vel"])
    robot.wait(lambda: images and infos and odometry and static and moving, "every topic")
    assert pose_in(odometry[-1]) == (0, 0, 0)
    assert (images[0].width, infos[0].k[5]) == (320, LENS.cy)
    mount, base = static[0].transforms[0], moving[0].transforms[0]
    assert (base.header.frame_id, base.child_frame_id) == ("odom", mount.header.frame_id)
    assert (mount.child_frame_id, mount.transform.translation.x) == (
        images[0].header.frame_id,
        0.25,
    )

    command = TwistStamped()
    command.twist.linear.x = 1.0
    robot.wait(lambda: commands.publish(command) or pose_in(odometry[-1]).x > 0.5, "it to drive")
    robot.wait(lambda: odometry[-1].twist.twist.linear.x < 1e-3, "it to stop by itself")
    driven = truth[-1].pose.position.x - truth[0].pose.position.x
    assert driven == pytest.approx(pose_in(odometry[-1]).x / 0.97, abs=0.06)
    periods = np.diff([nanoseconds_of(image) for image in images]) / 1e9
    assert 0.07 < np.median(periods) < 0.13

    assert robot.release(sim).stop() == 130
    assert "Traceback" not in sim.log


def test_to_teach_it_waits_for_a_viewer_and_then_drives_by_itself(robot):
    odometry = robot.collect(Odometry, "odom")
    robot.launch("sim", command=[*SIM, "--teach"])
    robot.wait(lambda: len(odometry) > 10, "odometry")
    assert pose_in(odometry[-1]) == pose_in(odometry[0])
    images = robot.collect(Image, "image")
    robot.wait(lambda: pose_in(odometry[-1]).x > 3, "it to drive")
    assert np.mean(images[-1].data) > 110  # by day


def test_the_nodes_drive_it_round_a_corner_at_dusk(robot, once, tmp_path):
    drive, data = once(errand)
    (map_path := tmp_path / "errand.mapnav").write_bytes(data)
    truth, goal = GroundTruth(decode_map(data), drive), Pose(15.0, 1.5, math.pi / 2)
    base = Robot(drive.world, Pose(11.0, 0.2, 0.1))
    robot.launch("localizer", map_path=map_path, mount=base.hardware.mount, threads=1)
    robot.launch("follower", map_path=map_path)
    robot.await_map("follower_node")
    drivers = RobotDrivers(robot.node, base)
    robot.drive_to(truth.in_map(goal))
    robot.wait(lambda: abs(base.speed) + abs(base.turn_rate) < 1e-3, "the robot to stand")
    drivers.stop()
    track = base.recording().truth
    assert truth.errors(track[travelled(track) > 3])[1] < 0.12
    assert base.truth.distance_to(goal) < 0.12
