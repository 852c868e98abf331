"""The numbers, cells and structs of a MATLAB file of version 5 to 7.

scipy's reader trusts the sizes and types that a file states, so a damaged one can crash it or
exhaust memory. This one only ever takes views of bytes that are there.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mapnav_ros.errors import ModelError

MAGIC = b"MATLAB"
HEADER_BYTES = 128
LITTLE_ENDIAN_VERSION_5 = b"\x00\x01IM"  # the header's last bytes
MAX_UNPACKED_BYTES = 2 << 30
MAX_DEPTH = 32
CHUNK_BYTES = 1 << 16

TAG = struct.Struct("<II")  # an element's type and its bytes
MATRIX, COMPRESSED = 14, 15
NUMBERS = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8", 12: "<i8"}
CELL_CLASS, STRUCT_CLASS, NUMERIC_CLASSES, OPAQUE_CLASS = 1, 2, range(6, 15), 17


def read_variables(path: Path) -> dict[str, Any]:
    """Return the variables by name. Raises ModelError, or OSError.

    A cell array is a list, a struct a dict, several structs a list of dicts, and text or an
    object None.
    """
    try:
        _check_size(path.stat().st_size)
        data = memoryview(path.read_bytes())
        if data[HEADER_BYTES - 4 : HEADER_BYTES] != LITTLE_ENDIAN_VERSION_5:
            raise ValueError("it is not of version 5 to 7")
        variables, unpacked = {}, 0
        for kind, body in _elements(data[HEADER_BYTES:]):
            if kind == COMPRESSED:
                kind, body = next(_elements(_inflate(body, unpacked)))
                unpacked += len(body)
            if kind == MATRIX:
                name, value = _matrix(body, depth=0)
                variables[name] = value
        return variables
    except (ValueError, LookupError, StopIteration, struct.error, zlib.error) as error:
        raise ModelError(
            f"{path} is not a whole MATLAB file ({str(error) or 'it is cut short'}); download it "
            "again, or save it with -v7"
        ) from error


def _elements(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    place = 0
    while place < len(data):
        kind, size = TAG.unpack_from(data, place)
        start = place + TAG.size
        if kind >> 16:  # up to four bytes ride in the tag itself
            kind, size, start, place = kind & 0xFFFF, min(kind >> 16, 4), place + 4, start
        else:
            place = start + size + (0 if kind == COMPRESSED else -size % TAG.size)
        if start + size > len(data):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]


def _inflate(packed: memoryview, already: int) -> memoryview:
    inflater, result = zlib.decompressobj(), bytearray()
    for start in range(0, len(packed), CHUNK_BYTES):
        result += inflater.decompress(packed[start : start + CHUNK_BYTES])
        claimed = TAG.unpack_from(result)[1] if len(result) >= TAG.size else 0
        _check_size(already + max(len(result), claimed))
    if not inflater.eof:
        raise ValueError("it is cut short")
    return memoryview(result)


def _matrix(body: memoryview, depth: int) -> tuple[str, Any]:
    if depth > MAX_DEPTH:
        raise ValueError("it is nested too deeply")
    parts = _elements(body)
    if not len(body) or (family := next(parts)[1][0]) == OPAQUE_CLASS:
        return "", None
    shape, name = np.frombuffer(next(parts)[1], "<i4").tolist(), _text(next(parts)[1])
    if family in NUMERIC_CLASSES:
        kind, numbers = next(parts)
        return name, np.frombuffer(numbers, NUMBERS[kind]).reshape(shape, order="F")
    if family == CELL_CLASS:
        return name, [_matrix(cell, depth + 1)[1] for _, cell in parts]
    if family == STRUCT_CLASS:
        (width,), names = struct.unpack("<i", next(parts)[1]), next(parts)[1]
        fields = [_text(names[start : start + width]) for start in range(0, len(names), width)]
        values = [_matrix(value, depth + 1)[1] for _, value in parts]
        rows = (values[at : at + len(fields)] for at in range(0, len(values), len(fields) or 1))
        structs = [dict(zip(fields, row, strict=True)) for row in rows]
        return name, structs[0] if math.prod(shape) == len(structs) == 1 else structs
    return name, None


def _text(padded: memoryview) -> str:
    return bytes(padded).partition(b"\0")[0].decode("latin1")


def _check_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise ValueError(f"it unpacks to over the limit of {MAX_UNPACKED_BYTES >> 30} GiB")
