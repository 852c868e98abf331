"""Where on the route the robot is, given that it is on it at all."""

from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.localization.filter import Belief
from mapnav_ros.localization.route import Route
from mapnav_ros.pose import Pose

OCCLUDED = 0.15  # chance that the true place looks no better than any other
LOOK_ALIKE = 1e-3  # chance that a wrong place looks just like the true one
UNMATCHED = 0.5  # likelihood of the cells that were not worth holding
RADIUS = 1.5  # of a place, in landmark spacings
CONTENDERS = 32  # likeliest cells that are tried as its centre

# The strength of a match, in deviations, is learnt as the drive goes.
FIRST_STRENGTH, WEAKEST, STRONGEST = 2.5, 1.2, 7.0
MARGIN = 0.85  # it is set this far below the usual score, so that ordinary matches saturate
LEARNING_RATE = 0.1
SHARPEST = 6.0  # deviations beyond which a better match says no more about the position


@dataclass(frozen=True, eq=False)
class Place:
    """The stretch of route that holds the most probability."""

    cells: Ints  # likeliest first
    weights: Floats  # their probabilities, which sum to at most one
    deviations: Floats  # their scores in the last view
    pose: Pose  # the weighted mean of their poses
    deviation: float  # and of their scores

    @property
    def position(self) -> Floats:
        """(2,) x, y."""
        return np.array(self.pose[:2])


class Finder:
    """Weighs the belief by each view, and picks its likeliest place."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._strength = FIRST_STRENGTH

    def update(self, belief: Belief, deviations: Floats, excused: Floats, novelty: float) -> Place:
        """Take a new view's scores at the belief's cells, plain and with twins excused."""
        # Between places the likelihood saturates: of two look-alikes, neither wins by a nose.
        against = np.exp(np.minimum(self._strength * (self._strength / 2 - excused), 50.0))
        likelihoods = OCCLUDED + (1 - OCCLUDED) / (against + LOOK_ALIKE)
        deviations = deviations[belief.correct(likelihoods**novelty, UNMATCHED**novelty)]
        # Within the place, what the saturation cut off still tells one cell from the next.
        rows = self._densest(belief)
        excess = np.maximum(deviations[rows] - self._strength, 0.0)
        excess *= novelty * SHARPEST / max(deviations[rows].max(), SHARPEST)
        belief.sharpen(rows, np.exp(excess))

        place = self._place(belief.cells[rows], belief.weights[rows], deviations[rows])
        wanted = min(MARGIN * place.deviation, STRONGEST)
        self._strength += LEARNING_RATE * novelty * (wanted - self._strength)
        self._strength = max(self._strength, WEAKEST)
        return place

    def _place(self, cells: Ints, weights: Floats, deviations: Floats) -> Place:
        poses, shares = self._route.poses[cells], weights / weights.sum()
        x, y = shares @ poses[:, :2]
        pose = Pose(float(x), float(y), float(np.angle(shares @ np.exp(1j * poses[:, 2]))))
        order, deviation = np.argsort(-weights), float(shares @ deviations)
        return Place(cells[order], weights[order], deviations[order], pose, deviation)

    def _densest(self, belief: Belief) -> Ints:
        """Return the rows within RADIUS of the cell that has the most probability around it."""
        x, y = self._route.poses[belief.cells, :2].T
        squares = (x[:CONTENDERS, None] - x) ** 2 + (y[:CONTENDERS, None] - y) ** 2
        closeness = np.maximum(1 - squares / (RADIUS * self._route.spacing) ** 2, 0.0)
        return np.flatnonzero(closeness[(closeness @ belief.weights).argmax()])
