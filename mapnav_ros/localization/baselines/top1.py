"""Matching single images to landmarks: the top-1 baseline, and what the others build on."""

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.centring import RunningMean
from mapnav_ros.pose import Pose
from mapnav_ros.quantization import dequantize

RIVALS_BEYOND = 2.0  # times alpha: a nearer landmark shows the same place, so it is no rival
# A match is a fix below this share of its best rival's distance. It is the loosest ratio that kept
# false fixes under 2 % with lite0 on the drives of docs/results.md.
DISTINCT_RATIO = 0.85
HEADING_DEVIATION = 0.2  # rad


class FeatureDistances:
    """Feature distances from each frame to every landmark, after centring on a running mean."""

    def __init__(self, site: LandmarkMap) -> None:
        self._site = site
        self._views = dequantize(site.views.descriptors)
        self._centring = RunningMean(site.views.mean)

    def distances(self, descriptor: Floats) -> Floats:
        """Take the next frame; return (m,) its distance to each landmark's most similar view."""
        similarity = self._views @ self._centring.centre(descriptor)
        count = len(self._site)
        best = similarity[:count]
        np.maximum.at(best, self._site.views.landmarks[count:], similarity[count:])
        return np.sqrt(np.maximum(2 - 2 * best, 0))


class RatioTest:
    """Turns costs into an estimate: the cheapest landmark, and a fix if no other place is close.

    The ratio test is all that a baseline knows of its own reliability, so confidence is 0 or 1.
    """

    def __init__(self, site: LandmarkMap, ratio: float) -> None:
        self._site, self._ratio = site, ratio
        self._unsure = State.SEARCHING
        spacing = site.spacing
        self._covariance = np.diag([spacing, spacing, HEADING_DEVIATION]) ** 2

    def judge(self, costs: Floats, ready: bool = True) -> Estimate:
        """Judge costs (m,) that are not negative. No fix is claimed unless `ready`."""
        best = int(np.argmin(costs))
        away = np.linalg.norm(self._site.positions - self._site.positions[best], axis=1)
        rivals = costs[away > RIVALS_BEYOND * self._site.alpha]
        fixed = bool(ready and rivals.size and costs[best] < self._ratio * rivals.min())
        if fixed:
            self._unsure = State.LOST
        pose = Pose(*self._site.poses[best].tolist())
        state = State.TRACKING if fixed else self._unsure
        return Estimate(pose, self._covariance, state, best, float(fixed))


class Top1:
    """The landmark that looks most like the frame."""

    def __init__(self, site: LandmarkMap) -> None:
        self._features = FeatureDistances(site)
        self._ratio_test = RatioTest(site, DISTINCT_RATIO)

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Match one frame. Time and odometry play no part."""
        return self._ratio_test.judge(self._features.distances(descriptor))


def distance_matrix(site: LandmarkMap, descriptors: Floats) -> Floats:
    """Return (n, m) the distances from a drive's frames (n, d), with NaN for a frame of NaN."""
    retrieval = FeatureDistances(site)
    matrix = np.full((len(descriptors), len(site)), np.nan, np.float32)
    for row, descriptor in zip(matrix, descriptors, strict=True):
        if np.isfinite(descriptor).all():
            row[:] = retrieval.distances(descriptor)
    return matrix


def candidates(site: LandmarkMap, matrix: Floats, count: int) -> Floats:
    """Return (n, count, 3) the poses of each frame's best matches, or NaN where it has none."""
    count = min(count, len(site))
    poses = site.poses[[np.argpartition(row, count - 1)[:count].tolist() for row in matrix], :]
    return np.where(np.isnan(matrix[:, :1, None]), np.nan, poses)
