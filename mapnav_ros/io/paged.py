"""Reading through an array on disk without all of it ending up in memory."""

import mmap
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapnav_ros.arrays import Ints

RESIDENT_BYTES = 8 << 20


class _Paged(np.ndarray):
    """Hands the pages back after every few megabytes that indexing has picked."""

    pages: mmap.mmap | None = None  # arrays computed from this one have none
    picked = 0

    def __getitem__(self, index: Any) -> Any:
        rows = np.asarray(self)[index]
        self.picked += rows.nbytes
        if self.pages is not None and self.picked > RESIDENT_BYTES:
            self.pages.madvise(mmap.MADV_DONTNEED)
            self.picked = 0
        return rows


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

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        return self.content[self._offsets[chosen] : self._offsets[chosen + 1]].tobytes()
