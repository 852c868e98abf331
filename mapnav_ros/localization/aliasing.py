"""Places that the map itself cannot tell apart, such as two aisles of a warehouse.

Which of two twins scores higher depends on where their landmarks happen to stand, not on where
the robot is. So such a match neither takes a fix away nor gives one.
"""

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.filter import Belief
from mapnav_ros.localization.place import Place
from mapnav_ros.localization.retrieval import Scores
from mapnav_ros.localization.route import Route
from mapnav_ros.quantization import dequantize

TWIN = 0.25  # similarity at which two landmarks look alike: about that of neighbours
TWIN_DEVIATIONS = 6.0  # of random vectors, which narrow descriptors must exceed as well
APART = 2.0  # landmark spacings from which two places are distinct
RIVALS = 8  # best matches of a view that are checked for being twins
RIVAL_SCORE = 0.4  # of the best score
CLEAR = 6.0  # deviations that chance does not reach


class LookAlikes:
    """Compares landmarks with each other, as a view calls for it."""

    def __init__(self, landmarks: LandmarkMap, route: Route) -> None:
        self._positions, self._quantized = landmarks.positions, landmarks.views.descriptors
        self._route = route
        self._threshold = max(TWIN, TWIN_DEVIATIONS / np.sqrt(self._quantized.shape[1]))

    def excuse(self, belief: Belief, scores: Scores, deviations: Floats) -> Floats:
        """Return the cells' scores, raising likelier twins of the view's best match to its own."""
        best, weights = scores.best(1), belief.weights
        far = self._apart(self._route.poses[belief.cells], self._positions[best[0]])
        rows = np.flatnonzero(far & (weights > 2 * weights[~far].max(initial=0.0)))
        if not len(rows):
            return deviations
        pairs = self._route.between[belief.cells[rows]]
        landmarks, index = np.unique(pairs, return_inverse=True)
        twins = self._alike(landmarks, best)[index].reshape(pairs.shape).any(axis=1)
        excused = deviations.copy()
        excused[rows[twins]] = scores.deviations.max()
        return excused

    def rivalled(self, place: Place, scores: Scores) -> bool:
        """Say whether the view also matches a distant twin of the place, or clearly elsewhere."""
        rivals = scores.best(RIVALS)
        matching = scores.of(rivals) > RIVAL_SCORE * scores.deviations.max()
        rivals = rivals[matching & self._apart(self._positions[rivals], place.position)]
        if (scores.of(rivals) > max(CLEAR, place.deviation)).any():
            return True
        return bool(self._alike(rivals, self._route.between[place.cells[0]]).any())

    def _apart(self, poses: Floats, position: Floats) -> Bools:
        return np.hypot(*(poses[:, :2] - position).T) > APART * self._route.spacing

    def _alike(self, landmarks: Ints, others: Ints) -> Bools:
        similarities = (
            dequantize(self._quantized[landmarks]) @ dequantize(self._quantized[others]).T
        )
        return similarities.max(axis=1) > self._threshold
