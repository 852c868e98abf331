"""The envelope of a map file: a JSON header and deflated arrays under one checksum.

Nothing in it can run code. docs/map-format.md gives the layout.
"""

import hashlib
import json
import math
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from mapnav_ros.errors import MapFileError
from mapnav_ros.io.paged import note_touched, on_disk

Arrays = Mapping[str, NDArray[Any]]

MAGIC = b"\x89MAPNAV\n"
VERSION = 2
PREAMBLE = struct.Struct("<8sIIQ")  # magic, version, bytes of header, bytes of the whole file
CHECKSUM_BYTES = hashlib.sha256().digest_size
DTYPES = ("|b1", "|i1", "|u1", "<i2", "<i8", "<f2", "<f4", "<f8")

MAX_FILE_BYTES = 2 << 30
MAX_UNPACKED_BYTES = 4 << 30
MAX_HEADER_BYTES = 4 << 20
MAX_DEFLATE_RATIO = 1032  # the most that the deflate format can achieve
CHUNK_BYTES = 1 << 16
# A frame reads only a few landmarks' rows of these arrays, so large ones are kept out of memory.
RARELY_READ = ("patches", "images", "corners", "inverse_depths", "pictures")
IN_MEMORY_BYTES = 8 << 20


def pack(facts: Mapping[str, Any], arrays: Arrays) -> bytes:
    """Return the bytes of a file that holds `facts` as JSON, and the arrays."""
    blobs = {name: _deflate(array) for name, array in arrays.items()}
    index = [
        {"name": name, "dtype": array.dtype.str, "shape": array.shape, "bytes": len(blobs[name])}
        for name, array in arrays.items()
    ]
    header = json.dumps({"facts": facts, "arrays": index}, default=_plain).encode()
    size = PREAMBLE.size + len(header) + sum(map(len, blobs.values())) + CHECKSUM_BYTES
    check_file_size(size)
    _check_unpacked_size(sum(array.nbytes for array in arrays.values()))
    body = b"".join([PREAMBLE.pack(MAGIC, VERSION, len(header), size), header, *blobs.values()])
    return body + hashlib.sha256(body).digest()


def unpack(file: BinaryIO) -> tuple[dict[str, Any], Arrays]:
    """Return the facts and the arrays, without ever holding the file whole.

    Raises MapFileError with the reason; or, for a header that is nonsense under a right
    checksum, whatever reading it raises.
    """
    header_size = _checked_header_size(file)
    file.seek(PREAMBLE.size)
    header = json.loads(file.read(header_size))
    _check_unpacked_size(sum(_unpacked_size(entry) for entry in header["arrays"]))
    return header["facts"], {entry["name"]: _inflate(file, entry) for entry in header["arrays"]}


def stored_checksum(file: BinaryIO) -> bytes:
    """Return the bytes that end the file, which tell one sound map from another."""
    file.seek(max(file.seek(0, os.SEEK_END) - CHECKSUM_BYTES, 0))
    return file.read()


def check_magic(start: bytes) -> None:
    """Refuse a file that begins as no map does."""
    if not start:
        raise MapFileError("it is empty; copy or build it again")
    if not MAGIC.startswith(start[: len(MAGIC)]):
        raise MapFileError("it is not a mapnav map; make one with `mapnav map`")


def check_file_size(size: int) -> None:
    """Refuse a file over the limit."""
    if size > MAX_FILE_BYTES:
        raise MapFileError(f"it is over the limit of {MAX_FILE_BYTES >> 30} GiB; split the site")


def _check_unpacked_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES >> 30
        raise MapFileError(f"unpacked, it is over the limit of {limit} GiB; split the site")


def _checked_header_size(file: BinaryIO) -> int:
    length = file.seek(0, os.SEEK_END)
    file.seek(0)
    check_magic(preamble := file.read(PREAMBLE.size))
    check_file_size(length)
    if length < PREAMBLE.size:
        raise MapFileError(f"it is truncated at {length} bytes; copy it again")
    _, version, header_size, size = PREAMBLE.unpack(preamble)
    if version > VERSION:
        raise MapFileError(
            f"it has format version {version}, newer than version {VERSION} that this release "
            "reads; upgrade mapnav_ros"
        )
    if length < size:
        raise MapFileError(f"it is truncated: {length} of {size} bytes; copy it again")
    digest = hashlib.sha256(preamble)
    for chunk in _chunks(file, length - PREAMBLE.size - CHECKSUM_BYTES):
        digest.update(chunk)
    if digest.digest() != file.read():
        raise MapFileError("its checksum is wrong, so it was altered or damaged; copy it again")
    if version < 1 or header_size > MAX_HEADER_BYTES:
        raise ValueError("impossible version or header size")
    return int(header_size)


def _unpacked_size(entry: Mapping[str, Any]) -> int:
    sides = entry["shape"]
    if entry["dtype"] not in DTYPES or any(type(side) is not int or side < 0 for side in sides):
        raise ValueError(f"impossible type or shape of {entry['name']}")
    return int(math.prod(sides) * np.dtype(entry["dtype"]).itemsize)


def _deflate(array: NDArray[Any]) -> bytes:
    # Codes and JPEGs have no repeats to find: counting symbols alone is smaller, and far faster.
    strategy = zlib.Z_HUFFMAN_ONLY if array.itemsize == 1 else zlib.Z_DEFAULT_STRATEGY
    deflater = zlib.compressobj(strategy=strategy)
    return deflater.compress(np.ravel(array).view(np.uint8).data) + deflater.flush()


def _chunks(file: BinaryIO, size: int) -> Iterator[bytes]:
    while size > 0 and (chunk := file.read(min(size, CHUNK_BYTES))):
        size -= len(chunk)
        yield chunk


def _inflate(file: BinaryIO, entry: Mapping[str, Any]) -> NDArray[Any]:
    """Unpack piece by piece into the array itself, so that a large map is never held twice."""
    size = _unpacked_size(entry)
    wrong_size = ValueError(f"{entry['name']} does not have the size that it claims")
    if size > MAX_DEFLATE_RATIO * min(entry["bytes"], MAX_FILE_BYTES):
        raise wrong_size
    spill = entry["name"] in RARELY_READ and size > IN_MEMORY_BYTES
    array = (on_disk if spill else np.empty)(entry["shape"], entry["dtype"])
    raw, filled, inflater = np.asarray(array).reshape(-1).view(np.uint8), 0, zlib.decompressobj()
    for chunk in _chunks(file, entry["bytes"]):
        piece = inflater.decompress(chunk, size - filled + 1)
        if filled + len(piece) > size:
            raise wrong_size
        raw[filled : filled + len(piece)] = np.frombuffer(piece, np.uint8)
        filled += len(piece)
        note_touched(array, len(piece))
    if filled < size or not inflater.eof:
        raise wrong_size
    return array


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{type(value).__name__} cannot be stored in a map")
