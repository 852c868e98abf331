"""The frames that a map is built from: checked, and under one numbering."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.errors import MappingError
from mapnav_ros.landmark_map import LandmarkMap, on_same_level
from mapnav_ros.mapping.levels import drive_heights
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.quantization import dequantize
from mapnav_ros.settings.mapping import HEIGHT_DRIFT

BASE = -1  # stands for the map being extended, where a drive's index is expected
BATCH = 512  # descriptors held at once
STACKED = 16  # landmarks looked through, nearest first, for one on a frame's own level

FARTHEST = 1e9  # m from the origin: far beyond any UTM or Earth-centred coordinate


@dataclass(frozen=True, eq=False)
class Frames:
    """The landmarks of the map being extended, then each drive's frames: n rows in all."""

    drives: Sequence[Drive]
    base: LandmarkMap | None
    starts: Ints  # (drives + 1,) the first row of each drive, and n
    poses: Floats  # (n, 3)
    stamps: Floats  # (n,)
    jumps: Bools  # (n,) true where a row does not continue from the one before
    heights: Floats  # (n, 2) as in `LandmarkMap`

    @classmethod
    def of(
        cls,
        drives: Sequence[Drive],
        base: LandmarkMap | None = None,
        height_drift: float = HEIGHT_DRIFT,
    ) -> Frames:
        """Number the rows. No descriptor is copied."""
        parts: list[Drive | LandmarkMap] = [base, *drives] if base else [*drives]
        old = len(base) if base else 0
        starts = np.cumsum([old, *map(len, drives)])
        jumps = np.concatenate([np.ones(old, bool), *(drive.jumps for drive in drives)])
        jumps[starts[:-1]] = True
        poses = np.concatenate([part.poses for part in parts], dtype=float)
        stamps = np.concatenate([part.stamps for part in parts], dtype=float)
        heights = np.concatenate(
            [base_heights(base), *(drive_heights(d, height_drift) for d in drives)]
        )
        _inherit_drift(heights, poses, old + np.flatnonzero(jumps[old:]))
        return cls(drives, base, starts, poses, stamps, jumps.astype(bool), heights)

    def __len__(self) -> int:
        return len(self.poses)

    @property
    def old(self) -> int:
        """How many of the rows are landmarks of the map being extended."""
        return int(self.starts[0])

    @property
    def positions(self) -> Floats:
        """(n, 2) x, y."""
        return self.poses[:, :2]

    @cached_property
    def steps(self) -> Floats:
        """(n,) metres from the row before, or zero after a jump."""
        return np.where(self.jumps, 0.0, distances(self.poses, np.roll(self.poses, 1, axis=0)))

    def drive_of(self, rows: Ints) -> Ints:
        """Return each row's drive, or BASE."""
        return np.searchsorted(self.starts, rows, "right") - 1

    def row_of(self, drives: Ints, frames: Ints) -> Ints:
        """Return the row of each frame of a drive, or landmark of BASE."""
        return np.where(drives == BASE, 0, self.starts[drives]) + frames

    def same_level(self, rows: Ints | list[int], others: Ints | int) -> Bools:
        """Tell whether each row is on the level of its other. The arrays broadcast."""
        return on_same_level(self.heights[rows], self.heights[others])

    def nearest(self, landmarks: Ints, rows: Ints) -> Ints:
        """For each row, return the index into `landmarks` of the nearest on its own level."""
        ranks = range(1, min(STACKED, len(landmarks)) + 1)
        near = KDTree(self.positions[landmarks]).query(self.positions[rows], ranks)[1]
        first = self.same_level(landmarks[near], rows[..., None]).argmax(axis=-1)
        return np.take_along_axis(near, first[..., None], axis=-1)[..., 0]

    def descriptors(self, rows: Ints) -> Floats:
        """Return the unit descriptors (len(rows), d)."""
        owners = self.drive_of(rows)
        found = np.empty((len(rows), self.drives[0].descriptors.shape[1]), np.float32)
        for owner in np.unique(owners):
            mine = owners == owner
            if self.base and owner == BASE:
                found[mine] = _uncentred(self.base, rows[mine])
            else:
                found[mine] = self.drives[owner].descriptors[rows[mine] - self.starts[owner]]
        return found

    def feature_distances(self, rows: Ints, others: Ints) -> Floats:
        """Return the Euclidean distance between the descriptors of each row and its other."""
        distances = np.empty(len(rows))
        for part in batches(len(rows)):
            gaps = self.descriptors(rows[part]) - self.descriptors(others[part])
            distances[part] = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        return distances

    def picture(self, row: int) -> bytes:
        """Return the row's JPEG, which is empty if it has none."""
        owner = int(np.searchsorted(self.starts, row, "right")) - 1
        if self.base and owner == BASE:
            return self.base.pictures[row] if len(self.base.pictures) else b""
        pictures = self.drives[owner].pictures
        return pictures[int(row - self.starts[owner])] if len(pictures) else b""


def base_heights(base: LandmarkMap | None) -> Floats:
    """Return the heights (m, 2) of the map being extended, or NaN if it has none."""
    if base and base.heights is not None:
        return base.heights.astype(float)
    return np.full((len(base) if base else 0, 2), np.nan)


def _inherit_drift(heights: Floats, poses: Floats, starts: Ints) -> None:
    """Each segment begins with the drift that z had at the nearest earlier row, in space."""
    points = np.column_stack([poses[:, :2], heights[:, 0]])
    for start, stop in zip(starts, [*starts[1:], len(poses)], strict=True):
        apart = np.linalg.norm(points[:start] - points[start], axis=1)
        if np.isfinite(apart).any():
            z, level = heights[np.nanargmin(apart)]
            heights[start:stop, 1] += level - z


def batches(count: int, size: int = BATCH) -> list[slice]:
    """Split range(count), so that memory does not grow with the drive."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def distances(first: Floats, second: Floats) -> Floats:
    """Return the straight distances between poses or positions, row by row."""
    return np.hypot(first[..., 0] - second[..., 0], first[..., 1] - second[..., 1])


def _uncentred(base: LandmarkMap, landmarks: Ints) -> Floats:
    """Quantizing keeps a direction from the mean: go that way as far as the unit sphere."""
    mean, directions = base.views.mean, dequantize(base.views.descriptors[landmarks])
    along = directions @ mean
    reach = np.sqrt(np.maximum(along**2 + 1 - mean @ mean, 0)) - along
    return mean + reach[:, None] * directions


def check_drives(
    drives: Sequence[Drive], model: ModelSpec | None, base: LandmarkMap | None
) -> None:
    """Raise MappingError for drives that are empty, unposed, or described by different models."""
    if not drives:
        raise MappingError("there is no drive to map; name at least one")
    for drive in drives:
        if not len(drive):
            raise MappingError(f"{drive.name} has no usable frame; record it again or leave it out")
        usable = (np.abs(drive.poses) < FARTHEST).all(axis=1) & np.isfinite(drive.stamps)
        for part in batches(len(drive)):
            usable[part] &= np.isfinite(drive.descriptors[part].sum(axis=1))
        if not usable.all():
            raise MappingError(
                f"frame {np.argmin(usable)} of {drive.name} has a pose, stamp or descriptor that "
                "is missing or out of range; remove that frame"
            )

    widths = {drive.descriptors.shape[1]: drive.name for drive in drives}
    if base:
        widths[len(base.views.mean)] = "the map"
    if len(widths) > 1:
        found = " and ".join(f"{width} in {name}" for width, name in widths.items())
        raise MappingError(f"descriptors differ in length: {found}; describe all with one model")
    if base and base.model and model and model.digest != base.model.digest:
        raise MappingError(
            f"the map was made with the model {base.model.name}, not {model.name}; "
            "extend it with its own model"
        )
