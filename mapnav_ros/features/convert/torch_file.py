"""PyTorch checkpoints, in the legacy and the zip format, read without torch."""

from __future__ import annotations

import io
import math
import pickle
import struct
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import ModelError
from mapnav_ros.features.convert.torch_pickle import (
    MAX_PICKLE_BYTES,
    STORAGE_TYPES,
    Storage,
    Tensor,
    unpickle,
)

LEGACY_MAGIC = 0x1950A86A20F9469CFC6C
MAX_WEIGHT_BYTES = 4 << 30
# What reading a damaged pickle or archive can raise.
DAMAGE = (
    pickle.UnpicklingError,
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def read_tensors(path: Path) -> dict[str, Floats]:
    """Return a checkpoint's `state_dict` as float32 arrays. Raises ModelError."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}; check the path") from error
    try:
        with file:
            is_zip = file.peek(2).startswith(b"PK")
            content, read = _open_zip(file) if is_zip else _open_legacy(file)
            tensors = _state_of(content)
            _check_size(sum(4 * math.prod(map(int, each.shape)) for each in tensors.values()))
            return {name: _array(each, read(each.storage)) for name, each in tensors.items()}
    except DAMAGE as error:
        raise ModelError(
            f"{path} is not a whole PyTorch checkpoint ({error}); "
            "download it again, or save the network's state_dict"
        ) from error


def _open_zip(file: BinaryIO) -> tuple[Any, Callable[[Storage], bytes]]:
    archive = zipfile.ZipFile(file)
    _check_size(sum(member.file_size for member in archive.infolist()))
    if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
        raise ValueError("it is packed as torch never packs")
    index = [name for name in archive.namelist() if name.endswith("/data.pkl")]
    if not index:
        raise ValueError("the archive has no data.pkl")
    folder = index[0].removesuffix("data.pkl")
    with archive.open(index[0]) as member:
        content, _ = unpickle(io.BytesIO(member.read(MAX_PICKLE_BYTES)))

    def read(storage: Storage) -> bytes:
        with archive.open(f"{folder}data/{storage.key}") as member:
            return member.read(min(storage.nbytes, MAX_WEIGHT_BYTES))

    return content, read


def _open_legacy(file: BinaryIO) -> tuple[Any, Callable[[Storage], bytes]]:
    head = io.BytesIO(file.read(MAX_PICKLE_BYTES))
    if not head.getvalue().startswith(pickle.PROTO) or unpickle(head)[0] != LEGACY_MAGIC:
        raise ValueError("it begins as none does")
    _version, _system, (content, storages), (keys, _) = (unpickle(head) for _ in range(4))
    _check_size(sum(storage.nbytes for storage in storages.values()))
    starts, position = {}, head.tell()
    for key in keys:
        starts[key] = position + struct.calcsize("<q")  # each storage follows its count
        position = starts[key] + storages[key].nbytes
    if position > file.seek(0, io.SEEK_END):
        raise ValueError("it is cut short")

    def read(storage: Storage) -> bytes:
        file.seek(starts[storage.key])
        return file.read(storage.nbytes)

    return content, read


def _state_of(content: Any) -> dict[str, Tensor]:
    state = content.get("state_dict", content) if isinstance(content, dict) else None
    items = state.items() if isinstance(state, dict) else ()
    tensors = {
        name: item for name, item in items if isinstance(name, str) and isinstance(item, Tensor)
    }
    if not tensors:
        raise ValueError("it has no state_dict")
    return tensors


def _check_size(size: int) -> None:
    if size > MAX_WEIGHT_BYTES:
        raise ValueError(f"it unpacks to over the limit of {MAX_WEIGHT_BYTES >> 30} GiB")


def _array(tensor: Tensor, data: bytes) -> Floats:
    dtype = np.dtype(tensor.storage.dtype)
    if min((tensor.offset, *tensor.shape, *tensor.strides)) < 0:
        raise ValueError("a tensor has an impossible shape")
    strides = [int(stride) * dtype.itemsize for stride in tensor.strides]
    # The constructor refuses a view that reaches outside its buffer, unless that is empty.
    if len(data) != tensor.storage.nbytes or (not data and all(tensor.shape)):
        raise ValueError("it is cut short")
    view = np.ndarray(tensor.shape, dtype, data, int(tensor.offset) * dtype.itemsize, strides)
    if tensor.storage.dtype == STORAGE_TYPES["BFloat16Storage"]:  # the upper half of a float32
        return (view.astype(np.uint32) << np.uint32(16)).view(np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(view, np.float32)
