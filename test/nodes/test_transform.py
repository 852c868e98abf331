"""/tf, through the real tf2_msgs, which `make test` generates where no distro provides it."""

import time

import pytest
from rosgraph_msgs.msg import Clock

from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.messages import time_message
from support.ros import SECOND, Robot, Trip, planar, pose_in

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
    process = robot.start("localizer", map_path=town_map, threads=1, **parameters)
    robot.await_map("localizer_node")
    robot.connect()
    return process


def test_map_to_odom_is_dated_ahead_on_the_sensors_clock_and_follows_a_reset(robot, town_map):
    listener, trip = Listener(robot, "odom"), Trip(robot)
    start(robot, town_map, transform_tolerance=2, fix_timeout=1)
    robot.send_pose(robot.clock, trip.next().pose)  # odometry alone is no fix
    assert listener.is_silent()

    message = trip.find()
    transform = listener.next()
    assert transform.header.frame_id == "map"
    assert pose_of(transform).then(trip.frame.pose) == pytest.approx(pose_in(message))
    assert 2 <= (nanoseconds_of(transform) - robot.clock) / SECOND <= 7  # a bag's time, not today's

    robot.await_state("lost")  # no image comes now, and the timer goes on
    later = listener.next(skip=10)
    assert later.transform == transform.transform
    assert nanoseconds_of(later) >= nanoseconds_of(transform)

    for stray in (robot.clock + 86_400 * SECOND, 0):  # either would upset every tf2 listener
        robot.send_pose(stray, trip.frame.pose)
        assert 2 <= (nanoseconds_of(listener.next(skip=4)) - robot.clock) / SECOND <= 7

    trip.reset_odometry()
    message = trip.find()
    assert pose_of(listener.next()).then(trip.frame.pose) == pytest.approx(pose_in(message))

    def dated_by_the_wall_clock():  # as on a live robot
        robot.send_pose(now := time.time_ns(), trip.frame.pose)
        return now <= nanoseconds_of(listener.next()) - 2 * SECOND <= time.time_ns()

    robot.wait(dated_by_the_wall_clock, "today's time")
    assert robot.trigger(topics.RELOCALIZE).success
    assert listener.is_silent()


def test_two_robots_share_a_map_and_tf_without_crosstalk(tmp_path, town_map):
    with Robot(tmp_path) as wheeled, Robot(tmp_path) as camera_only:
        wheeled.odom_frame = "wheeled/odom"
        clock = wheeled.publisher(Clock, topics.CLOCK)
        odoms, bases = Listener(wheeled, "wheeled/odom"), Listener(wheeled, "other/base_link")
        start(wheeled, town_map, use_sim_time=True, tf_without_odometry=True)
        start(camera_only, town_map, tf_without_odometry=True, base_frame_id="other/base_link")

        Trip(wheeled).find()
        assert (camera_only.poses, camera_only.state) == ([], "searching")
        count = len(wheeled.poses)
        message = Trip(camera_only, 60).find(odometry=False)
        assert len(wheeled.poses) == count
        assert pose_of(bases.next()) == pytest.approx(pose_in(message))

        clock.publish(Clock(clock=time_message(wheeled.clock + SECOND // 4)))
        expected = wheeled.clock + SECOND // 4 + SECOND // 2
        wheeled.wait(lambda: nanoseconds_of(odoms.next(0)) == expected, "simulated time")

        camera_only.await_state("lost")
        assert bases.is_silent()
        children = {one.child_frame_id for sent in odoms.messages for one in sent.transforms}
        assert children == {"wheeled/odom", "other/base_link"}
