"""The records of a ROS 1 bag, format 2.0."""

from __future__ import annotations

import struct
from functools import partial
from pathlib import Path
from typing import BinaryIO

from mapnav_ros.io.bags.compression import unpack_chunk
from mapnav_ros.io.bags.record_file import Chunk, Index, Payload, Record, RecordFile
from mapnav_ros.io.bags.storage import (
    Channel,
    Contents,
    Damage,
    read_exactly,
    read_up_to,
    ros2_name,
)

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, BAG_HEADER, INDEX, CHUNK, CHUNK_INFO, CONNECTION = range(2, 8)
MAX_HEADER_BYTES = 4 << 20


def scan_ros1(path: Path) -> Contents:
    """List a .bag file."""
    return Ros1File(path).scan(len(MAGIC))


class Ros1File(RecordFile):
    """A record is a header of `name=value` fields and then data, each after its length."""

    def read_record(self, file: BinaryIO) -> tuple[Record, int]:
        header = _fields(file, _number(read_exactly(file, 4)))
        size = _number(read_exactly(file, 4))
        end = file.tell() + size
        (kind,) = header["op"]
        record: Record = None
        if kind == MESSAGE:
            record = Payload(_number(header["conn"]), _time(header["time"]), size)
        elif kind == CHUNK and size:  # a killed recorder leaves size 0, and its records loose
            compression = header["compression"].decode()
            record = Chunk(partial(_unpack, size, compression, _number(header["size"])))
        elif kind == INDEX:
            entries = struct.iter_unpack("<8s4x", read_exactly(file, size))
            times = [_time(time) for (time,) in entries]
            record = Index(_number(header["conn"]), min(times, default=0), len(times))
        elif kind == CONNECTION:
            fields = _fields(file, size)
            name, latched = ros2_name(fields["type"].decode()), fields.get("latching") == b"1"
            topic = "/" + header["topic"].decode().lstrip("/")
            self.contents.channels[_number(header["conn"])] = Channel(topic, name, True, latched)
        elif kind == BAG_HEADER:
            if header.get("encryptor", b"") not in (b"", b"rosbag/NoEncryptor"):
                raise Damage("it is encrypted, and needs `rosbag decrypt`")
            self.finished = header["chunk_count"] == bytes(4) and any(header["index_pos"])
        elif kind == CHUNK_INFO:
            self.finished = True
        return record, end


def _unpack(size: int, compression: str, unpacked_size: int, file: BinaryIO) -> bytes:
    return unpack_chunk(read_up_to(file, size), compression, unpacked_size)


def _fields(file: BinaryIO, size: int) -> dict[str, bytes]:
    if size > MAX_HEADER_BYTES:
        raise Damage("a record is damaged")
    data, fields, position = read_exactly(file, size), {}, 0
    while position < size:
        start = position + 4
        position = start + _number(data[position:start])
        name, value = data[start:position].split(b"=", 1)
        fields[name.decode()] = value
    return fields


def _number(data: bytes) -> int:
    return int(struct.unpack("<I", data)[0])


def _time(data: bytes) -> int:
    seconds, nanoseconds = struct.unpack("<II", data)
    return int(seconds * 10**9 + nanoseconds)
