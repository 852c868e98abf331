"""The bytes of a journal: a preamble, then records that each check themselves.

docs/sources.md gives the layout.
"""

from __future__ import annotations

import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError
from mapnav_ros.io.limits import MAX_COORDINATE, MAX_IMAGE_BYTES
from mapnav_ros.pose import Pose

MAGIC = b"\x89MAPJNL\n"
VERSION = 1
PREAMBLE = MAGIC + struct.pack("<I", VERSION)

MARK = b"\xffFRM"  # 0xFF 'F' cannot stand in a JPEG's compressed data
FRAME_ID_BYTES = 64
# Mark, stamp, x, y, yaw, flags, frame id, the image's size and its CRC-32.
FIELDS = struct.Struct(f"<4sq3dI{FRAME_ID_BYTES}sII")
HEAD_BYTES = FIELDS.size + 4  # and the CRC-32 of the fields
JUMPED, FROM_ODOMETRY = 1, 2
SEARCH_BYTES = 1 << 16


class JournalError(InputError):
    """A journal cannot be opened or written."""


class Record(NamedTuple):
    """One frame of a journal, and where its image lies."""

    nanoseconds: int
    pose: Pose
    jumped: bool
    from_odometry: bool
    frame_id: str
    start: int
    size: int
    checksum: int


def pack_record(frame: Frame, pose: Pose, from_odometry: bool, frame_id: str, jpeg: bytes) -> bytes:
    """Return the bytes to append."""
    flags = JUMPED * frame.jumped | FROM_ODOMETRY * from_odometry
    fields = FIELDS.pack(
        MARK, frame.nanoseconds, *pose, flags, frame_id.encode(), len(jpeg), zlib.crc32(jpeg)
    )
    return fields + _checksum(fields) + jpeg


def read_records(file: BinaryIO) -> Iterator[Record]:
    """Yield the whole records, passing over damage and a torn tail. Images are not read."""
    _check_preamble(file)
    size = os.fstat(file.fileno()).st_size
    position, skipped = len(PREAMBLE), False
    while position + HEAD_BYTES <= size:
        record = _record_at(file, position)
        if record is None:
            position, skipped = _next_mark(file, position + 1, size), True
            continue
        position = record.start + record.size
        if position <= size:  # what was skipped may have held a jump
            yield record._replace(jumped=True) if skipped else record
        skipped = False


def _check_preamble(file: BinaryIO) -> None:
    file.seek(0)
    start = file.read(len(PREAMBLE))
    if PREAMBLE.startswith(start):  # whole, or torn by a kill as it was made
        return
    if not start.startswith(MAGIC):
        raise JournalError(f"{file.name} is not a mapnav journal; move it, or name another file")
    version = int.from_bytes(start[len(MAGIC) :], "little")
    raise JournalError(
        f"{file.name} is a journal of version {version}, and this release reads version "
        f"{VERSION}; upgrade mapnav_ros"
    )


def _record_at(file: BinaryIO, position: int) -> Record | None:
    file.seek(position)
    head = file.read(HEAD_BYTES)
    fields = head[: FIELDS.size]
    if not head.startswith(MARK) or head[FIELDS.size :] != _checksum(fields):
        return None
    _, nanoseconds, x, y, yaw, flags, name, size, checksum = FIELDS.unpack(fields)
    if size > MAX_IMAGE_BYTES or not all(abs(part) < MAX_COORDINATE for part in (x, y, yaw)):
        return None
    return Record(
        nanoseconds,
        Pose(x, y, yaw),
        jumped=bool(flags & JUMPED),
        from_odometry=bool(flags & FROM_ODOMETRY),
        frame_id=name.rstrip(b"\0").decode(errors="ignore"),
        start=position + HEAD_BYTES,
        size=size,
        checksum=checksum,
    )


def _next_mark(file: BinaryIO, start: int, size: int) -> int:
    for position in range(start, size, SEARCH_BYTES):
        file.seek(position)
        found = file.read(SEARCH_BYTES + len(MARK) - 1).find(MARK)
        if found >= 0:
            return position + found
    return size


def _checksum(fields: bytes) -> bytes:
    return zlib.crc32(fields).to_bytes(4, "little")
