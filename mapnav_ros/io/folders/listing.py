"""From a list of stamps and poses to the frames of a drive."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError
from mapnav_ros.io.sync.jumps import find_jumps, find_jumps_in_hindsight
from mapnav_ros.io.sync.stamps import EPOCH, SECOND, StampFilter
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.settings.sources import CameraSettings

logger = logging.getLogger(__name__)

HEADING_BASELINE = 0.1  # m each way, so that noise at rest does not spin the heading


class Entry(NamedTuple):
    """A frame, but for what it shows."""

    row: int
    nanoseconds: int
    pose: Pose | None
    jumped: bool


def even_stamps(path: Path, count: int, frame_rate: float) -> list[int]:
    """Make up stamps for frames that have none."""
    if not frame_rate:
        logger.warning(
            "%s has no stamps, so its frames are taken as 1 s apart; if they are not, give "
            "--frame-rate, since the localizer's top speed depends on it",
            path,
        )
    return [round(index * SECOND / (frame_rate or 1.0)) for index in range(count)]


def list_entries(path: Path, stamps: Sequence[int], poses: Floats, teaching: bool) -> list[Entry]:
    """List the frames, given (n, 3) poses with NaN for what is unknown.

    A repeat keeps every row. A teach drive keeps those with a position and a usable stamp.
    """
    if teaching:
        rows = posed = _teachable_rows(path, stamps, poses)
    else:
        rows, posed = list(range(len(stamps))), _rows_with(poses)
    jumps, known = _jumps(posed, stamps, poses, hindsight=teaching), poses[posed]
    for piece in np.split(known, np.flatnonzero(jumps)):
        _fill_headings(piece)
    pose_of = {
        row: Pose(x, y, math.remainder(yaw, math.tau))
        for row, (x, y, yaw) in zip(posed, known.tolist(), strict=True)
    }
    breaks = {row for row, jumped in zip(posed, jumps, strict=True) if jumped}
    breaks |= {b for a, b in pairwise(rows) if stamps[b] < stamps[a]}
    if breaks:
        logger.warning(
            "%s: the pose or the clock jumps %d time(s), first at t = %.3f",
            *(path, len(breaks), stamps[min(breaks)] / SECOND),
        )
    return [Entry(row, stamps[row], pose_of.get(row), row in breaks) for row in rows]


def image_frames(
    entries: Sequence[Entry], images: Sequence[Path], camera: CameraSettings
) -> Callable[[], Iterator[Frame]]:
    """Return a source's `frames`, given each row's image file."""

    def frames() -> Iterator[Frame]:
        for row, nanoseconds, pose, jumped in entries:
            yield Frame(nanoseconds, pose, partial(_read, images[row], camera), jumped=jumped)

    return frames


def _read(path: Path, camera: CameraSettings) -> Image:
    from mapnav_ros.io.image_files import read_image_file  # descriptors need no OpenCV

    return read_image_file(path, camera)


def _teachable_rows(path: Path, stamps: Sequence[int], poses: Floats) -> list[int]:
    posed = _rows_with(poses[:, :2])
    if not posed:
        raise InputError(f"{path} gives no frame a position; a teach drive needs them")
    stamp_filter: StampFilter[int] = StampFilter()
    rows: list[int] = []
    for candidate in posed:
        for admitted, row in stamp_filter.admit(stamps[candidate] + EPOCH, candidate):
            rows[len(rows) - admitted.retracts :] = [row]
    if 2 * len(rows) < len(posed):
        raise InputError(
            f"{path}: t does not increase in {len(posed) - len(rows)} of {len(posed)} rows; "
            "sort the rows by time, give t more digits, or leave t out"
        )
    jumps = [*_jumps(rows, stamps, poses, hindsight=True), False]
    sound = [row for n, row in enumerate(rows) if not (jumps[n] and jumps[n + 1])]
    for count, reason in (
        (len(stamps) - len(posed), "no position"),
        (len(posed) - len(rows), "a stamp that is repeated or out of order"),
        (len(rows) - len(sound), "a position far from both its neighbours"),
    ):
        if count:
            logger.warning("%s: %d frame(s) left out for %s", path, count, reason)
    return sound


def _rows_with(values: Floats) -> list[int]:
    return [int(row) for row in np.flatnonzero(np.isfinite(values).all(axis=1))]


def _jumps(rows: list[int], stamps: Sequence[int], poses: Floats, hindsight: bool) -> list[bool]:
    track = [Pose(*pose) for pose in np.nan_to_num(poses[rows]).tolist()]
    seconds = [stamps[row] / SECOND for row in rows]
    return (find_jumps_in_hindsight if hindsight else find_jumps)(seconds, track)


def _fill_headings(poses: Floats) -> None:
    """Where yaw is NaN, face along the track."""
    missing = np.isnan(poses[:, 2])
    if not missing.any():
        return
    distance = travelled(poses)
    before = np.searchsorted(distance, distance - HEADING_BASELINE, side="right") - 1
    after = np.searchsorted(distance, distance + HEADING_BASELINE)
    behind, ahead = poses[before.clip(min=0), :2], poses[after.clip(max=len(poses) - 1), :2]
    # At a dead end the two coincide, and the way in is the way that the camera faces.
    chords = np.where((ahead == behind).all(axis=1)[:, None], poses[:, :2], ahead) - behind
    poses[missing, 2] = np.arctan2(chords[:, 1], chords[:, 0])[missing]
