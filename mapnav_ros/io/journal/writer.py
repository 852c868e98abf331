"""The mapper's record of kept frames, which survives a kill at any moment."""

from __future__ import annotations

import dataclasses
import fcntl
import logging
import os
import threading
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path

import cv2

from mapnav_ros.arrays import Image
from mapnav_ros.drive import Frame
from mapnav_ros.io.journal.records import PREAMBLE, JournalError, Record, pack_record, read_records
from mapnav_ros.io.sync.jumps import LONGEST_STEP, MEMORY, find_jumps
from mapnav_ros.pose import Pose

__all__ = ["Journal", "JournalError"]

logger = logging.getLogger(__name__)

JPEG_QUALITY = 95
SYNC_SECONDS = 0.5


class Journal:
    """One file, opened or resumed, with one writer. Raises JournalError.

    `from_odometry` and `frame_id` describe the poses that are appended next.
    """

    def __init__(self, path: Path | str, from_odometry: bool = True, frame_id: str = "") -> None:
        self.path, self.from_odometry, self.frame_id = Path(path), from_odometry, frame_id
        self.count = 0
        self._resumed: deque[Record] = deque(maxlen=MEMORY)
        self._lost_jump = False
        self._lock, self._closing = threading.Lock(), threading.Event()
        with ExitStack() as on_failure:
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._file = on_failure.enter_context(self.path.open("a+b", buffering=0))
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._resume()
            except BlockingIOError:
                raise JournalError(
                    f"another mapper is writing the journal {path}; stop it, or use another path"
                ) from None
            except OSError as error:
                raise self._failure(error) from None
            on_failure.pop_all()
        self._syncer = threading.Thread(target=self._sync, name="journal sync", daemon=True)
        self._syncer.start()

    def __enter__(self) -> Journal:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def append(self, frame: Frame, image: Image) -> None:
        """Add a frame that has a pose. After a failure the journal is as it was, and usable."""
        if frame.pose is None:
            raise ValueError("only frames with a pose can be journalled")
        samples = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_RGB2BGR)
        jpeg = cv2.imencode(".jpg", samples, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1].tobytes()
        with self._lock:
            if self._file.closed:
                raise JournalError(f"the journal {self.path} is closed")
            self._lost_jump |= frame.jumped or not self._continues(frame.stamp, frame.pose)
            marked = dataclasses.replace(frame, jumped=self._lost_jump)
            try:
                self._write(
                    pack_record(marked, frame.pose, self.from_odometry, self.frame_id, jpeg)
                )
            except OSError as error:
                raise self._failure(error) from None
            self._resumed.clear()
            self._lost_jump = False
            self.count += 1

    def close(self) -> None:
        """Put everything on the disk and let another writer in."""
        self._closing.set()
        self._syncer.join()
        with self._lock:
            self._file.close()

    def _resume(self) -> None:
        for record in read_records(self._file):
            self._resumed.append(record)
            self.count += 1
        self._end = self._resumed[-1].start + self._resumed[-1].size if self._resumed else 0
        self._file.truncate(self._end)  # the torn tail, if there is one
        if not self._end:
            self._write(PREAMBLE)

    def _continues(self, stamp: float, pose: Pose) -> bool:
        """Tell whether a frame can follow the last one of an earlier mapper, if it is the first."""
        if not self._resumed:
            return True
        stamps = [*(record.nanoseconds / 1e9 for record in self._resumed), stamp]
        poses = [*(record.pose for record in self._resumed), pose]
        last = self._resumed[-1]
        return (
            0 < stamps[-1] - stamps[-2] <= LONGEST_STEP
            and last.from_odometry == self.from_odometry
            and self.frame_id.startswith(last.frame_id)  # a long name is stored cut
            and not find_jumps(stamps, poses)[-1]
        )

    def _write(self, data: bytes) -> None:
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except BaseException:
            with suppress(OSError):
                self._file.truncate(self._end)
            raise
        self._end += len(data)

    def _sync(self) -> None:
        """Guard against a power cut, in a thread of its own because a slow card may stall."""
        synced, closing = 0, False
        while not closing:
            closing = self._closing.wait(SYNC_SECONDS)
            if synced != self._end:
                synced = self._end
                try:
                    os.fsync(self._file.fileno())
                except OSError as error:
                    logger.warning("%s", self._failure(error))

    def _failure(self, error: OSError) -> JournalError:
        return JournalError(
            f"cannot write the journal {self.path}: {error.strerror}; make room or use another "
            f"path ({self.count} frames are kept)"
        )
