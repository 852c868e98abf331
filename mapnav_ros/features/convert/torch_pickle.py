"""The pickle inside a PyTorch checkpoint, which says where each tensor lies.

A checkpoint is a pickle, and a pickle can name any function. Here only the names on a list
are allowed, and even those resolve to stand-ins, so no file can run code.
"""

from __future__ import annotations

import io
import pickle
import pickletools
from typing import Any, NamedTuple

import numpy as np

MAX_PICKLE_BYTES = 16 << 20
STORAGE_TYPES = {
    "FloatStorage": "<f4",
    "DoubleStorage": "<f8",
    "HalfStorage": "<f2",
    "BFloat16Storage": "<u2",
    "LongStorage": "<i8",
    "IntStorage": "<i4",
    "ShortStorage": "<i2",
    "CharStorage": "i1",
    "ByteStorage": "u1",
    "BoolStorage": "?",
}
# What training scripts save beside the weights. None of it is imported.
HARMLESS = {
    "_codecs": ("encode",),
    "__builtin__": ("bytes", "dict", "set"),
    "builtins": ("bytes", "dict", "set"),
    "argparse": ("Namespace",),
    "collections": ("Counter", "defaultdict"),
    "numpy": ("dtype", "ndarray"),
    "numpy.core.multiarray": ("scalar", "_reconstruct"),
    "torch": ("Size", "device"),
}


class Storage(NamedTuple):
    """A run of numbers in the file."""

    key: str
    dtype: str
    size: int  # in elements

    @property
    def nbytes(self) -> int:
        """Its size in bytes."""
        return self.size * np.dtype(self.dtype).itemsize


class Tensor(NamedTuple):
    """A view of a storage, measured in elements."""

    storage: Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _Table(dict[Any, Any]):
    """Stands in for an OrderedDict, whose attributes are of no use here."""

    def __setstate__(self, state: object) -> None:
        pass


class _Ignored(_Table):
    """Stands in for what is harmless, and of no use here."""

    def __init__(self, *arguments: object) -> None:
        pass


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data), encoding="latin1")
        self.storages: dict[str, Storage] = {}

    def find_class(self, module: str, name: str) -> Any:
        # Each answer is new or immutable, since a pickle can set attributes on what it gets.
        if module in ("torch", "torch.cuda") and name in STORAGE_TYPES:
            return STORAGE_TYPES[name]
        if module == "torch._utils" and name in ("_rebuild_tensor", "_rebuild_tensor_v2"):
            return lambda *fields: Tensor(*fields[:4])
        if (module, name) == ("torch._utils", "_rebuild_parameter"):
            return lambda tensor, *_: tensor
        if (module, name) == ("collections", "OrderedDict"):
            return type("StandIn", (_Table,), {})
        if name in HARMLESS.get(module.replace("._core", ".core"), ()):
            return type("StandIn", (_Ignored,), {})
        raise ValueError(f"it calls for {f'{module}.{name}'[:80]!r}, which is code, not weights")

    def persistent_load(self, identity: Any) -> Storage:
        kind, dtype, key, _device, size, *view = identity
        if kind != "storage" or dtype not in STORAGE_TYPES.values() or any(view):
            raise ValueError("it holds more than plain tensors")
        if type(size) is not int or size < 0:
            raise ValueError("a tensor has an impossible size")
        return self.storages.setdefault(key, Storage(key, dtype, size))


def unpickle(stream: io.BytesIO) -> tuple[Any, dict[str, Storage]]:
    """Read the next pickle, after a dry run: `pickle` allocates whatever a file claims to need."""
    start = stream.tell()
    for count, (opcode, argument, _) in enumerate(pickletools.genops(stream)):
        if opcode.name in ("PUT", "BINPUT", "LONG_BINPUT") and int(argument or 0) > count + 1:
            raise ValueError("its index is impossible")
        if opcode.name == "FRAME" and int(argument or 0) > MAX_PICKLE_BYTES:
            raise ValueError("its index is impossible")
    unpickler = _Unpickler(stream.getvalue()[start : stream.tell()])
    return unpickler.load(), unpickler.storages
