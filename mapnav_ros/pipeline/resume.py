"""Descriptors kept in the cache as they are made, so that an interrupted run resumes."""

from __future__ import annotations

import contextlib
import fcntl
import io
import logging
import os
import struct
import zlib
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.cache import cache_folder

logger = logging.getLogger(__name__)

BUDGET_BYTES = 1 << 30  # for the logs of earlier runs; the least recently used go first
MOST_LOGS = 200
SUFFIX = ".descriptors"
# The frame's number and stamp, the bytes of its descriptor and the rest, and their checksum.
RECORD = struct.Struct("<QqIII")


class ResumeLog:
    """An append-only file. If it is damaged, in use or cannot be written, work is just redone."""

    def __init__(self, key: str) -> None:
        self._file = _claim(key)
        self._places: dict[tuple[int, int], int] = {}
        self._writable = True
        if self._file:
            self._scan(self._file)

    def get(self, number: int, nanoseconds: int) -> tuple[Floats, bytes] | None:
        """Return a frame's descriptor and other features, if an earlier run made them."""
        place = self._places.get((number, nanoseconds))
        if self._file is None or place is None:
            return None
        self._file.seek(place)
        _, _, split, rest, checksum = RECORD.unpack(self._file.read(RECORD.size))
        body = self._file.read(split + rest)
        if _checksum(number, nanoseconds, split, body) != checksum:
            return None
        return np.frombuffer(body[:split], "<f4"), body[split:]

    def put(self, number: int, nanoseconds: int, descriptor: Floats, rest: bytes) -> None:
        """Keep a frame's descriptor and other features."""
        if self._file is None or not self._writable:
            return
        numbers = descriptor.astype("<f4").tobytes()
        checksum = _checksum(number, nanoseconds, len(numbers), numbers + rest)
        try:
            head = RECORD.pack(number, nanoseconds, len(numbers), len(rest), checksum)
            self._file.write(head + numbers + rest)
        except (OSError, struct.error) as error:
            self._writable = False
            logger.warning("cannot write the cache (%s); this run will not be resumable", error)

    def close(self) -> None:
        """Let go of the file."""
        if self._file:
            self._file.close()

    def _scan(self, file: io.FileIO) -> None:
        place, size = 0, file.seek(0, os.SEEK_END)
        while place + RECORD.size <= size:
            file.seek(place)
            number, nanoseconds, split, rest, _ = RECORD.unpack(file.read(RECORD.size))
            if split == 0 or (end := place + RECORD.size + split + rest) > size:
                break
            self._places[number, nanoseconds], place = place, end
        file.truncate(place)  # what a kill left half written


def _checksum(number: int, nanoseconds: int, split: int, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(f"{number} {nanoseconds} {split}".encode()))


def _claim(key: str) -> io.FileIO | None:
    folder = cache_folder("descriptors")
    if folder is None:
        return None
    path = folder / f"{key}{SUFFIX}"
    with contextlib.suppress(OSError), contextlib.ExitStack() as on_failure:
        file = on_failure.enter_context(path.open("a+b", buffering=0))
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        path.touch()
        on_failure.pop_all()
        return file
    return None


def prune(keys: set[str]) -> None:
    """Bring the logs of other runs within the budget."""
    folder = cache_folder("descriptors")
    others: list[tuple[float, int, Path]] = []
    for path in folder.glob(f"*{SUFFIX}") if folder else ():
        with contextlib.suppress(OSError):
            if path.stem not in keys:
                others.append((path.stat().st_mtime, path.stat().st_size, path))
    total = 0
    for rank, (_, size, path) in enumerate(sorted(others, reverse=True)):
        total += size
        if total > BUDGET_BYTES or rank >= MOST_LOGS:
            with contextlib.suppress(OSError), path.open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # spares one that is in use
                path.unlink()
