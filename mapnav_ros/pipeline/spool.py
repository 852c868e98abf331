"""Gathering a drive frame by frame, in memory while it is small and then on disk."""

from __future__ import annotations

import contextlib
import math
import os
import tempfile
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mapnav_ros.arrays import Floats
from mapnav_ros.cache import cache_folder
from mapnav_ros.drive import Drive, Frame
from mapnav_ros.errors import MapnavError
from mapnav_ros.io.paged import paged

IN_MEMORY_BYTES = 8 << 20
NO_POSE = (math.nan,) * 3


class Spool:
    """Bytes that are appended, then read as an array. Its file has no name, so none is left."""

    def __init__(self) -> None:
        folder = cache_folder("descriptors")  # /tmp is often memory
        self._folder = str(folder) if folder and os.access(folder, os.W_OK) else None
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, dir=self._folder)  # noqa: SIM115
        self.size = 0

    def append(self, data: bytes) -> None:
        """Add to the end. Raises MapnavError if the disk is full."""
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise MapnavError(
                f"cannot write descriptors in {self._folder or 'the temporary folder'}: "
                f"{error.strerror}; make room, or set MAPNAV_CACHE to a folder on another disk"
            ) from error
        self.size += len(data)

    def content(self, kind: type[np.generic], *shape: int) -> NDArray[Any]:
        """Return all that was appended, as an array. It stays valid after `close`."""
        self._file.seek(0)
        if self.size <= IN_MEMORY_BYTES:
            return np.frombuffer(bytearray(self._file.read()), kind).reshape(shape)
        return paged(np.memmap(self._file, kind, "r+", shape=shape))

    def close(self) -> None:
        """Let go of the file."""
        with contextlib.suppress(OSError):  # a full disk, which `append` has reported
            self._file.close()


class Pictures(Sequence[bytes]):
    """Pictures laid end to end, and read one at a time."""

    def __init__(self, content: NDArray[np.uint8], offsets: Sequence[int]) -> None:
        self._content, self._offsets = content, offsets

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return [self[each] for each in chosen]
        return self._content[self._offsets[chosen] : self._offsets[chosen + 1]].tobytes()


class DriveSpool:
    """A drive under construction."""

    def __init__(self, width: int) -> None:
        self.width = width  # of the descriptors; zero leaves it to the first one
        self._rows = array("d")  # stamp, x, y, yaw, jumped, height
        self._descriptors, self._pictures = Spool(), Spool()
        self._offsets = array("q", [0])

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def append(self, frame: Frame, jumped: bool, descriptor: Floats | None, picture: bytes) -> None:
        """Add a frame. One without a descriptor gets a row of NaN."""
        if descriptor is not None and not self.width:
            self.width = len(descriptor)
            for _ in range(len(self)):
                self._append_descriptor(None)
        self._append_descriptor(descriptor)
        self._pictures.append(picture)
        self._offsets.append(self._pictures.size)
        self._rows.extend((frame.stamp, *(frame.pose or NO_POSE), jumped, frame.height))

    def drive(self, name: str) -> Drive:
        """Return the drive so far."""
        rows = np.array(self._rows).reshape(-1, 6)
        pictures = self._pictures.content(np.uint8, self._pictures.size)
        return Drive(
            name=name,
            stamps=rows[:, 0].copy(),
            poses=rows[:, 1:4].copy(),
            descriptors=self._descriptors.content(np.float32, len(self), self.width),
            jumps=rows[:, 4] > 0,
            pictures=Pictures(pictures, self._offsets) if len(pictures) else (),
            heights=rows[:, 5].copy(),
        )

    def close(self) -> None:
        """Let go of the files. A drive that was returned stays valid."""
        self._descriptors.close()
        self._pictures.close()

    def _append_descriptor(self, descriptor: Floats | None) -> None:
        row = np.full(self.width, np.nan) if descriptor is None else descriptor
        self._descriptors.append(np.asarray(row, np.float32).tobytes())
