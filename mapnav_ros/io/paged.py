"""Reading through an array on disk without all of it ending up in memory."""

import math
import mmap
import os
import tempfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapnav_ros.arrays import Ints
from mapnav_ros.cache import cache_folder

RESIDENT_BYTES = 16 << 20
HUGE_PAGE = 2 << 20  # what the kernel may map for the sake of one row


class _Paged(np.ndarray):
    """Hands the pages back after every few megabytes that indexing has picked."""

    pages: mmap.mmap | None = None  # arrays computed from this one have none
    picked = 0

    def __getitem__(self, index: Any) -> Any:
        rows = np.asarray(self)[index]
        note_touched(self, max(rows.nbytes, HUGE_PAGE))
        return rows


def note_touched(array: NDArray[Any], size: int) -> None:
    """Count bytes as read or written, if the array is on disk."""
    if isinstance(array, _Paged) and array.pages is not None:
        array.picked += size
        if array.picked > RESIDENT_BYTES:
            array.pages.madvise(mmap.MADV_DONTNEED)
            array.picked = 0


def on_disk(shape: Sequence[int], dtype: str) -> NDArray[Any]:
    """Return an empty array in a file without a name, or in memory if the disk has no room."""
    try:
        with tempfile.TemporaryFile(dir=cache_folder("maps")) as file:  # /tmp is often memory
            os.posix_fallocate(file.fileno(), 0, math.prod(shape) * np.dtype(dtype).itemsize)
            return paged(np.memmap(file, dtype, "r+", shape=tuple(shape)))
    except (OSError, AttributeError):  # macOS cannot reserve the room
        return np.empty(shape, dtype)


def paged(mapped: np.memmap) -> NDArray[Any]:
    """Return the same array. Left as it is, every page once read would stay resident."""
    array = mapped.view(_Paged)
    if isinstance(mapped.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.pages = mapped.base
    return array


class Blobs(Sequence[bytes]):
    """Byte strings laid end to end, and read one at a time."""

    def __init__(self, content: NDArray[np.uint8], sizes: Sequence[int] | Ints) -> None:
        self.content, self.sizes = content, np.asarray(sizes, np.int64)
        self._offsets = np.concatenate([[0], np.cumsum(self.sizes)])

    @classmethod
    def of(cls, blobs: Sequence[bytes]) -> "Blobs":
        """Lay them end to end, unless they are already."""
        if isinstance(blobs, cls):
            return blobs
        return cls(np.frombuffer(b"".join(blobs), np.uint8), [len(blob) for blob in blobs])

    def __len__(self) -> int:
        return len(self.sizes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        return self.content[self._offsets[chosen] : self._offsets[chosen + 1]].tobytes()
