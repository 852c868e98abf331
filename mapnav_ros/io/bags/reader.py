"""A ROS 1, sqlite3 or MCAP bag: whole, split, compressed or cut short."""

from __future__ import annotations

import heapq
import itertools
import logging
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mapnav_ros.errors import FrameError, InputError
from mapnav_ros.io.bags import mcap, ros1, sqlite
from mapnav_ros.io.bags.compression import ZSTD_MAGIC, unpack_file, unpack_message
from mapnav_ros.io.bags.files import (
    first_bytes,
    is_bag,
    listed_as_latched,
    missing_files,
    storage_files,
)
from mapnav_ros.io.bags.messages import IMAGE_TYPES, POSE_TYPES, deserialize, ros1_to_cdr
from mapnav_ros.io.bags.storage import Block, Channel, Contents, Damage, Stored
from mapnav_ros.io.bags.topics import Topic, choose_image_topic, choose_pose_topic
from mapnav_ros.io.limits import MAX_CHUNK_BYTES
from mapnav_ros.io.messages.images import is_depth

__all__ = ["Bag", "Message", "Topic", "is_bag"]

logger = logging.getLogger(__name__)

SCANNERS = {
    ros1.MAGIC: ros1.scan_ros1,
    mcap.MAGIC: mcap.scan_mcap,
    sqlite.MAGIC: sqlite.scan_sqlite,
}


class Message(NamedTuple):
    """One message, serialized as ROS 2 does."""

    nanoseconds: int  # when it was recorded
    topic: Topic
    cdr: bytes  # empty if it is damaged


class Bag:
    """Holds no file open, so it can be read again, or twice at once. Raises InputError."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        self._warned: set[Path] = set()
        try:
            self.files = storage_files(self.path)
            self._contents = {file: self._scan(file) for file in self.files}
            missing = missing_files(self.path)
        except OSError as error:
            raise InputError(f"cannot read the bag {path}: {error.strerror}") from None
        self.topics = self._list_topics()  # by name; only those that have messages
        if not self.topics:
            damage = [contents.damage for contents in self._contents.values() if contents.damage]
            reason = f"cannot be read: {damage[0]}" if damage else "holds no messages"
            raise InputError(f"the bag {path} {reason}; copy or record it again")
        for file, contents in self._contents.items():
            if contents.damage:
                self._warn(file, contents.damage)
        if missing:
            logger.warning("the bag %s lacks %s; using the rest", path, ", ".join(missing))

    def image_topic(self, wanted: str = "") -> Topic:
        """Return the topic named, or else the only camera topic."""
        cameras = [topic for topic in self.topics.values() if topic.kind in IMAGE_TYPES]
        if len(cameras) > 1 and not wanted:
            cameras = [topic for topic in cameras if not self._is_depth(topic)] or cameras
        return choose_image_topic(self.path, self.topics, cameras, wanted)

    def pose_topic(self, wanted: str = "", kinds: Sequence[str] = POSE_TYPES) -> Topic | None:
        """Return the topic named, or else the only one of these kinds; Odometry comes first."""
        return choose_pose_topic(self.path, self.topics, wanted, kinds)

    def messages(self, topics: Collection[Topic]) -> Iterator[Message]:
        """Stream the messages of these topics, in the order of recording."""
        waiting: list[tuple[int, int, Channel, bytes]] = []
        order, held = itertools.count(), 0
        for block, file, channels in [*self._blocks_of(topics), (None, self.path, {})]:
            while waiting and (not block or waiting[0][0] <= block.start or held > MAX_CHUNK_BYTES):
                nanoseconds, _, channel, data = heapq.heappop(waiting)
                held -= len(data)
                cdr = ros1_to_cdr(data, channel.kind) if channel.ros1 else unpack_message(data)
                yield Message(nanoseconds, self.topics[channel.topic], cdr)
            for nanoseconds, number, data in self._read(block, file, channels) if block else ():
                heapq.heappush(waiting, (nanoseconds, next(order), channels[number], data))
                held += len(data)

    def read(self, topics: Collection[Topic]) -> Iterator[Any]:
        """Stream these topics' messages deserialized, passing over those that are damaged."""
        for _, topic, cdr in self.messages(topics):
            with suppress(FrameError):
                yield deserialize(cdr, topic.kind)

    def _scan(self, file: Path) -> Contents:
        start = first_bytes(file)
        if start.startswith(ZSTD_MAGIC):
            folder = tempfile.mkdtemp(prefix="mapnav-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            packed, file = file, Path(folder, "unpacked")
            unpack_file(packed, file)
            start = first_bytes(file)
        for magic, scan in SCANNERS.items():
            if start.startswith(magic):
                return scan(file)
        return Contents(damage="it begins as no ROS bag does" if start else "it is empty")

    def _list_topics(self) -> dict[str, Topic]:
        counts: Counter[tuple[str, str]] = Counter()
        for contents in self._contents.values():
            for block in contents.blocks:
                for number in block.counts.keys() & contents.channels.keys():
                    counts[contents.channels[number][:2]] += block.counts[number]
        # Sorted so that, of two types under one name, the commoner stays.
        listed = sorted(counts.items(), key=lambda entry: (entry[0][0], entry[1]))
        channels = [one for each in self._contents.values() for one in each.channels.values()]
        latched = {channel.topic for channel in channels if channel.latched}
        latched |= listed_as_latched(self.path)
        return {name: Topic(name, kind, count, name in latched) for (name, kind), count in listed}

    def _blocks_of(self, topics: Collection[Topic]) -> list[tuple[Block, Path, dict[int, Channel]]]:
        wanted, found = {(topic.name, topic.kind) for topic in topics}, []
        for file, contents in self._contents.items():
            channels = {n: each for n, each in contents.channels.items() if each[:2] in wanted}
            blocks = (block for block in contents.blocks if block.counts.keys() & channels.keys())
            found += [(block, file, channels) for block in blocks]
        return sorted(found, key=lambda entry: entry[0].start)

    def _read(self, block: Block, file: Path, channels: Collection[int]) -> Iterator[Stored]:
        try:
            yield from block.read(channels)
        except Damage as damage:
            self._warn(file, str(damage))
        except OSError as error:
            raise InputError(f"cannot read the bag {file}: {error.strerror}") from None

    def _is_depth(self, topic: Topic) -> bool:
        try:
            first = itertools.islice(self.messages([topic]), 1)
            return any(is_depth(deserialize(message.cdr, topic.kind)) for message in first)
        except FrameError:
            return False

    def _warn(self, file: Path, damage: str) -> None:
        if file not in self._warned:
            self._warned.add(file)
            logger.warning("%s is truncated or damaged (%s); using what it holds", file, damage)
