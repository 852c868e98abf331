"""A camera whose clock is not odometry's, through the real nodes."""

import time

import numpy as np
import pytest

from mapnav_ros.features.images import decode_grey
from mapnav_ros.io.map_file import load_map
from mapnav_ros.nodes.common import topics
from support.footage import RATE, stop_and_go, stream, views
from support.ros import CHEAP, image_message

STAMPS, POSES = stop_and_go(rest=20)


def play(robot, events):
    for _, frame in events:
        if frame.pose:
            robot.send_pose(frame.nanoseconds, frame.pose)
        else:
            robot.send_image(image_message(frame.nanoseconds, frame.read_image()))
            time.sleep(0.02)  # or the node would hear the two streams far out of order
    robot.await_value("images", robot.sent)


@pytest.mark.parametrize("offset", [3.0, -0.4])
def test_the_mapper_corrects_the_camera_s_clock(robot, offset):
    path = robot.folder / "site.mapnav"
    mapper = robot.start("mapper", map_path=path, build_after=0, method="uniform", **CHEAP)
    robot.connect()
    images = views(POSES)
    play(robot, stream(STAMPS, POSES, images, offset, odometry_rate=RATE))
    robot.await_log(mapper, "set clock_offset to")
    assert robot.trigger(topics.BUILD_MAP).success

    site = load_map(path)
    assert np.ptp(site.stamps) > 20
    for pose, picture in zip(site.poses, site.pictures, strict=True):
        misfit = np.abs(np.array(images, float) - decode_grey(picture)).mean(axis=(1, 2))
        assert pose[:2] == pytest.approx(POSES[misfit.argmin(), :2], abs=0.2)


def test_the_localizer_doubts_the_clock_and_then_corrects_it(robot, town_map):
    localizer = robot.start("localizer", map_path=town_map, threads=1)
    robot.connect()
    events = stream(STAMPS[:60], POSES[:60], views(POSES[:60]), offset=2.0, odometry_rate=RATE)
    at_rest = sum(received < STAMPS[19] for received, _ in events)
    play(robot, events[:at_rest])
    robot.await_status("localizer_node", "whether the clocks differ")
    play(robot, events[at_rest:])
    robot.await_log(localizer, "behind odometry's, which is corrected")
    assert robot.value("clock offset (s)") == pytest.approx(2.0, abs=0.2)
    assert "whether the clocks differ" not in robot.status("localizer_node")["message"]
