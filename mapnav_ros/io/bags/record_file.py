"""Listing a file that is a run of records, some of them chunks that hold more: ROS 1 and MCAP."""

from __future__ import annotations

import io
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mapnav_ros.io.bags.storage import (
    BLOCK_BYTES,
    Block,
    Contents,
    Damage,
    Stored,
    read_exactly,
)


class Payload(NamedTuple):
    """A message record. The file stands at its data."""

    channel: int
    nanoseconds: int
    size: int


class Chunk(NamedTuple):
    """A chunk record. The file stands at its data."""

    unpack: Callable[[BinaryIO], bytes]


class Index(NamedTuple):
    """A summary of one channel in the chunk before."""

    channel: int
    earliest: int
    messages: int


Record = Payload | Chunk | Index | None  # None for any other


class RecordFile(ABC):
    """One file. A format says how to read a record; the rest is alike."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.contents = Contents()
        self.finished = False  # the record that a recorder writes last has been seen

    @abstractmethod
    def read_record(self, file: BinaryIO) -> tuple[Record, int]:
        """Read the next record, noting any channel that it defines; return it and its end."""

    def scan(self, start: int) -> Contents:
        """List the blocks from their indexes, unpacking only the chunks that those leave open."""
        with self._noting_damage(), self._open() as file:
            self._scan_records(file, start)
        for block in self.contents.blocks:
            # Without the summary, a channel is defined only in the chunk of its first message;
            # and the last chunk's indexes may be half written.
            in_doubt = not self.finished and block is self.contents.blocks[-1]
            if in_doubt or not block.counts or block.counts.keys() - self.contents.channels.keys():
                block.counts.clear()
                with self._noting_damage():
                    for stored in block.read(range(2**32)):
                        block.note(stored.channel, stored.nanoseconds)
        if not self.finished:
            self.contents.damage = self.contents.damage or "it is cut short"
        return self.contents

    def _scan_records(self, file: BinaryIO, start: int) -> None:
        blocks, loose_until = self.contents.blocks, 0
        for position, record in self._records(file, start):
            if isinstance(record, Chunk):
                blocks.append(Block(partial(self._read_chunk, file.tell(), record)))
                loose_until = 0
            elif isinstance(record, Index) and blocks and record.messages:
                blocks[-1].note(*record)
            elif isinstance(record, Payload):
                if position >= loose_until:
                    loose_until = position + BLOCK_BYTES
                    blocks.append(Block(partial(self._read_loose, position, loose_until)))
                blocks[-1].note(record.channel, record.nanoseconds)

    def _records(self, file: BinaryIO, position: int) -> Iterator[tuple[int, Record]]:
        size = file.seek(0, io.SEEK_END)
        while position < size:
            file.seek(position)
            try:
                record, end = self.read_record(file)
            except (struct.error, KeyError, ValueError):
                raise Damage("a record is damaged") from None
            if end > size and not isinstance(record, Chunk):  # half a chunk still holds messages
                raise Damage("it is cut short")
            yield position, record
            position = end

    def _read_chunk(self, position: int, chunk: Chunk, wanted: Collection[int]) -> Iterator[Stored]:
        with self._open() as file:
            file.seek(position)
            unpacked = io.BytesIO(chunk.unpack(file))
        for _, record in self._records(unpacked, 0):
            yield from _stored(unpacked, record, wanted)

    def _read_loose(self, start: int, stop: int, wanted: Collection[int]) -> Iterator[Stored]:
        with self._open() as file:
            for position, record in self._records(file, start):
                if position >= stop or isinstance(record, Chunk):
                    return
                yield from _stored(file, record, wanted)

    def _open(self) -> BinaryIO:
        return self.path.open("rb")

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except Damage as damage:
            self.contents.damage = self.contents.damage or str(damage)


def _stored(file: BinaryIO, record: Record, wanted: Collection[int]) -> Iterator[Stored]:
    if isinstance(record, Payload) and record.channel in wanted:
        yield Stored(record.nanoseconds, record.channel, read_exactly(file, record.size))
