"""Where on the route the robot is, given that it is on it at all."""

from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.localization.belief import Belief
from mapnav_ros.localization.route import Route

OCCLUDED = 0.05  # chance that the true place looks no better than any other
LOOK_ALIKE = 1e-3  # chance that a wrong place looks just like the true one
UNMATCHED = 0.5  # likelihood of the cells that were not worth holding
RADIUS = 1.5  # of a place, in landmark spacings
CONTENDERS = 32  # likeliest cells that are tried as its centre

# The strength of a match, in deviations, is learnt as the drive goes.
FIRST_STRENGTH, WEAKEST, STRONGEST = 2.5, 1.5, 7.0
MARGIN = 0.7  # expect this much of the usual score, so that ordinary matches all saturate
LEARNING_RATE = 0.1
SATURATED = 0.75  # share of the strength above which `Finder` sharpens within the place


@dataclass(frozen=True, eq=False)
class Place:
    """The stretch of route that holds the most probability."""

    cells: Ints  # likeliest first
    weights: Floats  # their probabilities, which sum to at most one
    deviations: Floats  # their scores in the last view
    position: Floats  # (2,) their weighted mean


class Finder:
    """Weighs the belief by each view, and picks its likeliest place."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._strength = FIRST_STRENGTH

    def update(self, belief: Belief, deviations: Floats, novelty: float) -> Place:
        """Take the scores of the belief's cells in a new view."""
        # Between places the likelihood saturates: of two look-alikes, neither wins by a nose.
        against = np.exp(np.minimum(self._strength * (self._strength / 2 - deviations), 50.0))
        likelihoods = OCCLUDED + (1 - OCCLUDED) / (against + LOOK_ALIKE)
        deviations = deviations[belief.correct(likelihoods**novelty, UNMATCHED**novelty)]
        # Within the place, what the saturation cut off still tells one cell from the next.
        rows = self._densest(belief)
        excess = np.maximum(deviations[rows] - SATURATED * self._strength, 0.0)
        belief.sharpen(rows, np.exp(np.maximum(novelty * (excess - excess.max()), -50.0)))

        weights = belief.weights
        rows = rows[np.argsort(-weights[rows])]
        cells, shares = belief.cells[rows], weights[rows] / weights[rows].sum()
        wanted = min(MARGIN * float(shares @ deviations[rows]), STRONGEST)
        self._strength += LEARNING_RATE * novelty * (wanted - self._strength)
        self._strength = max(self._strength, WEAKEST)
        return Place(cells, weights[rows], deviations[rows], shares @ self._route.poses[cells, :2])

    def _densest(self, belief: Belief) -> Ints:
        """Return the rows within RADIUS of the cell that has the most probability around it."""
        x, y = self._route.poses[belief.cells, :2].T
        squares = (x[:CONTENDERS, None] - x) ** 2 + (y[:CONTENDERS, None] - y) ** 2
        closeness = np.maximum(1 - squares / (RADIUS * self._route.spacing) ** 2, 0.0)
        return np.flatnonzero(closeness[(closeness @ belief.weights).argmax()])
