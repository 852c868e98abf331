"""Run a simulated robot on ROS topics.

It publishes image, camera_info, odom and TF, and obeys cmd_vel. With --teach it drives the town's
route by itself, by day, and exits. Without, it stands near that route's start, at dusk.
"""

import argparse
import sys
from dataclasses import dataclass, replace

from mapnav_ros.cli.flags import add_ros_arguments, add_settings, read_settings
from mapnav_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class Simulation(Settings):
    """Simulation."""

    teach: bool = setting(False, "Drive the teach route, once something subscribes to the images.")
    light: str = setting(
        "auto", "auto is day to teach, and otherwise dusk.", choices=("auto", "day", "dusk")
    )
    frame_rate: float = setting(10.0, "Images a second.", unit="Hz", low=0.1, high=25.0)
    enable_stamped_cmd_vel: bool = setting(False, "Take cmd_vel as TwistStamped.")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [options] [--ros-args ...]"
    add_settings(parser, Simulation, common=Simulation.described())
    add_ros_arguments(parser, "-r __ns:=/robot")


def run(arguments: argparse.Namespace) -> None:
    settings = read_settings(arguments, Simulation)

    from mapnav_ros.nodes.ros import require_ros

    require_ros()
    from mapnav_ros.nodes.player.replay import open_node
    from mapnav_ros.nodes.sim_robot import RobotDrivers
    from mapnav_ros.sim.robot import repeating_robot, teaching_robot

    robot, teacher = teaching_robot() if settings.teach else (repeating_robot(), None)
    robot.hardware = replace(robot.hardware, frame_rate=settings.frame_rate)
    if settings.light != "auto":
        robot.light = settings.light

    with open_node("mapnav_sim", arguments.ros_args) as node:
        drivers = RobotDrivers(node, robot, settings.enable_stamped_cmd_vel)
        if not drivers.has_tf:
            _say(f"tf2_msgs is not installed, so set the nodes' mount to '{robot.hardware.mount}'")
        if teacher is None:
            _say(f"standing at the start, in the light of {robot.light}; Ctrl-C ends it")
            drivers.spin()
        else:
            _say("waiting for a subscriber to the images, such as the mapper")
            drivers.await_viewer()
            _say("driving the teach route, which takes a minute")
            drivers.teacher = teacher
            drivers.spin(until=lambda: teacher.finished)
            _say(f"taught {robot.driven:.0f} m; the mapper builds its map now that the images stop")


def _say(text: str) -> None:
    print(text, file=sys.stderr)
