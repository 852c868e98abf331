"""Publish a bag or a route folder on ROS, with /clock.

A bag keeps its topics' names, and latched topics stay latched. Any other SOURCE
is published on `image` and `odom`. Stamps are those of the recording, so nodes
need use_sim_time only if something else does.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

from mapnav_ros.cli.flags import add_ros_arguments, add_settings, read_settings
from mapnav_ros.settings.base import Settings, setting
from mapnav_ros.settings.sources import CameraSettings, SourceSettings


@dataclass(frozen=True, kw_only=True)
class Playback(Settings):
    """Playback."""

    rate: float = setting(1.0, "Multiple of the recorded speed.", low=0.001, high=10_000.0)
    loop: bool = setting(False, "Start again at the end, until interrupted.")
    wait: float = setting(
        5.0, "Longest wait for a subscriber before starting.", unit="s", low=0.0, high=86_400.0
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE [options] [--ros-args ...]"
    parser.add_argument("source", type=Path, metavar="SOURCE", help="The drive to publish.")
    add_settings(parser, Playback, common=Playback.described())
    add_ros_arguments(parser, "-r __ns:=/robot -r /camera/image_raw:=/image")
    add_settings(parser, SourceSettings, without=["image_topic", "odom_topic"])
    add_settings(parser, CameraSettings, without=["encoding"])


def run(arguments: argparse.Namespace) -> None:
    playback = read_settings(arguments, Playback)

    from tqdm import tqdm

    from mapnav_ros.nodes.player.recording import open_recording
    from mapnav_ros.nodes.ros import require_ros

    require_ros()
    from mapnav_ros.nodes.player.replay import open_player

    recording = open_recording(
        arguments.source,
        read_settings(arguments, SourceSettings),
        read_settings(arguments, CameraSettings),
    )
    with open_player(recording.topics, arguments.ros_args) as player:
        names = ", ".join(publisher.topic_name for publisher in player.publishers.values())
        print(f"publishing {names} and /clock", file=sys.stderr)
        player.await_subscribers(playback.wait)
        total = sum(topic.count for topic in recording.topics if topic.name in player.publishers)
        while True:
            messages = recording.read(player.publishers)
            with tqdm(messages, "playing", total, leave=False, disable=None, unit="msg") as shown:
                player.play(shown, playback.rate)
            if not playback.loop:
                break
