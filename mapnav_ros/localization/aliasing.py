"""Perceptual aliasing: places that the map itself cannot tell apart, such as two aisles.

Which of two such twins scores higher depends on where their landmarks happen to stand, not on
where the robot is. So such a match neither takes a fix away nor gives one.
"""

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.retrieval import Retriever, Scores
from mapnav_ros.localization.scale import DISTINCT, evenly, overlap
from mapnav_ros.quantization import dequantize

CLEAR = 6.0  # z-score that a wrong place does not reach by chance
RIVALS = 8  # best matches of a keyframe that are checked for being twins
RIVAL_SCORE = 0.4  # of the best z-score: a twin whose landmarks stand elsewhere scores this much


class Aliasing:
    """Compares landmarks with each other, as a keyframe calls for it."""

    def __init__(self, site: LandmarkMap) -> None:
        self._positions, self._descriptors = site.positions, site.views.descriptors
        self._distinct = DISTINCT * site.spacing
        # Twins are as alike as neighbours along the route are, and more than chance makes them.
        self._threshold = max(overlap(site), CLEAR / np.sqrt(self._descriptors.shape[1]))

    def twins(self, best: Ints, positions: Floats, pairs: Ints, weights: Floats) -> Bools:
        """Mark the cells that are twins of the `best` (1,) landmark, and likelier than it is.

        Each cell has a position, a pair of landmarks that it lies between, and a probability.
        """
        far = self._apart(positions, self._positions[best[0]])
        likelier = far & (weights > 2 * weights[~far].max(initial=0.0))
        if likelier.any():
            landmarks, index = np.unique(pairs[likelier], return_inverse=True)
            likelier[likelier] = self._alike(landmarks, best)[index].reshape(-1, 2).any(axis=1)
        return likelier

    def rivalled(self, scores: Scores, position: Floats, pair: Ints, z: float) -> bool:
        """Say whether a keyframe also matches a twin of a place, or clearly somewhere else."""
        rivals = scores.best(RIVALS)
        matching = scores.of(rivals) > RIVAL_SCORE * scores.z.max()
        rivals = rivals[matching & self._apart(self._positions[rivals], position)]
        return bool((scores.of(rivals) > max(CLEAR, z)).any() or self._alike(rivals, pair).any())

    def has_twin(self, landmark: int, retriever: Retriever) -> bool:
        """Say whether at least half of the landmarks around this one have a twin on the map."""
        near = np.flatnonzero(~self._apart(self._positions, self._positions[landmark]))
        twinned = []
        for each in near[evenly(len(near), RIVALS)]:
            rivals = retriever.search(dequantize(self._descriptors[each])).best(2 * RIVALS)
            # Views overlap for some way along the route, so a twin lies beyond the whole place.
            gaps = np.hypot(*(self._positions[rivals] - self._positions[each]).T)
            rivals = rivals[gaps > 2 * self._distinct]
            twinned.append(self._alike(rivals, np.array([each])).any())
        return bool(np.mean(twinned) >= 0.5)

    def _apart(self, positions: Floats, position: Floats) -> Bools:
        return np.hypot(*(positions - position).T) > self._distinct

    def _alike(self, landmarks: Ints, others: Ints) -> Bools:
        first, second = (dequantize(self._descriptors[each]) for each in (landmarks, others))
        return (first @ second.T).max(axis=1) > self._threshold
