"""Scoring estimates against the truth, which nothing but the scores and plots ever sees."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.geometry import between
from mapnav_ros.io.truth import Truth
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.pose import wrap
from mapnav_ros.settings.evaluation import ScoreSettings

CHI_SQUARED_95 = {2: 5.991, 3: 7.815}  # the 95th percentile, by degrees of freedom


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One method's answers for the n frames of a drive."""

    poses: Floats  # (n, 3); NaN where it gave none
    fixes: Bools | None = None  # (n,) true while tracking; none for a method that has no state
    covariances: Floats | None = None  # (n, 3, 3) of x, y and yaw
    measured: Bools | None = None  # (n,) true where the image gave the pose

    @classmethod
    def of(cls, estimates: Iterable[Estimate]) -> Trajectory:
        """Gather a localizer's estimates."""
        rows = list(estimates)
        return cls(
            np.array([row.pose for row in rows]),
            np.array([row.state is State.TRACKING for row in rows]),
            np.array([row.covariance for row in rows]),
            np.array([row.measured for row in rows]),
        )


@dataclass(frozen=True)
class Metrics:
    """Percentages and median errors. A figure that has no frames to go by is None."""

    recall: float | None  # % of on-map frames within the recall distance, in any state
    median_m: float | None  # of on-map frames
    side_m: float | None  # the same, across the true heading
    median_deg: float | None
    right: float | None = None  # % of on-map frames that are fixes within the recall distance
    wrong: float | None = None  # % of all frames that are fixes beyond it
    tracking: float | None = None  # % of on-map frames that are fixes
    false: float | None = None  # % of all frames that are fixes beyond the false distance
    measured: float | None = None  # % of fixes whose pose the image gave
    coverage: float | None = None  # % of fixes whose 95 % ellipse holds the true position
    pose_coverage: float | None = None  # and whose 95 % ellipsoid holds the true pose


def score(
    trajectory: Trajectory, truth: Truth, settings: ScoreSettings = ScoreSettings()
) -> Metrics:
    """Score a trajectory. Frames whose true position is unknown do not count."""
    known, counted = known_frames(truth), counted_frames(truth)
    metres, errors = position_errors(trajectory, truth), between(truth.poses, trajectory.poses)
    near = metres <= settings.recall_distance
    found = Metrics(
        recall=_percent(near[counted]),
        median_m=_median(metres[counted]),
        side_m=_median(np.abs(errors[counted, 1])),
        median_deg=_median(np.degrees(np.abs(wrap(errors[counted, 2])))),
    )
    if trajectory.fixes is None:
        return found
    fixes = trajectory.fixes & known
    return replace(
        found,
        right=_percent((fixes & near)[counted]),
        wrong=_percent((fixes & ~near)[known]),
        tracking=_percent(fixes[counted]),
        false=_percent((fixes & (metres > settings.false_distance))[known]),
        measured=None if trajectory.measured is None else _percent(trajectory.measured[fixes]),
        coverage=_coverage(trajectory, truth, fixes, 2),
        pose_coverage=_coverage(trajectory, truth, fixes & np.isfinite(truth.poses[:, 2]), 3),
    )


def accuracy(trajectory: Trajectory, truth: Truth, distances: Floats) -> Floats:
    """Return, for each distance, the percentage of on-map frames whose estimate is within it."""
    errors = np.sort(position_errors(trajectory, truth)[counted_frames(truth)])
    return 100.0 * np.searchsorted(errors, distances, side="right") / max(len(errors), 1)


def best_of(candidates: Floats, truth: Truth) -> Trajectory:
    """Let the truth pick among each frame's candidate poses (n, k, 3), as top-k accuracy does."""
    errors = np.linalg.norm(candidates[:, :, :2] - truth.poses[:, None, :2], axis=2)
    return Trajectory(
        candidates[np.arange(len(candidates)), _infinite_if_nan(errors).argmin(axis=1)]
    )


def position_errors(trajectory: Trajectory, truth: Truth) -> Floats:
    """Return (n,) metres, infinite where there is no estimate or no truth."""
    return _infinite_if_nan(np.linalg.norm(trajectory.poses[:, :2] - truth.poses[:, :2], axis=1))


def known_frames(truth: Truth) -> Bools:
    """Return (n,) whether the true position is known."""
    return np.asarray(np.isfinite(truth.poses[:, :2]).all(axis=1))


def counted_frames(truth: Truth) -> Bools:
    """Return (n,) whether a localizer can be expected to place the frame."""
    return truth.on_map & known_frames(truth)


def on_taught_ground(poses: Floats, site: LandmarkMap, tolerance: float) -> Bools:
    """Return (n,) whether each pose is within `tolerance` of the route, and not facing back."""
    reach = math.hypot(tolerance, site.edges.lengths.max(initial=0) / 2)
    tree, taught = KDTree(site.positions), np.zeros(len(poses), bool)
    for frame in np.flatnonzero(np.isfinite(poses[:, :2]).all(axis=1)):
        near = tree.query_ball_point(poses[frame, :2], reach)
        taught[frame] = not (np.cos(site.poses[near, 2] - poses[frame, 2]) < 0).all()
    return taught


def count_components(site: LandmarkMap) -> int:
    """Return the number of connected components of the landmark graph."""
    ends = site.edges.ends
    graph = coo_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(len(site),) * 2)
    return int(connected_components(graph, directed=False, return_labels=False))


def _coverage(trajectory: Trajectory, truth: Truth, frames: Bools, size: int) -> float | None:
    """Return the % of `frames` whose first `size` of x, y and yaw pass the 95 % NEES test."""
    if trajectory.covariances is None:
        return None
    errors = (trajectory.poses - truth.poses)[frames]
    errors[:, 2] = wrap(errors[:, 2])
    variances, axes = np.linalg.eigh(trajectory.covariances[frames, :size, :size])
    along = np.einsum("nij,ni->nj", axes, errors[:, :size])
    with np.errstate(divide="ignore", invalid="ignore"):  # a flat ellipse holds nothing
        return _percent((along**2 / variances.clip(min=0)).sum(axis=1) < CHI_SQUARED_95[size])


def _infinite_if_nan(errors: Floats) -> Floats:
    return np.where(np.isnan(errors), np.inf, errors)


def _percent(flags: Bools) -> float | None:
    return 100 * int(flags.sum()) / flags.size if flags.size else None


def _median(errors: Floats) -> float | None:
    median = float(np.median(_infinite_if_nan(errors))) if errors.size else math.inf
    return median if math.isfinite(median) else None
