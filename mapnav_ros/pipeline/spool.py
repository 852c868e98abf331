"""Gathering a drive frame by frame, in memory while it is small and then on disk."""

from __future__ import annotations

import contextlib
import math
import os
import struct
import tempfile
from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mapnav_ros.arrays import Floats
from mapnav_ros.cache import cache_folder
from mapnav_ros.drive import Drive, Frame
from mapnav_ros.errors import MapnavError
from mapnav_ros.io.paged import Blobs, paged

IN_MEMORY_BYTES = 8 << 20
NO_POSE = (math.nan,) * 3
SIZES = struct.Struct("<4I")  # of an image's sides, and of its two JPEGs


class Extracted(NamedTuple):
    """What is kept of one frame. A part that it does not have is empty."""

    descriptor: Floats
    thumbnail: bytes = b""
    image: bytes = b""  # a grey JPEG
    patches: bytes = b""  # float16
    size: tuple[int, int] = (0, 0)  # of the camera's image

    def pack(self) -> bytes:
        """Return all but the descriptor."""
        sizes = SIZES.pack(*self.size, len(self.thumbnail), len(self.image))
        return b"".join([sizes, self.thumbnail, self.image, self.patches])

    @classmethod
    def unpack(cls, descriptor: Floats, packed: bytes) -> Extracted:
        """Undo `pack`."""
        width, height, first, second = SIZES.unpack_from(packed)
        body, end = packed[SIZES.size :], first + second
        return cls(descriptor, body[:first], body[first:end], body[end:], (width, height))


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


class BlobSpool(Spool):
    """A spool that keeps what was appended apart."""

    def __init__(self) -> None:
        super().__init__()
        self._sizes = array("q")

    def append(self, data: bytes) -> None:
        super().append(data)
        self._sizes.append(len(data))

    def blobs(self) -> Sequence[bytes]:
        """Return each blob, or none if all are empty."""
        return Blobs(self.content(np.uint8, self.size), self._sizes) if self.size else ()


class RowSpool(Spool):
    """A spool of rows of one length, which the first that is not empty decides."""

    def __init__(self, dtype: type[np.floating[Any]], width: int = 0) -> None:
        super().__init__()
        self._dtype, self.width, self._count = dtype, width, 0

    def append(self, data: bytes) -> None:
        """Add a row. An empty one is filled with NaN."""
        if data and not self.width:
            self.width = len(data) // np.dtype(self._dtype).itemsize
            for _ in range(self._count):
                super().append(self._blank())
        super().append(data or self._blank())
        self._count += 1

    def rows(self, *shape: int) -> Floats:
        """Return the rows, each in a shape whose last side follows from its length."""
        return self.content(self._dtype, self._count, *shape, self.width // math.prod(shape))

    def _blank(self) -> bytes:
        return np.full(self.width, np.nan, self._dtype).tobytes()


class DriveSpool:
    """A drive under construction. A `width` of zero leaves it to the first descriptor."""

    def __init__(self, width: int, cell_centres: Floats | None) -> None:
        self._cell_centres = cell_centres
        self._rows = array("d")  # stamp, x, y, yaw, jumped, height
        self._descriptors, self._patches = RowSpool(np.float32, width), RowSpool(np.float16)
        self._thumbnails, self._images = BlobSpool(), BlobSpool()

    def __len__(self) -> int:
        return len(self._rows) // 6

    @property
    def width(self) -> int:
        """The length of the descriptors."""
        return self._descriptors.width

    def append(self, frame: Frame, jumped: bool, extracted: Extracted | None) -> None:
        """Add a frame. One without features gets rows of NaN."""
        extracted = extracted or Extracted(np.empty(0))
        self._descriptors.append(np.asarray(extracted.descriptor, np.float32).tobytes())
        self._patches.append(extracted.patches)
        self._thumbnails.append(extracted.thumbnail)
        self._images.append(extracted.image)
        self._rows.extend((frame.stamp, *(frame.pose or NO_POSE), jumped, frame.height))

    def drive(self, name: str) -> Drive:
        """Return the drive so far."""
        rows = np.array(self._rows).reshape(-1, 6)
        grid = self._cell_centres if self._patches.width else None
        return Drive(
            name=name,
            stamps=rows[:, 0].copy(),
            poses=rows[:, 1:4].copy(),
            descriptors=self._descriptors.rows(),
            jumps=rows[:, 4] > 0,
            pictures=self._thumbnails.blobs(),
            heights=rows[:, 5].copy(),
            images=self._images.blobs(),
            patches=None if grid is None else self._patches.rows(*grid.shape[:2]),
            cell_centres=grid,
        )

    def close(self) -> None:
        """Let go of the files. A drive that was returned stays valid."""
        for spool in (self._descriptors, self._patches, self._thumbnails, self._images):
            spool.close()
