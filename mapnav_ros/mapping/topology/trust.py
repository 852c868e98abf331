"""When two passes whose poses meet may be believed to share their ground."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.arrays import Ints
from mapnav_ros.mapping.frames import BATCH, Frames
from mapnav_ros.mapping.scale import Scale
from mapnav_ros.mapping.topology.ground import Ground
from mapnav_ros.pose import wrap

DRIFT = 0.04  # the error that odometry may gather, as a share of the distance driven
FEWEST_OVERLAPS = 3  # frames, to judge whether poses kept their origin over a jump
ALIKE = 0.75  # views of one place are at most this share as far apart as unrelated views
ALIGNED = math.radians(20)


@dataclass(frozen=True, eq=False)
class Trust:
    """What is known of the poses' errors."""

    horizon: float  # m of driving within which poses can be compared; infinite without drift
    matches: dict[int, int]  # for a row, an earlier one that was seen to show the same place
    drive: list[int]  # of each row
    origin: list[int]  # of each row; within a drive, a jump may have moved the poses' origin

    def among(
        self, older: list[int], row: int, ground: Ground, at: int | None, moved: float = 0.0
    ) -> list[int]:
        """Return the older rows whose poses can be compared with `row`, `moved` on from `at`."""
        if not older:
            return []
        if math.isinf(self.horizon):
            drive, origin = self.drive[row], self.origin[row]
            return [old for old in older if self.drive[old] != drive or self.origin[old] == origin]
        found: list[int] = []
        for reached in () if at is None else ground.around(at, self.horizon - moved):
            if reached in older:
                found.append(reached)
                if len(found) == len(older):
                    break
        return found


def trust_poses(frames: Frames, pieces: Sequence[Ints], scale: Scale) -> Trust:
    """Believe the poses, but across a jump only if the views agree with them."""
    drive = frames.drive_of(np.arange(len(frames)))
    origin = np.cumsum(frames.jumps)
    kept = np.concatenate(pieces)
    for rows in np.split(kept, np.flatnonzero(np.diff(drive[kept])) + 1):
        runs = np.split(rows, np.flatnonzero(np.diff(origin[rows])) + 1)
        before = len(runs[0])
        for run in runs[1:]:
            if (older := _same_origin(frames, run, rows[:before], scale)) is not None:
                origin[run] = origin[older]
            before += len(run)
    return Trust(math.inf, {}, drive.tolist(), origin.tolist())


def trust_sight(frames: Frames, pieces: Sequence[Ints], scale: Scale, matches: Ints) -> Trust:
    """Believe the matches (k, 2) of rows, and the poses only as far as they cannot have drifted."""
    kept = np.concatenate([np.arange(frames.old), *pieces])
    nearest = kept[np.maximum(np.searchsorted(kept, matches, "right") - 1, 0)]
    earlier, later = nearest.min(axis=1), nearest.max(axis=1)
    order = np.argsort(-earlier)  # so that the earliest is the one that stays
    pairs = dict(zip(later[order].tolist(), earlier[order].tolist(), strict=True))
    return Trust(scale.width / DRIFT, pairs, [], [])


def _same_origin(frames: Frames, run: Ints, before: Ints, scale: Scale) -> int | None:
    """Return a row from `before` the jump, if `run` looks like it where their poses overlap."""
    run = run[:: math.ceil(len(run) / BATCH)]
    _, nearest = KDTree(frames.positions[before]).query(
        frames.positions[run], distance_upper_bound=2 * scale.width
    )
    run, older = run[nearest < len(before)], before[nearest[nearest < len(before)]]
    aligned = np.abs(wrap(frames.poses[run, 2] - frames.poses[older, 2])) <= ALIGNED
    run, older = run[aligned], older[aligned]
    if len(np.unique(older)) < FEWEST_OVERLAPS:
        return None
    unrelated = before[np.linspace(len(before) - 1, 0, len(run)).astype(int)]
    apart = [np.median(frames.feature_distances(run, rows)) for rows in (older, unrelated)]
    return int(older[len(older) // 2]) if apart[0] <= ALIKE * apart[1] else None
