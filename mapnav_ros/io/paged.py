"""Reading through an array on disk without all of it ending up in memory."""

import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
