"""descriptors.npy: one row of numbers for each frame."""

from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.errors import InputError
from mapnav_ros.io.limits import MAX_DESCRIPTOR_LENGTH
from mapnav_ros.io.paged import paged


def map_descriptors(path: Path, count: int) -> Floats:
    """Map the file into memory, which allocates nothing and never unpickles."""
    cure = "save a (frames, length) array of numbers with numpy.save"
    try:
        rows = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # NumPy lets the errors of Python's own parser through
        raise InputError(
            f"{path} is not a whole .npy file of plain numbers ({str(error)[:100]}); {cure}"
        ) from None
    if rows.dtype.kind not in "fiub" or rows.ndim != 2 or not rows.shape[1]:
        raise InputError(f"{path} holds {rows.dtype} in the shape {rows.shape}; {cure}")
    if len(rows) != count:
        raise InputError(f"{path} has {len(rows)} rows for {count} frames; give each frame one")
    if rows.shape[1] > MAX_DESCRIPTOR_LENGTH:
        raise InputError(
            f"{path} has rows of {rows.shape[1]} numbers, over the limit of "
            f"{MAX_DESCRIPTOR_LENGTH}; project them to fewer"
        )
    return paged(rows)


def descriptor_at(rows: Floats, index: int) -> Floats:
    """Return a row as float32 of unit length; all NaN if it is zero or holds what is no number."""
    with np.errstate(invalid="ignore", over="ignore"):
        row = rows[index].astype(np.float64)
    largest = np.abs(row).max()
    if not 0 < largest < np.inf:
        return np.full(len(row), np.nan, np.float32)
    return unit(row / largest).astype(np.float32)
