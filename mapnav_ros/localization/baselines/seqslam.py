"""SeqSLAM (Milford and Wyeth, ICRA 2012) on descriptors, answering for the newest frame.

Each frame's distances to the landmarks are normalized against their neighbours along the route.
The match is the end of the cheapest straight line, of any speed tried, through the recent frames.
Lines run over metres of route, not landmark numbers, so that uneven landmarks are no handicap.
"""

from collections import deque

import numpy as np
from scipy.ndimage import uniform_filter1d

from mapnav_ros.arrays import Floats
from mapnav_ros.estimate import Estimate
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.baselines.top1 import FeatureDistances, RatioTest
from mapnav_ros.pose import Pose

CELLS_PER_LANDMARK = 4  # the grid on which lines run; one frame a cell is kept at the taught speed
FLAT_DEVIATION = 1e-6

# The best of 80 combinations, by mean recall with lite0 on the drives of docs/results.md. Tried:
# sequences of 1.5 to 10 landmarks, neighbourhoods of 10 to 1,000, and four ranges of speed from
# 0.8..1.2 to -1..2. The ratio is the loosest that kept false fixes under 2 % on each drive.
SEQUENCE_CELLS = 4 * CELLS_PER_LANDMARK  # a sequence passes four landmarks at the taught speed
NEIGHBOURHOOD = 1000  # landmarks over which contrast is normalized
SPEEDS = np.array([0.5, 0.65, 0.8, 0.9, 1.0, 1.1, 1.2, 1.5, 1.75, 2.0])  # times the taught speed
DISTINCT_RATIO = 0.1  # a fix costs less than this share of the best line that ends elsewhere


class SeqSlam:
    """The sequence-matching baseline. It uses no odometry."""

    def __init__(self, site: LandmarkMap) -> None:
        self._features = FeatureDistances(site)
        self._ratio_test = RatioTest(site, DISTINCT_RATIO)

        # Landmarks stand in the order driven. A gap between two drives counts as one long edge.
        gaps = np.linalg.norm(np.diff(site.positions, axis=0), axis=1)
        gaps = np.clip(gaps, 1e-3 * site.alpha, site.alpha)
        cell = site.spacing / CELLS_PER_LANDMARK
        along = np.concatenate([[0.0], np.cumsum(gaps)]) / cell
        cells = np.arange(int(along[-1]) + 2)
        self._landmark_of_cell = np.searchsorted((along[:-1] + along[1:]) / 2, cells)
        self._cell_of_landmark = np.rint(along).astype(int)
        self._cells_a_second = _taught_speed(site, gaps) / cell
        self._history: deque[tuple[float, Floats]] = deque()  # where the taught speed leads; costs

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Match the sequence that ends with this frame."""
        now = stamp * self._cells_a_second
        if self._history and now < self._history[-1][0]:
            self._history.clear()
        while self._history and now - self._history[0][0] > SEQUENCE_CELLS:
            self._history.popleft()

        contrast = normalize_contrast(self._features.distances(descriptor), NEIGHBOURHOOD)
        newest = (now, contrast[self._landmark_of_cell])
        sequence = [*self._history, newest]
        if not self._history or now - self._history[-1][0] >= 1:
            self._history.append(newest)

        costs = self._lines(sequence).min(axis=0)
        return self._ratio_test.judge(costs, ready=now - sequence[0][0] >= SEQUENCE_CELLS / 2)

    def _lines(self, sequence: list[tuple[float, Floats]]) -> Floats:
        """Return (speeds, m) the cost of the line at each speed that ends at each landmark."""
        now = sequence[-1][0]
        costs = np.zeros((len(SPEEDS), len(self._cell_of_landmark)))
        for then, row in sequence:
            behind = np.rint(SPEEDS[:, None] * (now - then)).astype(int)
            costs += row.take(self._cell_of_landmark - behind, mode="clip")
        return costs


def normalize_contrast(distances: Floats, neighbourhood: int) -> Floats:
    """Return distances (m,) in deviations from their local mean, shifted so that the least is 0."""
    values = distances.astype(np.float64)
    mean = uniform_filter1d(values, neighbourhood)
    variance = uniform_filter1d(values**2, neighbourhood) - mean**2
    contrast = (values - mean) / np.sqrt(np.maximum(variance, FLAT_DEVIATION**2))
    return contrast - contrast.min()


def _taught_speed(site: LandmarkMap, gaps: Floats) -> float:
    """The median speed between landmarks, m/s."""
    seconds = np.diff(site.stamps)
    onward = seconds > 0
    return float(np.median(gaps[onward] / seconds[onward])) if onward.any() else 1.0
