"""The records of an MCAP file."""

from __future__ import annotations

import struct
import zlib
from functools import partial
from pathlib import Path
from typing import BinaryIO

from mapnav_ros.io.bags.compression import unpack_chunk
from mapnav_ros.io.bags.record_file import Chunk, Index, Payload, Record, RecordFile
from mapnav_ros.io.bags.storage import (
    Channel,
    Contents,
    Damage,
    is_latched,
    read_exactly,
    read_up_to,
    ros2_name,
)

MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK, MESSAGE_INDEX = range(2, 8)
MAX_NAME_BYTES = 1 << 16
ROS1_LATCHING = b"latching\x01\0\0\x001"  # in a channel's metadata: the key, a length, "1"


def scan_mcap(path: Path) -> Contents:
    """List a .mcap file."""
    return McapFile(path).scan(len(MAGIC))


class McapFile(RecordFile):
    """A record is a byte that tells its kind, its length, and its fields."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._schemas: dict[int, str] = {}

    def read_record(self, file: BinaryIO) -> tuple[Record, int]:
        kind, size = _read("<BQ", file)
        end = file.tell() + size
        record: Record = None
        if kind == MESSAGE:
            channel, nanoseconds = _read("<H4xQ8x", file)
            record = Payload(channel, nanoseconds, end - file.tell())
        elif kind == CHUNK:
            unpacked_size, checksum = _read("<16xQI", file)
            compression, (packed_size,) = _name(file), _read("<Q", file)
            record = Chunk(partial(_unpack, packed_size, compression, unpacked_size, checksum))
        elif kind == MESSAGE_INDEX:
            channel, length = _read("<HI", file)
            times = [time for (time,) in struct.iter_unpack("<Q8x", read_exactly(file, length))]
            record = Index(channel, min(times, default=0), len(times))
        elif kind == SCHEMA:
            (schema,) = _read("<H", file)
            self._schemas[schema] = ros2_name(_name(file))
        elif kind == CHANNEL:
            self._read_channel(file)
        elif kind == FOOTER:
            self.finished, end = True, end + len(MAGIC)
        if not kind or end < file.tell():
            raise Damage("a record is damaged")
        return record, end

    def _read_channel(self, file: BinaryIO) -> None:
        channel, schema = _read("<HH", file)
        topic, encoding = _name(file), _name(file)
        if schema and schema not in self._schemas:
            return  # it is in a chunk, and the channel is too
        name = self._schemas.get(schema, "no type")
        if encoding not in ("cdr", "ros1"):
            name += f" in {encoding}"
        metadata = read_up_to(file, min(_read("<I", file)[0], MAX_NAME_BYTES))
        latched = ROS1_LATCHING in metadata or is_latched(metadata.decode(errors="replace"))
        self.contents.channels[channel] = Channel(topic, name, encoding == "ros1", latched)


def _unpack(
    size: int, compression: str, unpacked_size: int, checksum: int, file: BinaryIO
) -> bytes:
    packed = read_up_to(file, size)
    data = unpack_chunk(packed, compression, unpacked_size)
    whole = len(packed) == size
    if whole and (len(data) != unpacked_size or (checksum and zlib.crc32(data) != checksum)):
        raise Damage("a chunk is damaged")
    return data


def _read(layout: str, file: BinaryIO) -> tuple[int, ...]:
    data = file.read(struct.calcsize(layout))
    if len(data) < struct.calcsize(layout):
        raise Damage("it is cut short")
    return struct.unpack(layout, data)


def _name(file: BinaryIO) -> str:
    (size,) = _read("<I", file)
    if size > MAX_NAME_BYTES:
        raise Damage("a record is damaged")
    return read_exactly(file, size).decode()
