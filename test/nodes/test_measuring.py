"""What the localizer publishes beside its pose."""

import itertools
from dataclasses import replace

import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import Image
from std_msgs.msg import String

from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from support.ros import Robot, Trip, pose_in


@pytest.fixture(scope="module")
def robot(tmp_path_factory, town_map):
    with Robot(tmp_path_factory.mktemp("measuring")) as robot:
        robot.localizer = robot.start("localizer", map_path=town_map, fix_timeout=30, threads=1)
        robot.await_map("localizer_node")
        robot.connect()
        yield robot


def test_measured_poses_matches_and_the_reason_for_a_frozen_camera(robot):
    measured = robot.collect(PoseWithCovarianceStamped, topics.MEASURED_POSE)
    pictures = robot.collect(Image, topics.MATCHES)
    reasons = robot.collect(String, topics.REASON, topics.LATCHED)
    trip = Trip(robot)
    trip.find()
    last = robot.wait(
        lambda: (message := trip.track()) and measured and pictures and message, "both"
    )
    robot.wait(lambda: nanoseconds_of(measured[-1]) == nanoseconds_of(last), "the measured pose")
    assert pose_in(measured[-1]) == pose_in(last)
    assert (pictures[0].encoding, len(pictures[0].data)) == ("rgb8", 3 * 960 * pictures[0].height)

    count, frozen = len(measured), trip.frame.read_image
    answers = [robot.locate(replace(trip.next(), read_image=frozen)) for _ in range(6)]
    assert not any(itertools.islice(answers, 3, None))
    assert len(measured) == count
    robot.wait(lambda: reasons and "stands still" in reasons[-1].data, "the reason")
    robot.await_status("localizer_node", "stands still")
    robot.await_log(robot.localizer, "lost: the picture stands still")
