"""Scoring estimates against the truth, which nothing but the scores and plots ever sees."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.io.truth import Truth
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.pose import wrap
from mapnav_ros.settings.evaluation import ScoreSettings

ELLIPSE_95 = -2 * math.log(0.05)  # the 95th percentile of chi-squared with two degrees of freedom


@dataclass(frozen=True, eq=False)
class Track:
    """One method's answers for the n frames of a drive."""

    poses: Floats  # (n, 3); NaN where it gave none
    fixes: Bools | None = None  # (n,) true while tracking; none for a method that has no state
    covariances: Floats | None = None  # (n, 2, 2) of x and y

    @classmethod
    def of(cls, estimates: Iterable[Estimate]) -> Track:
        """Gather a localizer's estimates."""
        rows = list(estimates)
        return cls(
            np.array([row.pose for row in rows]),
            np.array([row.state is State.TRACKING for row in rows]),
            np.array([row.covariance[:2, :2] for row in rows]),
        )


@dataclass(frozen=True)
class Score:
    """Percentages and median errors. A figure that has no frames to go by is None."""

    recall: float | None  # % of on-map frames within the recall distance, in any state
    tracking: float | None  # % of on-map frames that are fixes
    false: float | None  # % of all frames that are fixes beyond the false distance
    median_m: float | None  # of on-map frames
    median_deg: float | None
    coverage: float | None  # % of fixes whose 95 % ellipse holds the truth


def score(track: Track, truth: Truth, settings: ScoreSettings = ScoreSettings()) -> Score:
    """Score a track. Frames whose true position is unknown do not count."""
    known, counted = known_frames(truth), counted_frames(truth)
    metres = position_errors(track, truth)
    degrees = _infinite_if_nan(np.degrees(np.abs(wrap(track.poses[:, 2] - truth.poses[:, 2]))))
    tracking = false = coverage = None
    if track.fixes is not None:
        tracking = _percent(track.fixes[counted])
        false = _percent((track.fixes & (metres > settings.false_distance))[known])
        if track.covariances is not None:
            fixes = track.fixes & known
            offsets = track.poses[fixes, :2] - truth.poses[fixes, :2]
            coverage = _percent(_inside_ellipse(offsets, track.covariances[fixes]))
    return Score(
        recall=_percent(metres[counted] <= settings.recall_distance),
        tracking=tracking,
        false=false,
        median_m=_median(metres[counted]),
        median_deg=_median(degrees[counted]),
        coverage=coverage,
    )


def accuracy(track: Track, truth: Truth, distances: Floats) -> Floats:
    """Return, for each distance, the percentage of on-map frames whose estimate is within it."""
    errors = np.sort(position_errors(track, truth)[counted_frames(truth)])
    return 100.0 * np.searchsorted(errors, distances, side="right") / max(len(errors), 1)


def best_of(candidates: Floats, truth: Truth) -> Track:
    """Let the truth pick among each frame's candidate poses (n, k, 3), as top-k accuracy does."""
    errors = np.linalg.norm(candidates[:, :, :2] - truth.poses[:, None, :2], axis=2)
    return Track(candidates[np.arange(len(candidates)), _infinite_if_nan(errors).argmin(axis=1)])


def position_errors(track: Track, truth: Truth) -> Floats:
    """Return (n,) metres, infinite where there is no estimate or no truth."""
    return _infinite_if_nan(np.linalg.norm(track.poses[:, :2] - truth.poses[:, :2], axis=1))


def known_frames(truth: Truth) -> Bools:
    """Return (n,) whether the true position is known."""
    return np.asarray(np.isfinite(truth.poses[:, :2]).all(axis=1))


def counted_frames(truth: Truth) -> Bools:
    """Return (n,) whether a localizer can be expected to place the frame."""
    return truth.on_map & known_frames(truth)


def on_taught_ground(poses: Floats, landmarks: LandmarkMap, tolerance: float) -> Bools:
    """Return (n,) whether each pose is within `tolerance` of the route, and not facing back."""
    reach = math.hypot(tolerance, landmarks.edges.lengths.max(initial=0) / 2)
    tree, taught = KDTree(landmarks.positions), np.zeros(len(poses), bool)
    for frame in np.flatnonzero(np.isfinite(poses[:, :2]).all(axis=1)):
        near = tree.query_ball_point(poses[frame, :2], reach)
        taught[frame] = not (np.cos(landmarks.poses[near, 2] - poses[frame, 2]) < 0).all()
    return taught


def _inside_ellipse(offsets: Floats, covariances: Floats) -> Bools:
    """Written without the inverse, so that a flat ellipse holds nothing rather than failing."""
    (x, y), (xx, xy, _, yy) = offsets.T, covariances.reshape(-1, 4).T
    return yy * x**2 - 2 * xy * x * y + xx * y**2 < ELLIPSE_95 * (xx * yy - xy**2)


def _infinite_if_nan(errors: Floats) -> Floats:
    return np.where(np.isnan(errors), np.inf, errors)


def _percent(flags: Bools) -> float | None:
    return 100 * int(flags.sum()) / flags.size if flags.size else None


def _median(errors: Floats) -> float | None:
    median = float(np.median(errors)) if errors.size else math.inf
    return median if math.isfinite(median) else None
