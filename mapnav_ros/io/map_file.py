"""Maps to and from bytes and files. The bytes on `mapnav/map` are those of the file."""

import io
import logging
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mapnav_ros.errors import MapFileError
from mapnav_ros.io.atomic import write_atomically
from mapnav_ros.io.maps import container, schema
from mapnav_ros.io.numbered_copies import keep_copy, prune_copies
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.settings.saving import SaveSettings

logger = logging.getLogger(__name__)

# What reading a header that is nonsense can raise.
NONSENSE = (ValueError, TypeError, LookupError, OverflowError, RecursionError, zlib.error)
# Warn when the disk has room for fewer maps than this, or for fewer bytes.
LOW_DISK_SAVES, LOW_DISK_BYTES = 5, 100_000_000


def encode_map(landmarks: LandmarkMap) -> bytes:
    """Return the bytes of the map's file."""
    try:
        return container.pack(*schema.flatten(landmarks))
    except (MapFileError, ValueError) as error:
        raise MapFileError(f"cannot store the map: {error}") from error


def decode_map(data: bytes, name: str = "the map") -> LandmarkMap:
    """Return the map in `data`, or refuse it under `name` with the reason."""
    return read_map(io.BytesIO(data), name)


def read_map(file: BinaryIO, name: str) -> LandmarkMap:
    """Return the map in an open file. Raises MapFileError."""
    try:
        return schema.assemble(*container.unpack(file))
    except MapFileError as error:
        raise MapFileError(f"cannot open {name}: {error}") from None
    except NONSENSE as error:
        raise MapFileError(
            f"cannot open {name}: it is malformed ({error}); build it again with `mapnav map`"
        ) from error


@contextmanager
def open_map(path: Path | str) -> Iterator[BinaryIO]:
    """Open a map file for `read_map`. Raises MapFileError."""
    try:
        with Path(path).open("rb") as file:
            yield file if file.seekable() else io.BytesIO(file.read(container.MAX_FILE_BYTES + 1))
    except OSError as error:
        raise MapFileError(
            f"cannot open {path}: {error.strerror}; name a map file made by `mapnav map`"
        ) from error


def read_map_bytes(path: Path | str) -> bytes:
    """Return a map file's bytes, without reading a foreign or oversized file whole."""
    with open_map(path) as file:
        try:
            container.check_magic(file.read(len(container.MAGIC)))
            container.check_file_size(file.seek(0, io.SEEK_END))
        except MapFileError as error:
            raise MapFileError(f"cannot open {path}: {error}") from None
        file.seek(0)
        return file.read()


def load_map(path: Path | str) -> LandmarkMap:
    """Read a map file. Raises MapFileError."""
    with open_map(path) as file:
        return read_map(file, str(path))


def save_map(
    landmarks: LandmarkMap, path: Path | str, saving: SaveSettings = SaveSettings()
) -> bytes:
    """Write a map file atomically, keeping a copy of one that it replaces; return its bytes."""
    data = encode_map(landmarks)
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        copy = write_atomically(path, data, keep_copy)
    except OSError as error:
        raise MapFileError(
            f"cannot write {path}: {error.strerror}. Any earlier map there is unchanged; "
            "make room or choose another path"
        ) from error
    if copy:
        logger.warning("%s existed; it is kept as %s", path, copy.name)
        with suppress(OSError):  # the map is saved, whatever becomes of the tidying
            _tidy(Path(path).resolve(), saving.map_copies)
    return data


def _tidy(path: Path, most_copies: int) -> None:
    for deleted in prune_copies(path, most_copies):
        logger.warning("deleted %s, since map_copies is %d", deleted.name, most_copies)
    free = shutil.disk_usage(path.parent).free
    if free < max(LOW_DISK_SAVES * path.stat().st_size, LOW_DISK_BYTES):
        logger.warning(
            "only %.0f MB are free in %s; move old maps and journals away, or lower map_copies",
            free / 1e6,
            path.parent,
        )
