"""A Bayes filter over the cells of the route, which keeps only the cells that matter."""

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.route import Route
from mapnav_ros.pose import wrap

CARRIED = 1e-4  # chance, for each new view, of being somewhere else altogether
SWITCH = 0.01  # chance of turning onto a linked pass
TURN_TOLERANCE = 0.25  # rad between odometry's turn and the route's, in one step
ODD_TURN = 0.05
MOST_CELLS = 600
NEGLIGIBLE = 1e-10


class Belief:
    """Probability over (cell, last stride), and the rest, `elsewhere`, spread over all cells."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._slots = np.zeros(len(route), np.int64)
        self.cells: Ints = np.empty(0, np.int64)
        self._strides: Ints = np.zeros(1, np.int64)
        self._odds: Floats = np.ones(1)
        self._mass: Floats = np.empty((0, 1))
        self.elsewhere = 1.0

    @property
    def weights(self) -> Floats:
        """The probability of each of `cells`."""
        return self._mass.sum(axis=1)

    def predict(self, motion: Motion, novelty: float) -> None:
        """Move along the route. What runs off an end is elsewhere."""
        moving = self._mass @ motion.transition(self._strides)
        row, column = np.nonzero(moving > NEGLIGIBLE)
        starts, mass = self.cells[row], moving[row, column] * (1 - CARRIED * novelty)
        origin, cells, share = self._route.advance(starts, motion.strides[column])
        column, mass = column[origin], mass[origin] * share
        if motion.turn is not None:
            yaws = self._route.poses[:, 2]
            miss = wrap(yaws[cells] - yaws[starts[origin]] - motion.turn) / TURN_TOLERANCE
            fit = ODD_TURN + (1 - ODD_TURN) * np.exp(-0.5 * miss**2)
            mass *= fit * mass.sum() / max(fit @ mass, NEGLIGIBLE)
        self._strides, self._odds = motion.strides, motion.odds
        self.cells, rows = self._index(cells)
        size = len(self.cells) * len(self._strides)
        self._mass = np.bincount(rows * len(self._strides) + column, mass, size).astype(float)
        self._mass = self._mass.reshape(-1, len(self._strides))
        self._switch_passes()
        self.elsewhere = max(1 - self._mass.sum(), CARRIED * novelty)

    def consider(self, cells: Ints) -> None:
        """Give distinct `cells` their share of `elsewhere`, so that a frame can speak for them."""
        share = self.elsewhere / len(self._route)
        self._add(cells, np.full(len(cells), share))
        self.elsewhere -= share * len(cells)

    def favour(self, cells: Ints, weights: Floats) -> None:
        """Start again from these cells, leaving the probability that they lack elsewhere."""
        self._mass = self._mass * 0
        self._add(cells, weights)
        self.elsewhere = 1 - float(weights.sum())

    def correct(self, likelihoods: Floats, unmatched: float) -> Ints:
        """Weigh `cells` by a frame, and all others by `unmatched`. Return the rows kept."""
        self._mass *= likelihoods[:, None]
        weights = self.weights
        total = weights.sum() + self.elsewhere * unmatched
        kept = np.argsort(-weights)[:MOST_CELLS]
        kept = kept[weights[kept] >= NEGLIGIBLE * weights[kept[0]]]
        self.cells, self._mass = self.cells[kept], self._mass[kept] / total
        self.elsewhere *= unmatched / total
        return kept

    def _switch_passes(self) -> None:
        """Let a little probability cross to passes that meet this one, whichever way they face."""
        route, weights = self._route, self.weights
        likely = np.flatnonzero(weights > SWITCH)
        row, landmarks = route.links.of(route.nearest[self.cells[likely]])
        if len(row):
            link, cells = route.around.of(landmarks)
            source = likely[row[link]]
            self._mass[np.unique(source)] *= 1 - SWITCH
            self._add(cells, SWITCH * weights[source] / np.bincount(source)[source])

    def _add(self, cells: Ints, weights: Floats) -> None:
        old = len(self.cells)
        self.cells, rows = self._index(np.concatenate([self.cells, cells]))
        mass = np.outer(np.bincount(rows[old:], weights, len(self.cells)), self._odds)
        mass[rows[:old]] += self._mass
        self._mass = mass

    def _index(self, cells: Ints) -> tuple[Ints, Ints]:
        """Return the distinct cells and each one's row among them, without sorting."""
        order = np.arange(len(cells))
        self._slots[cells] = order
        distinct = cells[self._slots[cells] == order]
        self._slots[distinct] = order[: len(distinct)]
        return distinct, self._slots[cells]
