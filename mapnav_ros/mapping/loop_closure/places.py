"""Drives thinned to evenly spaced places, each with a normalized descriptor."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Bools, Floats, Ints, unit
from mapnav_ros.drive import Drive
from mapnav_ros.geometry import between
from mapnav_ros.landmark_map import LandmarkMap, on_same_level
from mapnav_ros.mapping.frames import BASE, base_heights, batches
from mapnav_ros.mapping.levels import drive_heights
from mapnav_ros.pose import travelled
from mapnav_ros.quantization import Quantized, dequantize, quantize
from mapnav_ros.settings.mapping import HEIGHT_DRIFT

TURN = 0.3  # rad: turning this far makes a new place, as moving by the spacing does
LOOP_YAW_NOISE = 0.15  # rad: the deviation in heading between two places that look the same

SAMPLES = 200  # frames of a drive at which the decay of similarity is measured
LAGS = 1.25 ** np.arange(28)  # in frames' steps
PLACES_PER_VIEW = 3  # in the distance over which similarity halves, or at most between landmarks
SMALLEST = 0.05  # m: below this, movement is the jitter of a pose

NORMALIZATION_WINDOW = 8  # places either side, whose mean view is taken from a place's own
BLEND = (-0.375, -0.125, 0.125, 0.375)  # where frames are averaged, in places from the place
WHITENING_SAMPLE = 512  # places
MAX_VARIANCE = 3.0  # times the mean variance, to which larger principal components shrink


@dataclass(frozen=True, eq=False)
class Places:
    """The p places: the landmarks of the base map first, then each drive's in order.

    A segment is a run of places with unbroken odometry. The base map is one segment.
    """

    spacing: float  # m
    landmark_span: float  # the number of places that a landmark stands for: from 1 to 3
    drives: Ints  # (p,) index of the drive, or BASE
    frames: Ints  # (p,) frame of that drive, or landmark id
    segments: Ints  # (p,)
    poses: Floats  # (p, 3), with headings that do not wrap along a segment
    along: Floats  # (p,) m driven forwards, less those in reverse; zero in the base map
    heights: Floats  # (p, 2) as in `LandmarkMap`, each segment's from its own origin
    descriptors: Quantized  # (p, d) locally normalized, then whitened

    def __len__(self) -> int:
        return len(self.frames)

    @cached_property
    def has_levels(self) -> bool:
        """Whether any two places may lie on different levels."""
        return not on_same_level(np.fmin.reduce(self.heights), np.fmax.reduce(self.heights))

    def spans(self, these: Ints) -> Floats:
        """Return the length of route that each place stands for, in spacings."""
        return np.where(self.drives[these] == BASE, self.landmark_span, 1.0)

    def segment_of(self, place: int) -> Ints:
        """Return the places of the segment that holds `place`."""
        start, stop = np.searchsorted(self.segments, self.segments[place] + np.arange(2))
        return np.arange(start, stop)

    def similarity(self, these: Ints, those: Ints) -> Floats:
        """Return the cosine between the descriptors of each pair of places."""
        return np.einsum(
            "ij,ij->i", dequantize(self.descriptors[these]), dequantize(self.descriptors[those])
        )

    def within(self, these: Ints, those: Ints, spacings: float) -> Bools:
        """Tell which pairs lie this close together on one pass. The arrays broadcast."""
        reach = spacings * self.spacing
        gaps = self.poses[these, :2] - self.poses[those, :2]
        return (
            (self.segments[these] == self.segments[those])
            & (np.abs(self.along[these] - self.along[those]) <= reach)
            & (np.hypot(gaps[..., 0], gaps[..., 1]) <= reach)
        )


def find_places(
    drives: Sequence[Drive], base: LandmarkMap | None, height_drift: float = HEIGHT_DRIFT
) -> Places:
    """Thin the drives, so that neither speed nor frame rate changes a sequence's score."""
    spacing = place_spacing(drives, base)
    parts: list[tuple[Ints, Ints, Floats, Floats, Quantized]] = []
    if base is not None:
        ids, normalized = np.arange(len(base)), landmark_descriptors(base, spacing)
        parts.append((np.full(len(base), BASE), ids, base.poses, np.zeros(len(base)), normalized))
    for index, drive in enumerate(drives):
        for segment in segments_of(drive):
            frames = segment.start + _subsample(drive.poses[segment], spacing)
            poses = unwrapped(drive.poses[segment])[frames - segment.start]
            normalized = normalized_descriptors(drive.descriptors, frames)
            parts.append((np.full(len(frames), index), frames, poses, _along(poses), normalized))
    owners, frames, poses, along, normalized = map(np.concatenate, zip(*parts, strict=True))
    segments = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    span = max(_base_spacing(base) / spacing, 1.0)
    own = (drive_heights(d, height_drift)[frames[owners == i]] for i, d in enumerate(drives))
    heights = np.concatenate([base_heights(base), *own])
    return Places(
        spacing, span, owners, frames, segments, poses, along, heights, whiten_common(normalized)
    )


def segments_of(drive: Drive) -> list[slice]:
    """Return the runs of frames between jumps."""
    cuts = {0, *np.flatnonzero(drive.jumps).tolist(), len(drive)}
    return [slice(start, stop) for start, stop in pairwise(sorted(cuts))]


def unwrapped(poses: Floats) -> Floats:
    """Return consecutive poses with headings that count whole turns."""
    return np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])]).astype(float)


def _subsample(poses: Floats, spacing: float) -> Ints:
    rows = poses.tolist()
    half_steps = (np.diff(travelled(poses), prepend=0) / 2).tolist()  # to round to the nearest
    kept = [0]
    for frame, (x, y, yaw) in enumerate(rows):
        last_x, last_y, last_yaw = rows[kept[-1]]
        turned = abs(math.remainder(yaw - last_yaw, math.tau))
        if math.hypot(x - last_x, y - last_y) + half_steps[frame] >= spacing or turned >= TURN:
            kept.append(frame)
    return np.array(kept)


def _along(poses: Floats) -> Floats:
    ahead, left, _ = between(poses[:-1], poses[1:]).T
    signs = np.where(-ahead > np.abs(left), -1, 1)
    return np.concatenate([[0.0], np.cumsum(signs * np.hypot(ahead, left))])


def place_spacing(drives: Sequence[Drive], base: LandmarkMap | None) -> float:
    """Return the distance in metres between places, which the frame rate hardly changes."""
    return max(SMALLEST, _base_spacing(base) / PLACES_PER_VIEW, *map(_drive_spacing, drives))


def _base_spacing(base: LandmarkMap | None) -> float:
    return base.spacing if base and base.edges.driven.any() else 0.0


def _drive_spacing(drive: Drive) -> float:
    steps = np.linalg.norm(np.diff(drive.positions, axis=0), axis=1) * ~drive.jumps[1:]
    along = np.concatenate([[0.0], np.cumsum(steps)])
    if along[-1] == 0:
        return 0.0
    # Sampling by distance leaves out the time spent standing still.
    frames = np.searchsorted(along, (np.arange(SAMPLES) + 0.5) / SAMPLES * along[-1]) - 1
    step = float(np.median(steps[frames]))
    mean = drive.descriptors[frames].mean(axis=0)
    here = unit(drive.descriptors[frames] - mean)

    def similarity(distance: float) -> Floats:
        later = np.searchsorted(along, along[frames] + distance - step / 2).clip(max=len(steps))
        return np.median(np.einsum("ij,ij->i", here, unit(drive.descriptors[later] - mean)))

    half = similarity(step) / 2
    half_distance = next((lag * step for lag in LAGS if similarity(lag * step) <= half), step)
    return max(step, half_distance / PLACES_PER_VIEW)


def normalized_descriptors(descriptors: Floats, frames: Ints) -> Quantized:
    """Return the descriptors at `frames` of one segment, each less the mean of its neighbours.

    This local normalization removes the light, the season and the kind of street.
    """
    index = np.arange(len(frames))
    # Two passes seldom put their places at the same spots, so each stands for its whole step.
    blends = np.rint(np.interp(index[:, None] + BLEND, index, frames)).astype(int)
    normalized = []
    for block in blocks(index):
        rows = index[max(block[0] - NORMALIZATION_WINDOW, 0) : block[-1] + NORMALIZATION_WINDOW + 1]
        views = np.asarray(descriptors[blends[rows]], np.float32).mean(axis=1)
        near = sparse.csr_matrix(np.abs(block[:, None] - rows) <= NORMALIZATION_WINDOW)
        normalized.append(quantize(views[block - rows[0]], _averages(near) @ views))
    return np.concatenate(normalized)


def landmark_descriptors(base: LandmarkMap, spacing: float) -> Quantized:
    """Return the normalized descriptors of a map's landmarks, each from the mean of its views."""
    count, shown = len(base), base.views.landmarks
    pairs = cKDTree(base.positions).query_pairs(
        NORMALIZATION_WINDOW * spacing, output_type="ndarray"
    )
    pairs = pairs[np.cos(base.poses[pairs[:, 0], 2] - base.poses[pairs[:, 1], 2]) > 0]
    pairs = np.concatenate([pairs, base.edges.ends[base.edges.driven]])
    near = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    own = _averages(sparse.csr_matrix((np.ones(len(shown)), (shown, np.arange(len(shown))))))
    around = _averages((near + near.T + sparse.identity(count)) > 0) @ own
    normalized = []
    for block in blocks(np.arange(count)):
        used = np.unique(around[block].indices)
        views = dequantize(base.views.descriptors[used])
        normalized.append(quantize(own[block][:, used] @ views, around[block][:, used] @ views))
    return np.concatenate(normalized)


def whiten_common(normalized: Quantized) -> Quantized:
    """Partial PCA whitening: shrink what many places share, such as a row of doors."""
    sample = dequantize(normalized[:: -(-len(normalized) // WHITENING_SAMPLE)])
    variances, vectors = np.linalg.eigh(sample @ sample.T)
    ceiling = MAX_VARIANCE * variances.sum() / min(sample.shape)
    common = variances > ceiling
    components = (vectors[:, common] / np.sqrt(variances[common])).T @ sample
    excess = 1 - np.sqrt(ceiling / variances[common])
    decoded = (dequantize(normalized[block]) for block in blocks(np.arange(len(normalized))))
    return np.concatenate(
        [quantize(rows, (rows @ components.T * excess) @ components) for rows in decoded]
    )


def blocks(indices: Ints) -> Iterator[Ints]:
    """Yield the indices in runs whose descriptors fit in a few megabytes."""
    return (indices[part] for part in batches(len(indices)))


def _averages(members: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the matrix that averages, for each row, the columns set in it."""
    members = members.astype(np.float32)
    return (sparse.diags(1 / np.asarray(members.sum(axis=1)).ravel()) @ members).tocsr()
