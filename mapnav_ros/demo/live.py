"""The demo's job done by the three nodes, as processes that talk over DDS."""

import os
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mapnav_ros.demo.job import GOAL, START, Outcome, Recordings, score
from mapnav_ros.io.map_file import load_map, save_map
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.harness.loopback import isolate
from mapnav_ros.nodes.harness.process import NodeProcess, node_command, ros_arguments
from mapnav_ros.nodes.harness.remote import Remote
from mapnav_ros.nodes.ros import RosError

TEACH_RATE, REPEAT_RATE = 8.0, 4.0  # times the speed of driving


def run_live(job: Recordings, say: Callable[[str], None]) -> Outcome:
    """Play the teach bag to the mapper, ask for a plan, and play the repeat to the localizer."""
    namespace = f"/demo_{os.getpid()}"
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mapnav-")))
        isolate(scratch)
        remote = stack.enter_context(Remote(namespace))

        def start(name: str, **parameters: object) -> NodeProcess:
            command = node_command(name) + ros_arguments(namespace, parameters)
            remote.watched.append(stack.enter_context(NodeProcess(command, scratch / name)))
            return remote.watched[-1]

        def play(bag: Path, rate: float) -> None:
            remaps = {f"/{topic}": topic for topic in (topics.IMAGE, topics.ODOM)}
            command = [sys.executable, "-m", "mapnav_ros", "replay", str(bag.absolute())]
            command += ["--rate", str(rate), "--wait", "60", *ros_arguments(namespace, {}, remaps)]
            with NodeProcess(command, scratch / "replay") as replay:
                remote.wait(lambda: replay.child.poll() is not None, f"the end of {bag}")
                if replay.child.returncode:
                    raise RosError(f"cannot play {bag}:\n{replay.log}")

        say("Starting mapper_node, planner_node and localizer_node, on this machine only.")
        mapper = start("mapper", map_path=scratch / "demo.mapnav")
        start("planner")
        start("localizer")
        remote.wait(lambda: remote.status("mapper_node"), "the mapper")

        say(f"Playing the teach bag at {TEACH_RATE:g} times its speed.")
        play(job.teach_bag, TEACH_RATE)
        say("Building the map.")
        if not (answer := remote.trigger(topics.BUILD_MAP)).success:
            raise RosError(f"the mapper failed: {answer.message}\n{mapper.log}")
        remote.await_map("planner_node")
        remote.await_map("localizer_node")
        remote.watched.remove(mapper)
        mapper.stop()
        site = load_map(scratch / "demo.mapnav")
        save_map(site, job.map_path)

        path = remote.plan(START, GOAL)
        say(f"Playing the repeat at {REPEAT_RATE:g} times its speed.")
        play(job.repeat_bag, REPEAT_RATE)

    plan = [(one.pose.position.x, one.pose.position.y) for one in path.poses]
    fixes = [
        (nanoseconds_of(one) / 1e9, one.pose.pose.position.x, one.pose.pose.position.y)
        for one in remote.poses
    ]
    return score(job, site, np.array(plan), np.array(fixes))
