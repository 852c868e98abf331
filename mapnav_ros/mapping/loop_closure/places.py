"""Drives thinned to evenly spaced places, each with what sets its view apart."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Bools, Floats, Ints, unit
from mapnav_ros.drive import Drive
from mapnav_ros.geometry import between
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.frames import BASE
from mapnav_ros.pose import travelled
from mapnav_ros.quantization import Quantized, dequantize, quantize

TURN = 0.3  # rad: turning this far makes a new place, as moving by the spacing does

SAMPLES = 200  # frames of a drive at which the fading of its view is measured
LAGS = 1.25 ** np.arange(28)  # in frames' steps
PLACES_PER_SIGHT = 3  # within the distance over which a view half fades
PLACES_PER_EDGE = 3  # at most, between the landmarks of a map
SMALLEST = 0.05  # m: below this, movement is the jitter of a pose

SURROUNDINGS = 8  # places either side, whose mean view is taken from a place's own
BLEND = (-0.375, -0.125, 0.125, 0.375)  # where frames are averaged, in places from the place
PATTERN_SAMPLE = 512  # places
COMMON = 3.0  # times the mean variance, above which a direction is a pattern of the site
BLOCK = 512  # descriptors handled at once


@dataclass(frozen=True, eq=False)
class Places:
    """The p places: the landmarks of the base map first, then each drive's in order.

    A piece is a run of places with unbroken odometry. The base map is one piece.
    """

    spacing: float  # m
    landmark_span: float  # the number of places that a landmark stands for: from 1 to 3
    drives: Ints  # (p,) index of the drive, or BASE
    frames: Ints  # (p,) frame of that drive, or landmark id
    pieces: Ints  # (p,)
    poses: Floats  # (p, 3), with headings that do not wrap along a piece
    along: Floats  # (p,) m driven forwards, less those in reverse; zero in the base map
    looks: Quantized  # (p, d) what sets each view apart

    def __len__(self) -> int:
        return len(self.frames)

    def spans(self, these: Ints) -> Floats:
        """Return the length of route that each place stands for, in spacings."""
        return np.where(self.drives[these] == BASE, self.landmark_span, 1.0)

    def piece_of(self, place: int) -> Ints:
        """Return the places of the piece that holds `place`."""
        start, stop = np.searchsorted(self.pieces, self.pieces[place] + np.arange(2))
        return np.arange(start, stop)

    def likeness(self, these: Ints, those: Ints) -> Floats:
        """Return the cosine between the looks of each pair of places."""
        return np.einsum("ij,ij->i", dequantize(self.looks[these]), dequantize(self.looks[those]))

    def within(self, these: Ints, those: Ints, spacings: float) -> Bools:
        """Tell which pairs lie this close together on one pass. The arrays broadcast."""
        reach = spacings * self.spacing
        gaps = self.poses[these, :2] - self.poses[those, :2]
        return (
            (self.pieces[these] == self.pieces[those])
            & (np.abs(self.along[these] - self.along[those]) <= reach)
            & (np.hypot(gaps[..., 0], gaps[..., 1]) <= reach)
        )


def find_places(drives: Sequence[Drive], base: LandmarkMap | None) -> Places:
    """Thin the drives, so that neither speed nor frame rate changes the weight of evidence."""
    spacing = place_spacing(drives, base)
    parts: list[tuple[Ints, Ints, Floats, Floats, Quantized]] = []
    if base is not None:
        ids, looks = np.arange(len(base)), landmark_looks(base, spacing)
        parts.append((np.full(len(base), BASE), ids, base.poses, np.zeros(len(base)), looks))
    for index, drive in enumerate(drives):
        for piece in pieces_of(drive):
            frames = piece.start + _thin(drive.poses[piece], spacing)
            poses = unwrapped(drive.poses[piece])[frames - piece.start]
            looks = looks_along(drive.descriptors, frames)
            parts.append((np.full(len(frames), index), frames, poses, _along(poses), looks))
    owners, frames, poses, along, looks = map(np.concatenate, zip(*parts, strict=True))
    pieces = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
    span = max(landmark_spacing(base) / spacing, 1.0)
    return Places(spacing, span, owners, frames, pieces, poses, along, damp_patterns(looks))


def pieces_of(drive: Drive) -> list[slice]:
    """Return the runs of frames between jumps."""
    cuts = {0, *np.flatnonzero(drive.jumps).tolist(), len(drive)}
    return [slice(start, stop) for start, stop in pairwise(sorted(cuts))]


def unwrapped(poses: Floats) -> Floats:
    """Return consecutive poses with headings that count whole turns."""
    return np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])]).astype(float)


def _thin(poses: Floats, spacing: float) -> Ints:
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
    return max(SMALLEST, landmark_spacing(base) / PLACES_PER_EDGE, *map(_drive_spacing, drives))


def landmark_spacing(base: LandmarkMap | None) -> float:
    """Return the usual distance between a map's landmarks, or zero if it has no edge."""
    if base is None or not base.edges.driven.any():
        return 0.0
    return float(np.median(base.edges.lengths[base.edges.driven]))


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

    def likeness(distance: float) -> Floats:
        later = np.searchsorted(along, along[frames] + distance - step / 2).clip(max=len(steps))
        return np.median(np.einsum("ij,ij->i", here, unit(drive.descriptors[later] - mean)))

    half = likeness(step) / 2
    sight = next((lag * step for lag in LAGS if likeness(lag * step) <= half), step)
    return max(step, sight / PLACES_PER_SIGHT)


def looks_along(descriptors: Floats, frames: Ints) -> Quantized:
    """Return the looks at `frames` of one piece.

    Taking out the surroundings removes the light, the season and the kind of street.
    """
    index = np.arange(len(frames))
    # Two passes seldom put their places at the same spots, so each stands for its whole step.
    blends = np.rint(np.interp(index[:, None] + BLEND, index, frames)).astype(int)
    looks = []
    for block in blocks(index):
        rows = index[max(block[0] - SURROUNDINGS, 0) : block[-1] + SURROUNDINGS + 1]
        views = np.asarray(descriptors[blends[rows]], np.float32).mean(axis=1)
        near = sparse.csr_matrix(np.abs(block[:, None] - rows) <= SURROUNDINGS)
        looks.append(quantize(views[block - rows[0]], _averages(near) @ views))
    return np.concatenate(looks)


def landmark_looks(base: LandmarkMap, spacing: float) -> Quantized:
    """Return the looks of a map's landmarks, each from the mean of its views."""
    count, shown = len(base), base.views.landmarks
    pairs = cKDTree(base.positions).query_pairs(SURROUNDINGS * spacing, output_type="ndarray")
    pairs = pairs[np.cos(base.poses[pairs[:, 0], 2] - base.poses[pairs[:, 1], 2]) > 0]
    pairs = np.concatenate([pairs, base.edges.ends[base.edges.driven]])
    near = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    own = _averages(sparse.csr_matrix((np.ones(len(shown)), (shown, np.arange(len(shown))))))
    around = _averages((near + near.T + sparse.identity(count)) > 0) @ own
    looks = []
    for block in blocks(np.arange(count)):
        used = np.unique(around[block].indices)
        views = dequantize(base.views.descriptors[used])
        looks.append(quantize(own[block][:, used] @ views, around[block][:, used] @ views))
    return np.concatenate(looks)


def damp_patterns(looks: Quantized) -> Quantized:
    """Shrink the directions along which many places vary alike: a wall ahead, a row of doors."""
    sample = dequantize(looks[:: -(-len(looks) // PATTERN_SAMPLE)])
    variances, mixes = np.linalg.eigh(sample @ sample.T)
    ceiling = COMMON * variances.sum() / min(sample.shape)
    common = variances > ceiling
    patterns = (mixes[:, common] / np.sqrt(variances[common])).T @ sample
    excess = 1 - np.sqrt(ceiling / variances[common])
    decoded = (dequantize(looks[block]) for block in blocks(np.arange(len(looks))))
    return np.concatenate(
        [quantize(rows, (rows @ patterns.T * excess) @ patterns) for rows in decoded]
    )


def blocks(indices: Ints) -> Iterator[Ints]:
    """Yield the indices in runs whose descriptors fit in a few megabytes."""
    return (indices[start : start + BLOCK] for start in range(0, len(indices), BLOCK))


def _averages(members: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the matrix that averages, for each row, the columns set in it."""
    members = members.astype(np.float32)
    return (sparse.diags(1 / np.asarray(members.sum(axis=1)).ravel()) @ members).tocsr()
