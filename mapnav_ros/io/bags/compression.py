"""Unpacking, never beyond a size that was checked beforehand."""

import bz2
import io
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.storage import Damage, check_chunk_size
from mapnav_ros.io.limits import MAX_CHUNK_BYTES, MAX_IMAGE_BYTES, MAX_UNPACK_RATIO

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
PIECE_BYTES = 1 << 20
SPARE_DISK_BYTES = 256 << 20
OPENERS: dict[str, Callable[[BinaryIO], Any]] = {
    "bz2": bz2.open,
    "lz4": lz4.frame.open,
    "zstd": zstd.open,
}
UNPACK_ERRORS = (EOFError, OSError, RuntimeError, ValueError, zstd.ZstdError)


def unpack_chunk(data: bytes, compression: str, size: int) -> bytes:
    """Return a chunk that claims `size` bytes; or its beginning, if it is cut short."""
    if compression in ("", "none"):
        return data
    if compression not in OPENERS:
        raise Damage(f"its compression {compression[:20]!r} is unknown")
    check_chunk_size(size)
    pieces, total = [], 0
    for piece in _pieces(io.BytesIO(data), compression):
        pieces.append(piece)
        total += len(piece)
        if total > size:
            raise Damage("a chunk is larger than it claims")
    return b"".join(pieces)


def unpack_message(data: bytes) -> bytes:
    """Undo rosbag2's compression of single messages, if any. A damaged one becomes empty."""
    if not data.startswith(ZSTD_MAGIC):  # CDR begins with a zero
        return data
    try:
        claimed = zstd.get_frame_info(data).decompressed_size
        if claimed is not None and claimed > MAX_IMAGE_BYTES:
            return b""
        return unpack_chunk(data, "zstd", MAX_IMAGE_BYTES)
    except (Damage, zstd.ZstdError):
        return b""


def unpack_file(packed: Path, target: Path) -> None:
    """Undo rosbag2's compression of a whole file, as far as it goes."""
    limit = max(MAX_CHUNK_BYTES, MAX_UNPACK_RATIO * packed.stat().st_size)
    room = shutil.disk_usage(target.parent).free - SPARE_DISK_BYTES
    with packed.open("rb") as source, target.open("wb") as file:
        for piece in _pieces(source, "zstd"):
            if file.tell() + len(piece) > limit:
                raise InputError(
                    f"{packed} unpacks to over the limit of {MAX_UNPACK_RATIO} times its size; "
                    "if it is sound, unpack it with `zstd -d`"
                )
            if file.tell() + len(piece) > room:
                raise InputError(
                    f"{target.parent} has no room to unpack {packed}; set TMPDIR to a larger disk"
                )
            file.write(piece)


def _pieces(source: BinaryIO, compression: str) -> Iterator[bytes]:
    """Yield what can be unpacked. The records inside show whether that was all."""
    try:
        with OPENERS[compression](source) as file:
            while piece := file.read1(PIECE_BYTES):
                yield piece
    except UNPACK_ERRORS:
        return
