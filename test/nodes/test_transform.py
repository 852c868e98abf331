"""/tf, through the real tf2_msgs, which `make test` generates where no distro provides it."""

import time
from dataclasses import replace

import pytest
from rosgraph_msgs.msg import Clock

from mapnav_ros.io.pose_messages import nanoseconds_of
from mapnav_ros.nodes import topics
from mapnav_ros.nodes.messages import time_message
from mapnav_ros.pose import Pose
from support.ros import SECOND, Robot, follow, frames_of, planar, pose_in, repeat

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage


class Listener:
    def __init__(self, robot, child):
        self.robot, self.child = robot, child
        self.messages = robot.collect(TFMessage, topics.TF)

    @property
    def transforms(self):
        everyone = [one for message in self.messages for one in message.transforms]
        return [one for one in everyone if one.child_frame_id == self.child]

    def next(self, skip=2):
        """A transform that was sent after now."""
        count = len(self.transforms) + skip
        self.robot.wait(lambda: len(self.transforms) > count, f"map -> {self.child}")
        return self.transforms[-1]

    def is_silent(self):
        """Nothing comes while the node's far slower diagnostics come three times."""
        counts = []
        for _ in range(3):
            self.robot.await_report()
            counts.append(len(self.transforms))
        return counts[0] == counts[-1]


def pose_of(transform):
    return planar(transform.transform.translation, transform.transform.rotation)


def start(robot, town_map, **parameters):
    process = robot.start("localizer", map_path=town_map, **parameters)
    robot.await_map("localizer_node")
    robot.connect()
    return process


def test_map_to_odom_is_dated_ahead_on_the_sensors_clock_and_follows_a_reset(robot, town_map):
    listener, frames = Listener(robot, "odom"), frames_of(repeat())
    start(robot, town_map, transform_tolerance=2, fix_timeout=1)
    robot.locate(frames[0])
    assert listener.is_silent()

    message = follow(robot, range(1, 12))
    transform = listener.next()
    assert transform.header.frame_id == "map"
    assert pose_of(transform).then(frames[11].pose) == pytest.approx(pose_in(message))
    assert 2 <= (nanoseconds_of(transform) - robot.clock) / SECOND <= 7  # a bag's time, not today's

    robot.await_state("lost")  # no image comes now, and the timer goes on
    later = listener.next(skip=10)
    assert later.transform == transform.transform
    assert nanoseconds_of(later) >= nanoseconds_of(transform)

    reset = [
        replace(one, pose=frames[12].pose.then(Pose(40.0, 0.0, 1.0)).step_to(one.pose))
        for one in frames
    ]
    message = follow(robot, range(12, 22), frames=reset)
    assert pose_of(listener.next()).then(reset[21].pose) == pytest.approx(pose_in(message))

    assert robot.trigger(topics.RELOCALIZE).success
    assert listener.is_silent()

    robot.clock = time.time_ns() - 10 * SECOND  # a live robot, whose stamps are the wall clock's
    follow(robot, range(22, 34), frames=reset)
    robot.send_pose(before := time.time_ns(), reset[33].pose)
    robot.wait(lambda: nanoseconds_of(listener.next(0)) >= before + 2 * SECOND, "today's time")
    assert nanoseconds_of(listener.next(0)) <= time.time_ns() + 2 * SECOND


def test_two_robots_share_a_map_and_tf_without_crosstalk(tmp_path, town_map):
    with Robot(tmp_path) as wheeled, Robot(tmp_path) as camera_only:
        wheeled.odom_frame = "wheeled/odom"
        clock = wheeled.publisher(Clock, topics.CLOCK)
        odoms, bases = Listener(wheeled, "wheeled/odom"), Listener(wheeled, "other/base_link")
        start(wheeled, town_map, use_sim_time=True, tf_without_odometry=True)
        start(camera_only, town_map, tf_without_odometry=True, base_frame_id="other/base_link")

        follow(wheeled, range(12))
        assert (camera_only.poses, camera_only.state) == ([], "searching")
        count = len(wheeled.poses)
        message = follow(camera_only, range(50, 62), odometry=False)
        assert len(wheeled.poses) == count
        assert pose_of(bases.next()) == pytest.approx(pose_in(message))

        clock.publish(Clock(clock=time_message(wheeled.clock + SECOND // 4)))
        expected = wheeled.clock + SECOND // 4 + SECOND // 2
        wheeled.wait(lambda: nanoseconds_of(odoms.next(0)) == expected, "simulated time")

        camera_only.await_state("lost")
        assert bases.is_silent()
        children = {one.child_frame_id for sent in odoms.messages for one in sent.transforms}
        assert children == {"wheeled/odom", "other/base_link"}
