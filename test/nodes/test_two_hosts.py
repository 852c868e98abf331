"""The camera on one host and the mapper on another, with DDS as it comes."""

import sys
from pathlib import Path

import numpy as np
import pytest

from mapnav_ros.drive import Frame
from mapnav_ros.io.bags.writer import write_bag
from mapnav_ros.io.journal.reader import open_journal
from mapnav_ros.nodes.harness.process import NodeProcess, ros_arguments
from mapnav_ros.nodes.ros import PROFILE_VARIABLES
from mapnav_ros.pose import Pose
from support.hosts import two_hosts
from support.ros import SECOND, command_of

FRAMES, HERTZ = 32, 8


def test_no_raw_image_is_lost_between_two_hosts(robot, monkeypatch):
    image = np.random.default_rng(0).integers(0, 256, (360, 640, 3), np.uint8)
    stamps = [SECOND + n * SECOND // HERTZ for n in range(FRAMES)]
    frames = [Frame(stamp, Pose(0.2 * n, 0.0), lambda: image) for n, stamp in enumerate(stamps)]
    write_bag(robot.folder / "bag", frames)
    for name in (*PROFILE_VARIABLES, "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"):
        monkeypatch.delenv(name, raising=False)  # the namespaces keep the traffic on this machine

    with two_hosts() as (camera, computer):
        if int(Path("/proc/sys/net/core/rmem_max").read_text()) < 4 * image.nbytes:
            pytest.skip("net.core.rmem_max is lower than docs/ros.md asks")
        options = {"map_path": robot.folder / "site.mapnav", "build_after": 0}
        words = computer.command(*command_of("mapper"), *ros_arguments("/", options))
        with NodeProcess(words, robot.folder / "mapper.log") as mapper:
            robot.watched.append(mapper)
            robot.await_log(mapper, "compressed is silent: no publisher")
            replay = ("-m", "mapnav_ros", "replay", robot.folder / "bag", "--wait", 170)
            camera.run(sys.executable, *replay)
            robot.await_log(mapper, "compressed is silent: no publisher", times=2)
    journal = open_journal(robot.folder / "site.mapnav.journal")
    assert [frame.nanoseconds for frame in journal.frames()] == stamps
