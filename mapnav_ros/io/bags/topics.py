"""Picking a bag's topics: a lone one is taken, and several are listed ready to paste."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.messages import IMAGE_TYPES, ODOMETRY, POSE_TYPES

NOT_THE_ROBOT = ("goal", "goal_pose", "initialpose")  # poses that a person sent
MAX_LISTED = 20
VIDEO_TYPES = re.compile("FFMPEGPacket|CompressedVideo|theora")


class Topic(NamedTuple):
    """A topic that has messages."""

    name: str
    kind: str  # as ROS 2 writes it: sensor_msgs/msg/Image
    count: int  # type: ignore[assignment]
    latched: bool = False


def choose_image_topic(
    bag: Path, topics: Mapping[str, Topic], cameras: Sequence[Topic], wanted: str
) -> Topic:
    """Return the topic named, or the only one of `cameras`."""
    if wanted:
        return _named(bag, topics, (wanted, f"{wanted}/compressed"), IMAGE_TYPES)
    if not cameras:
        raise lacking(bag, topics, "camera images", IMAGE_TYPES)
    return _lone(bag, cameras, "--image-topic")


def choose_pose_topic(
    bag: Path,
    topics: Mapping[str, Topic],
    wanted: str,
    kinds: Sequence[str],
    flag: str = "--odom-topic",
) -> Topic | None:
    """Return the topic named, or the only one of these kinds; Odometry comes first."""
    if wanted:
        return _named(bag, topics, (wanted,), POSE_TYPES)
    poses = [
        topic
        for topic in topics.values()
        if topic.kind in kinds and topic.name.rpartition("/")[2] not in NOT_THE_ROBOT
    ]
    odometry = [topic for topic in poses if topic.kind == ODOMETRY]
    return _lone(bag, odometry if len(odometry) == 1 else poses, flag) if poses else None


def lacking(bag: Path, topics: Mapping[str, Topic], what: str, kinds: Sequence[str]) -> InputError:
    """Return the error for a bag that has no topic of these kinds."""
    cure = f"record a topic of type {_either(kinds)}"
    if kinds == IMAGE_TYPES and any(VIDEO_TYPES.search(topic.kind) for topic in topics.values()):
        cure = f"its video is not decoded, so republish that with image_transport and {cure}"
    return InputError(
        f"the bag {bag} has no {what}; {cure}. It holds {_listing(list(topics.values()))}"
    )


def _lone(bag: Path, candidates: Sequence[Topic], flag: str) -> Topic:
    if len(candidates) > 1:
        lines = "".join(f"\n  {flag} {_listing([topic])}" for topic in candidates)
        raise InputError(f"the bag {bag} has several topics that would do; choose one:{lines}")
    return candidates[0]


def _named(
    bag: Path, topics: Mapping[str, Topic], names: Sequence[str], kinds: Sequence[str]
) -> Topic:
    usable = [topic for topic in topics.values() if topic.kind in kinds]
    for name in names:
        for topic in usable:
            if topic.name.strip("/") == name.strip("/"):
                return topic
    raise InputError(
        f"the bag {bag} has no {_either(kinds)} messages on {names[0]}; "
        f"it holds {_listing(usable or list(topics.values()))}"
    )


def _listing(topics: Sequence[Topic]) -> str:
    words = [f"{one.name} ({one.count} {_short(one.kind)})" for one in topics[:MAX_LISTED]]
    return ", ".join(words) + (", and more" if len(topics) > MAX_LISTED else "")


def _either(kinds: Sequence[str]) -> str:
    return " or ".join(map(_short, kinds))


def _short(kind: str) -> str:
    return kind.rpartition("/")[2]
