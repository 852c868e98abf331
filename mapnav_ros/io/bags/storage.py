"""What the three kinds of bag storage have in common: topics, and blocks of messages.

rosbags has readers too, but they refuse a file whose recorder was killed, and they unpack a
chunk before they look at its size. These walk the records from the front, and stop at damage.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

from mapnav_ros.io.limits import MAX_CHUNK_BYTES

BLOCK_BYTES = 4 << 20  # messages outside any chunk are grouped to about this size
NEVER = 2**64


class Damage(Exception):
    """A part of a bag cannot be read. The message says why."""


class Channel(NamedTuple):
    """A topic as one file numbers it."""

    topic: str
    kind: str  # as ROS 2 writes it: sensor_msgs/msg/Image
    ros1: bool
    latched: bool


class Stored(NamedTuple):
    """A message as its file holds it."""

    nanoseconds: int  # when it was recorded
    channel: int
    data: bytes


@dataclass
class Block:
    """Messages that lie together in a file, and are read together."""

    read: Callable[[Collection[int]], Iterator[Stored]]  # of these channels; may raise Damage
    start: int = NEVER  # when the earliest was recorded
    counts: Counter[int] = field(default_factory=Counter)  # by channel

    def note(self, channel: int, nanoseconds: int, count: int = 1) -> None:
        """Count messages, given the time of the earliest."""
        self.counts[channel] += count
        self.start = min(self.start, nanoseconds)


@dataclass
class Contents:
    """The table of contents of one file."""

    channels: dict[int, Channel] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    damage: str = ""  # the first that was met


def read_up_to(file: BinaryIO, size: int) -> bytes:
    """Read what there is of `size` bytes, a number that the file itself has claimed."""
    position = file.tell()
    size = max(min(size, file.seek(0, 2) - position), 0)
    check_chunk_size(size)
    file.seek(position)
    return file.read(size)


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """Read `size` bytes, or raise Damage."""
    data = read_up_to(file, size)
    if len(data) < size:
        raise Damage("it is cut short")
    return data


def check_chunk_size(size: int) -> None:
    """Refuse to hold more than the limit at once."""
    if size > MAX_CHUNK_BYTES:
        raise Damage(f"a chunk is over the limit of {MAX_CHUNK_BYTES >> 30} GiB")


def is_latched(offered_qos: str) -> bool:
    """Tell whether rosbag2's YAML lists a transient-local publisher. Before Jazzy, that is 1."""
    return bool(re.search(r"durability:\s*(1|transient_local)\b", offered_qos))


def ros2_name(kind: str) -> str:
    """Turn ROS 1's sensor_msgs/Image into sensor_msgs/msg/Image."""
    if kind == "tf/tfMessage":  # the older name of the same message
        return "tf2_msgs/msg/TFMessage"
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
