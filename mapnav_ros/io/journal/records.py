"""The bytes of a journal: a preamble, then records that each check themselves.

The preamble is `MAGIC` and the version as a uint32. All numbers are little-endian. A record has:

    bytes  field
    4      `MARK`, for which a reader searches after damage
    8      the stamp in nanoseconds, int64
    24     x, y and yaw, float64
    4      flags: 1 for a jump before this frame, 2 for a pose from odometry, 4 if notes follow
    64     the pose's frame_id, UTF-8, padded with zeros
    4, 4   the image's size and CRC-32
    4      the CRC-32 of the fields above
    4, 4   with flag 4, from version 2 on: the notes' size and CRC-32
    ...    the notes: odometry's own position and quaternion as 7 float64, then `Notes` as JSON
    ...    the image, a JPEG
"""

from __future__ import annotations

import json
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from mapnav_ros.camera import Intrinsics, Mount
from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError
from mapnav_ros.io.limits import MAX_COORDINATE, MAX_IMAGE_BYTES
from mapnav_ros.io.tf.convention import Setup
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose

MAGIC = b"\x89MAPJNL\n"
VERSION = 2  # which added the notes
PREAMBLE = MAGIC + struct.pack("<I", VERSION)

MARK = b"\xffFRM"  # 0xFF 'F' cannot stand in a JPEG's compressed data
FRAME_ID_BYTES = 64
# Mark, stamp, x, y, yaw, flags, frame id, the image's size and its CRC-32.
FIELDS = struct.Struct(f"<4sq3dI{FRAME_ID_BYTES}sII")
HEAD_BYTES = FIELDS.size + 4  # and the CRC-32 of the fields
JUMPED, FROM_ODOMETRY, HAS_NOTES = 1, 2, 4
NOTES_HEAD = struct.Struct("<II")  # their size and CRC-32
RAW = struct.Struct("<7d")  # begins the notes; JSON follows
MAX_NOTES_BYTES = 1 << 16
SEARCH_BYTES = 1 << 16


class JournalError(InputError):
    """A journal cannot be opened or written."""


class Notes(NamedTuple):
    """What was known of the robot at a frame. Each record has all of it, so damage loses none."""

    setup: Setup = Setup()
    intrinsics: Intrinsics | None = None
    field_of_view: float = 0.0  # rad
    rectified: bool = False  # which part of a calibration file would apply


class Record(NamedTuple):
    """One frame of a journal, and where its image lies."""

    nanoseconds: int
    pose: Pose  # as the mapper read it at the time
    jumped: bool
    from_odometry: bool
    frame_id: str
    start: int
    size: int
    checksum: int
    length: int  # of the whole record
    raw: Transform | None = None  # the pose in odometry's own axes; version 1 has none
    notes: Notes = Notes()


def pack_record(
    frame: Frame, raw: Transform, from_odometry: bool, notes: Notes, jpeg: bytes
) -> bytes:
    """Return the bytes to append for a frame that has a pose."""
    assert frame.pose is not None
    flags = JUMPED * frame.jumped | FROM_ODOMETRY * from_odometry | HAS_NOTES
    name = notes.setup.frame_id.encode()
    fields = FIELDS.pack(
        MARK, frame.nanoseconds, *frame.pose, flags, name, len(jpeg), zlib.crc32(jpeg)
    )
    lens = notes.intrinsics and asdict(notes.intrinsics)
    known = notes._asdict() | {"setup": notes.setup._asdict(), "intrinsics": lens}
    text = RAW.pack(*raw) + json.dumps(known, separators=(",", ":"), default=float).encode()
    return fields + _checksum(fields) + NOTES_HEAD.pack(len(text), zlib.crc32(text)) + text + jpeg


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
    known = (MAGIC + struct.pack("<I", version) for version in range(1, VERSION + 1))
    if any(one.startswith(start) for one in known):  # whole, or torn by a kill as it was made
        return
    if not start.startswith(MAGIC):
        raise JournalError(f"{file.name} is not a mapnav journal; move it, or name another file")
    version = int.from_bytes(start[len(MAGIC) :], "little")
    raise JournalError(
        f"{file.name} is a journal of version {version}, and this release reads up to "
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
    record = Record(
        nanoseconds,
        Pose(x, y, yaw),
        jumped=bool(flags & JUMPED),
        from_odometry=bool(flags & FROM_ODOMETRY),
        frame_id=name.rstrip(b"\0").decode(errors="ignore"),
        start=position + HEAD_BYTES,
        size=size,
        checksum=checksum,
        length=HEAD_BYTES + size,
    )
    try:
        return _with_notes(record, file) if flags & HAS_NOTES else record
    except (struct.error, ValueError, TypeError, LookupError, RecursionError, InputError):
        return None


def _with_notes(record: Record, file: BinaryIO) -> Record | None:
    size, checksum = NOTES_HEAD.unpack(file.read(NOTES_HEAD.size))
    text = file.read(min(size, MAX_NOTES_BYTES))
    if len(text) != size or zlib.crc32(text) != checksum:
        return None
    return record._replace(
        start=record.start + NOTES_HEAD.size + size,
        length=record.length + NOTES_HEAD.size + size,
        raw=Transform(*RAW.unpack_from(text)),
        notes=_parse_notes(text[RAW.size :]),
    )


@lru_cache(maxsize=16)  # nearly every record has the same
def _parse_notes(text: bytes) -> Notes:
    known = json.loads(text)
    setup = known["setup"]
    for name, kind in (("base", Transform), ("image", Transform), ("mount", Mount)):
        setup[name] = setup[name] and kind(*setup[name])
    if lens := known["intrinsics"]:
        lens = Intrinsics(**lens | {"distortion": tuple(lens["distortion"])})
    return Notes(**known | {"setup": Setup(**setup), "intrinsics": lens})


def _next_mark(file: BinaryIO, start: int, size: int) -> int:
    for position in range(start, size, SEARCH_BYTES):
        file.seek(position)
        found = file.read(SEARCH_BYTES + len(MARK) - 1).find(MARK)
        if found >= 0:
            return position + found
    return size


def _checksum(fields: bytes) -> bytes:
    return zlib.crc32(fields).to_bytes(4, "little")
