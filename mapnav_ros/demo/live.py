"""The demo's job done by the nodes, as processes that talk over DDS."""

import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mapnav_ros.demo.job import DRIVING, GOAL, START, Demo, Outcome
from mapnav_ros.io.map_file import load_map, save_map
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.harness.loopback import isolate
from mapnav_ros.nodes.harness.process import NodeProcess, node_command, ros_arguments
from mapnav_ros.nodes.harness.remote import Remote
from mapnav_ros.nodes.ros import RosError
from mapnav_ros.nodes.sim_robot import RobotDrivers
from mapnav_ros.pose import travelled

TEACH_RATE = 8.0  # times the speed of driving


def run_live(demo: Demo, say: Callable[[str], None]) -> Outcome:
    """Play the teach bag to the mapper, then let the other nodes drive the robot to the goal."""
    namespace, robot = f"/demo_{os.getpid()}", demo.robot()
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mapnav-")))
        isolate(scratch)
        remote = stack.enter_context(Remote(namespace))

        def start(name: str, **parameters: object) -> NodeProcess:
            command = node_command(name) + ros_arguments(namespace, parameters)
            remote.watched.append(stack.enter_context(NodeProcess(command, scratch / name)))
            return remote.watched[-1]

        say("Starting mapper_node, planner_node and localizer_node, on this machine only.")
        mapper = start("mapper", map_path=scratch / "demo.mapnav", mount=robot.hardware.mount)
        start("planner")
        start("localizer", mount=robot.hardware.mount)
        remote.wait(lambda: remote.status("mapper_node"), "the mapper")

        say(f"Playing the teach bag at {TEACH_RATE:g} times its speed.")
        _play(demo.teach_bag, remote, scratch / "replay")
        say("Building the map.")
        if not (answer := remote.trigger(topics.BUILD_MAP)).success:
            raise RosError(f"the mapper failed: {answer.message}\n{mapper.log}")
        start("follower", map_path=scratch / "demo.mapnav", max_speed=DRIVING.max_speed)
        for name in ("planner_node", "localizer_node"):
            remote.await_map(name)
        remote.watched.remove(mapper)
        mapper.stop()
        site = load_map(scratch / "demo.mapnav")
        save_map(site, demo.map_path)
        plan = [
            (one.pose.position.x, one.pose.position.y) for one in remote.plan(START, GOAL).poses
        ]

        say(f"Dusk: follower_node drives the robot to the goal, at up to {DRIVING.max_speed} m/s.")
        drivers = RobotDrivers(remote.node, robot)
        remote.await_map("follower_node")
        remote.drive_to(GOAL)
        drivers.stop()

    fixes = [
        (nanoseconds_of(one) / 1e9, one.pose.pose.position.x, one.pose.pose.position.y)
        for one in remote.poses
    ]
    length = float(travelled(np.array(plan))[-1])
    return Outcome(demo, site, length, robot.recording(), np.array(fixes))


def _play(bag: Path, remote: Remote, log: Path) -> None:
    remaps = {f"/{topic}": topic for topic in (topics.IMAGE, topics.CAMERA_INFO, topics.ODOM)}
    command = [sys.executable, "-m", "mapnav_ros", "replay", str(bag.absolute())]
    command += ["--rate", str(TEACH_RATE), "--wait", "60"]
    with NodeProcess(
        command + ros_arguments(remote.node.get_namespace(), {}, remaps), log
    ) as replay:
        remote.wait(lambda: replay.child.poll() is not None, f"the end of {bag}")
        if replay.child.returncode:
            raise RosError(f"cannot play {bag}:\n{replay.log}")
