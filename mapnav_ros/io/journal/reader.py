"""A mapper's journal, read as a teach drive."""

import logging
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from mapnav_ros.arrays import Image
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError
from mapnav_ros.io.image_files import decode_packed
from mapnav_ros.io.journal.records import HEAD_BYTES, PREAMBLE, JournalError, Record, read_records
from mapnav_ros.io.source import Source, fingerprint
from mapnav_ros.settings.sources import CameraSettings

logger = logging.getLogger(__name__)


def open_journal(path: Path) -> Source:
    """Open the frames that the journal holds now. A mapper may go on writing to it."""
    with path.open("rb") as file:
        records = list(read_records(file))
    if not records:
        raise JournalError(f"the journal {path} holds no frames; drive with the mapper running")
    whole = len(PREAMBLE) + sum(HEAD_BYTES + record.size for record in records)
    if damaged := records[-1].start + records[-1].size - whole:
        logger.warning("%s: %d damaged bytes were passed over", path, damaged)

    def frames() -> Iterator[Frame]:
        for record in records:
            read_image = partial(_read_image, path, record)
            yield Frame(record.nanoseconds, record.pose, read_image, jumped=record.jumped)

    return Source(
        path,
        len(records),
        frames,
        fingerprint([], records),
        from_odometry=any(record.from_odometry for record in records),
        frame_id=records[0].frame_id,
    )


def _read_image(path: Path, record: Record) -> Image:
    try:
        with path.open("rb") as file:
            file.seek(record.start)
            jpeg = file.read(record.size)
    except OSError as error:
        raise FrameError("unreadable", f"cannot read {path}: {error.strerror}") from None
    if zlib.crc32(jpeg) != record.checksum:
        raise FrameError("corrupt", f"{path}: the image at byte {record.start} is damaged")
    return decode_packed(jpeg, CameraSettings())  # the camera's settings were applied on the way in
