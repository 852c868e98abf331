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
from mapnav_ros.io.sync.jumps import describe_jump, find_jumps, find_jumps_in_hindsight, list_jumps
from mapnav_ros.io.sync.pose_track import poses_at
from mapnav_ros.io.sync.stamps import EPOCH, SECOND, StampFilter
from mapnav_ros.io.tf.motion import headings_along
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import CameraSettings

logger = logging.getLogger(__name__)

HEADING_BASELINE = 0.1  # m each way, so that noise at rest does not spin the heading


class Entry(NamedTuple):
    """A frame, but for what it shows."""

    row: int
    nanoseconds: int
    pose: Pose | None
    jumped: bool
    height: float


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
    """List the frames, given (n, 4) x, y, yaw and height, with NaN for what is unknown.

    A repeat keeps every row. A teach drive keeps those with a position and a usable stamp.
    """
    if teaching:
        rows = posed = _teachable_rows(path, stamps, poses)
    else:
        rows, posed = list(range(len(stamps))), _rows_with(poses[:, :3])
    jumps, known = _jumps(posed, stamps, poses, hindsight=teaching), poses[posed]
    for segment in np.split(known, np.flatnonzero(jumps)):
        if (missing := np.isnan(segment[:, 2])).any():
            segment[missing, 2] = headings_along(segment[:, :2], HEADING_BASELINE)[missing]
    pose_of = {
        row: Pose(x, y, math.remainder(yaw, math.tau))
        for row, (x, y, yaw, _) in zip(posed, known.tolist(), strict=True)
    }
    # Each row that does not continue, with the row that it was expected to continue from.
    breaks = {b: a for (a, b), jumped in zip(pairwise(posed), jumps[1:], strict=True) if jumped}
    breaks |= {b: a for a, b in pairwise(rows) if stamps[b] < stamps[a]}
    named = [
        describe_jump(
            stamps[b] / SECOND, (stamps[b] - stamps[a]) / SECOND, pose_of.get(a), pose_of.get(b)
        )
        for b, a in sorted(breaks.items())
    ]
    if named:
        logger.warning("%s: %s", path, list_jumps(named))
    measured = _rows_with(poses[:, 3:]) or [0]
    heights = np.nan_to_num(np.interp(rows, measured, poses[measured, 3])).tolist()
    return [
        Entry(row, stamps[row], pose_of.get(row), row in breaks, height)
        for row, height in zip(rows, heights, strict=True)
    ]


def retime(stamps: Sequence[int], poses: Floats, offset: float) -> tuple[Sequence[int], Floats]:
    """Add `offset` seconds to the frames' stamps, and give each the pose at its new stamp."""
    if not offset:
        return stamps, poses
    shifted = [stamp + round(offset * SECOND) for stamp in stamps]
    return shifted, poses_at(shifted, stamps, poses)


def image_frames(
    entries: Sequence[Entry], images: Sequence[Path], camera: CameraSettings
) -> Callable[[], Iterator[Frame]]:
    """Return a source's `frames`, given each row's image file."""

    def frames() -> Iterator[Frame]:
        for row, nanoseconds, pose, jumped, height in entries:
            read_image = partial(_read, images[row], camera)
            yield Frame(nanoseconds, pose, read_image, jumped=jumped, height=height)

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
    track = [Pose(*pose) for pose in np.nan_to_num(poses[rows, :3]).tolist()]
    seconds = [stamps[row] / SECOND for row in rows]
    return (find_jumps_in_hindsight if hindsight else find_jumps)(seconds, track)
