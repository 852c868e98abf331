"""Drives thinned to evenly spaced places, each with what sets its view apart."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.geometry import between
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.loop_closure.looks import damp_patterns, landmark_looks, looks_along
from mapnav_ros.mapping.loop_closure.spacing import landmark_spacing, place_spacing
from mapnav_ros.pose import travelled
from mapnav_ros.quantization import Quantized, dequantize

BASE = -1  # stands for the map being extended, where the index of a drive would
TURN = 0.3  # rad: turning this far makes a new place, as moving by the spacing does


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
