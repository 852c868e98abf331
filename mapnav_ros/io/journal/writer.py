"""The mapper's record of kept frames, which survives a kill at any moment."""

from __future__ import annotations

import dataclasses
import errno
import fcntl
import logging
import os
import shutil
import threading
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path

import cv2

from mapnav_ros.arrays import Image
from mapnav_ros.drive import Frame
from mapnav_ros.io.journal.records import (
    PREAMBLE,
    JournalError,
    Notes,
    Record,
    pack_record,
    read_records,
)
from mapnav_ros.io.sync.jumps import LONGEST_STEP, MEMORY, find_jumps
from mapnav_ros.io.sync.synchronizer import PairedFrame
from mapnav_ros.io.tf.convention import Setup
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose

__all__ = ["Journal", "JournalError"]

logger = logging.getLogger(__name__)

JPEG_QUALITY = 95
SYNC_SECONDS = 0.5
GB = 10**9
RESERVE = GB // 10  # left on the disk for the map, and for the rest of the robot
WARNING_ROOM = GB // 2  # about half a kilometre more
WARNING_SHARE = 0.8


class Journal:
    """One file, opened or resumed, with one writer. Raises JournalError.

    `from_odometry` and `notes` describe the frames that are appended next. Once the file has
    `limit` bytes, if that is set, or the disk is nearly full, it takes no more.
    """

    def __init__(self, path: Path | str, from_odometry: bool = True, frame_id: str = "") -> None:
        self.path, self.from_odometry = Path(path), from_odometry
        self.notes = Notes(Setup(frame_id))
        self.count = self.limit = 0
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
            level = Transform.from_pose(frame.pose, frame.height)
            raw = frame.raw if isinstance(frame, PairedFrame) else level
            record = pack_record(marked, raw, self.from_odometry, self.notes, jpeg)
            try:
                self._check_room(len(record))
                self._write(record)
            except OSError as error:
                raise self._failure(error) from None
            self._resumed.clear()
            self._lost_jump = False
            self.count += 1

    @property
    def size(self) -> int:
        """The file's bytes."""
        return self._end

    def warning(self) -> str:
        """Say so if recording will soon stop for want of room."""
        if self.limit and self.size > WARNING_SHARE * self.limit:
            return (
                f"the journal has {self.size / GB:.3g} of its {self.limit / GB:.3g} GB, at which "
                "recording stops; raise journal_limit, or restart the mapper once the map is built"
            )
        with suppress(OSError):
            if (free := self._free_bytes()) < WARNING_ROOM:
                return (
                    f"the journal's disk has {free / GB:.2f} GB free, and recording stops at "
                    f"{RESERVE / GB:g} GB; make room"
                )
        return ""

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
        elif os.pread(self._file.fileno(), len(PREAMBLE), 0) != PREAMBLE:
            with self.path.open("r+b") as file:  # an older version's records are valid as they are
                file.write(PREAMBLE)

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self.path.parent).free

    def _check_room(self, size: int) -> None:
        if self.limit and self.size + size > self.limit:
            raise JournalError(
                f"the journal {self.path} has reached journal_limit, {self.limit / GB:.3g} GB; "
                f"raise that to record more ({self.count} frames are kept)"
            )
        if self._free_bytes() - size < RESERVE:
            raise OSError(errno.ENOSPC, f"its disk has under {RESERVE / GB:g} GB free")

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
            and self.notes.setup.frame_id.startswith(last.frame_id)  # a long name is stored cut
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
