"""Matching single images to landmarks: the top-1 baseline, and what the others build on."""

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.centring import RunningMean
from mapnav_ros.pose import Pose
from mapnav_ros.quantization import dequantize

RIVALS_BEYOND = 2.0  # times alpha: a nearer landmark shows the same place, so it is no rival
DISTINCT_RATIO = 0.85  # a match counts as a fix below this share of its best rival's distance
HEADING_DEVIATION = 0.2  # rad


class Retrieval:
    """Feature distances from each frame to every landmark, after centring on a running mean."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        self._map = landmarks
        self._views = dequantize(landmarks.views.descriptors)
        self._centring = RunningMean(landmarks.views.mean)

    def distances(self, descriptor: Floats) -> Floats:
        """Take the next frame; return (m,) its distance to each landmark's most similar view."""
        similarity = self._views @ self._centring.centre(descriptor)
        count = len(self._map)
        best = similarity[:count]
        np.maximum.at(best, self._map.views.landmarks[count:], similarity[count:])
        return np.sqrt(np.maximum(2 - 2 * best, 0))


class Verdict:
    """Turns costs into an estimate: the cheapest landmark, and a fix if no other place is close.

    The ratio test is all that a baseline knows of its own reliability, so confidence is 0 or 1.
    """

    def __init__(self, landmarks: LandmarkMap, ratio: float) -> None:
        self._map, self._ratio = landmarks, ratio
        self._unsure = State.SEARCHING
        spacing = landmarks.spacing
        self._covariance = np.diag([spacing, spacing, HEADING_DEVIATION]) ** 2

    def on(self, costs: Floats, ready: bool = True) -> Estimate:
        """Judge costs (m,) that are not negative. No fix is claimed unless `ready`."""
        best = int(np.argmin(costs))
        away = np.linalg.norm(self._map.positions - self._map.positions[best], axis=1)
        rivals = costs[away > RIVALS_BEYOND * self._map.alpha]
        fixed = bool(ready and rivals.size and costs[best] < self._ratio * rivals.min())
        if fixed:
            self._unsure = State.LOST
        pose = Pose(*self._map.poses[best].tolist())
        state = State.TRACKING if fixed else self._unsure
        return Estimate(pose, self._covariance, state, best, float(fixed))


class Top1:
    """The landmark that looks most like the frame."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        self._retrieval = Retrieval(landmarks)
        self._verdict = Verdict(landmarks, DISTINCT_RATIO)

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Match one frame. Time and odometry play no part."""
        return self._verdict.on(self._retrieval.distances(descriptor))


def distance_matrix(landmarks: LandmarkMap, descriptors: Floats) -> Floats:
    """Return (n, m) the distances from a drive's frames (n, d), with NaN for a frame of NaN."""
    retrieval = Retrieval(landmarks)
    matrix = np.full((len(descriptors), len(landmarks)), np.nan, np.float32)
    for row, descriptor in zip(matrix, descriptors, strict=True):
        if np.isfinite(descriptor).all():
            row[:] = retrieval.distances(descriptor)
    return matrix


def candidates(landmarks: LandmarkMap, matrix: Floats, count: int) -> Floats:
    """Return (n, count, 3) the poses of each frame's best matches, or NaN where it has none."""
    count = min(count, len(landmarks))
    poses = landmarks.poses[[np.argpartition(row, count - 1)[:count].tolist() for row in matrix], :]
    return np.where(np.isnan(matrix[:, :1, None]), np.nan, poses)
