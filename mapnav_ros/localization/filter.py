"""A Bayes filter over the cells of the route, which holds only the cells that matter."""

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.route import Route
from mapnav_ros.pose import wrap

CARRIED_BLIND = 0.5  # chance of being anywhere after a long gap
SWITCH = 0.01  # chance of turning onto a linked pass
TURN_TOLERANCE = 0.25  # rad between odometry's turn and the route's, in one step
ODD_TURN = 0.05  # likelihood of a turn that the route does not have
MOST_CELLS = 600
NEGLIGIBLE = 1e-9


class Belief:
    """Probability over (cell, last stride), and the rest, `elsewhere`, spread over all cells."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._slots = np.zeros(len(route), np.int64)
        self._strides: Ints = np.zeros(1, np.int64)
        self._odds: Floats = np.ones(1)
        self._mass: Floats = np.empty((0, 1))
        self.cells: Ints = np.empty(0, np.int64)
        self.elsewhere = 1.0

    @property
    def weights(self) -> Floats:
        """The probability of each of `cells`."""
        return self._mass.sum(axis=1)

    @property
    def stride_weights(self) -> Floats:
        """The probability of each stride of the last motion."""
        return self._mass.sum(axis=0)

    def predict(self, motion: Motion, carried: float) -> None:
        """Move along the route. What is `carried` off, or runs off an end, is elsewhere."""
        carried = CARRIED_BLIND if motion.blind else carried
        moving = self._mass @ motion.transition(self._strides) * (1 - carried)
        row, column = np.nonzero(moving > NEGLIGIBLE)
        starts = self.cells[row]
        origin, cells, share = self._route.advance(starts, motion.strides[column])
        mass = moving[row, column][origin] * share
        if motion.step is not None:
            yaws = self._route.poses[:, 2]
            miss = wrap(yaws[cells] - yaws[starts[origin]] - motion.step.yaw) / TURN_TOLERANCE
            fit = ODD_TURN + (1 - ODD_TURN) * np.exp(-0.5 * miss**2)
            mass *= fit * mass.sum() / max(fit @ mass, NEGLIGIBLE)
        self._strides, self._odds = motion.strides, motion.odds
        self.cells, rows = self._index(cells)
        width = len(self._strides)
        totals = np.bincount(rows * width + column[origin], mass, len(self.cells) * width)
        self._mass = totals.reshape(-1, width).astype(float, copy=False)
        self._switch_passes()
        self.elsewhere = max(1 - float(self._mass.sum()), carried)

    def consider(self, cells: Ints, shares: Floats | None = None) -> None:
        """Give distinct `cells` shares of `elsewhere`, by default the even ones that they have."""
        shares = np.full(len(cells), 1 / len(self._route)) if shares is None else shares
        self._add(cells, self.elsewhere * shares)
        self.elsewhere *= max(1 - float(shares.sum()), 0.0)

    def correct(self, likelihoods: Floats, unmatched: float) -> Ints:
        """Weigh `cells` by a view, and all others by `unmatched`. Return the rows kept."""
        self._mass *= likelihoods[:, None]
        weights = self.weights
        total = weights.sum() + self.elsewhere * unmatched
        kept = np.argsort(-weights)[:MOST_CELLS]
        kept = kept[weights[kept] >= NEGLIGIBLE * weights[kept[0]]]
        self.cells, self._mass = self.cells[kept], self._mass[kept] / total
        self.elsewhere *= unmatched / total
        return kept

    def sharpen(self, rows: Ints, likelihoods: Floats) -> None:
        """Weigh these rows against each other, leaving their total as it is."""
        weights = self._mass[rows].sum(axis=1)
        self._mass[rows] *= (likelihoods * weights.sum() / (likelihoods @ weights))[:, None]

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
