"""A discrete Bayes filter over the cells of the route, which holds only the cells that matter.

Beliefs are values: each step takes one and returns another.
"""

from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.aliasing import Aliasing
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.retrieval import Scores
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.scale import DISTINCT
from mapnav_ros.localization.strides import Strides, next_strides
from mapnav_ros.pose import Pose

# Probabilities.
KIDNAP = 3e-3  # of being anywhere on the map, for each wholly novel keyframe
KIDNAP_BLIND = 0.5  # and after a long time without camera or odometry
SWITCH = 0.01  # of turning onto a pass that meets this one
MISSED = 0.5  # of the right place looking no better than any other, as is usual in another season
LOOK_ALIKE = 1e-5  # of a wrong place looking just like the right one

# The strength is the z-score at which a match counts in full. It follows the light.
FIRST_STRENGTH = 3.0  # z-score
MARGIN = 0.75  # of the place's usual z-score, so that ordinary matches count in full
MEMORY = 20.0  # keyframes
SHARPEST = 4.0  # z-score beyond which a better match says no more about the position

# Sizes that bound the time of a frame, whatever the size of the map.
CANDIDATES = 64  # best-matching landmarks of each keyframe, where the robot may newly be found
MOST_CELLS = 600
CONTENDERS = 32  # likeliest cells that are tried as the centre of the place
NEGLIGIBLE = 1e-9  # probability


@dataclass(frozen=True, eq=False)
class Belief:
    """Probability over (cell, last stride). The rest, `elsewhere`, is spread over all cells."""

    cells: Ints  # (n,) distinct
    mass: Floats  # (n, s)
    strides: Strides  # the s that the last motion may have had
    elsewhere: float = 1.0
    strength: float = FIRST_STRENGTH  # the z-score at which a match counts in full

    @property
    def weights(self) -> Floats:
        """(n,) the probability of each cell."""
        return self.mass.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Place:
    """The stretch of route that holds the most probability."""

    cells: Ints  # likeliest first
    weights: Floats  # their probabilities, which sum to at most one
    z: Floats  # their z-scores in the last keyframe
    pose: Pose  # the weighted mean of their poses

    @property
    def position(self) -> Floats:
        """(2,) x, y."""
        return np.array(self.pose[:2])

    @property
    def mean_z(self) -> float:
        """The weighted mean of the z-scores."""
        return float(self.weights @ self.z / self.weights.sum())


@dataclass(frozen=True, eq=False)
class Innovation:
    """What the filter predicted, beside what the keyframe then showed."""

    cells: Ints  # (n,)
    predicted: Floats  # (n,) their probabilities beforehand
    z: Floats  # (n,) their z-scores
    shared_z: Floats  # (n,) the same, with places that the map cannot tell apart given one score


@dataclass(frozen=True, eq=False)
class Posterior:
    """The result of a measurement update."""

    belief: Belief
    place: Place
    innovation: Innovation
    aliased: bool  # the keyframe also fits a place far from this one
    confirmed: bool  # no place fits the keyframe better


class RouteFilter:
    """The filter's steps on one route."""

    def __init__(self, site: LandmarkMap, route: Route) -> None:
        self._route, self._aliasing = route, Aliasing(site)
        self._slots = np.zeros(len(route), np.int64)  # scratch space of `_index`

    def anywhere(self) -> Belief:
        """Return the uniform belief."""
        return Belief(np.empty(0, np.int64), np.empty((0, 1)), Strides.at_rest())

    def around(self, belief: Belief, pose: Pose, radius: float, share: float = 1.0) -> Belief:
        """Put `share` of all probability within about `radius` metres of a pose, if on the route.

        What `belief` has learnt of the drive is kept.
        """
        cells, shares = self._route.near(pose, radius)
        mass = np.outer(share * shares, belief.strides.odds)
        return replace(belief, cells=cells, mass=mass, elsewhere=max(1 - float(mass.sum()), 0.0))

    def collapse(self, belief: Belief, pose: Pose) -> Belief:
        """Return the belief of a robot that is known to be at a pose, on the route or beside it."""
        return self.around(belief, self._route.project(pose), self._route.cell)

    def predict(self, belief: Belief, motion: Motion, novelty: float) -> Belief:
        """Move along the route. What is kidnapped, or runs off an end, is elsewhere."""
        strides = next_strides(belief.strides, belief.mass.sum(axis=0), motion, self._route.cell)
        kidnap = KIDNAP_BLIND if motion.blind else KIDNAP * novelty
        moving = belief.mass @ strides.transition(belief.strides) * (1 - kidnap)
        row, column = np.nonzero(moving > NEGLIGIBLE)
        origin, cells, share = self._route.advance(belief.cells[row], strides.cells[column])
        mass = moving[row, column][origin] * share
        cells, rows = self._index(cells)
        width = len(strides.cells)
        totals = np.bincount(rows * width + column[origin], mass, len(cells) * width)
        mass = totals.reshape(-1, width).astype(float, copy=False)
        elsewhere = max(1 - float(mass.sum()), kidnap)
        return self._switch_passes(Belief(cells, mass, strides, elsewhere, belief.strength))

    def _include(self, belief: Belief, landmarks: Ints) -> Belief:
        """Hold the cells around some landmarks too, with their even share of `elsewhere`."""
        cells = self._route.around.of(landmarks)[1]
        share = belief.elsewhere / len(self._route)
        added = self._add(belief, cells, np.full(len(cells), share))
        return replace(added, elsewhere=max(belief.elsewhere - share * len(cells), 0.0))

    def correct(self, prior: Belief, scores: Scores, novelty: float) -> Posterior:
        """The measurement update. A keyframe counts by its `novelty`, from 0 to 1."""
        route = self._route
        prior = self._include(prior, scores.best(CANDIDATES))
        pairs, weights = route.between[prior.cells], prior.weights
        z = scores.between(pairs, route.fractions[prior.cells])
        twins = self._aliasing.twins(scores.best(1), route.poses[prior.cells, :2], pairs, weights)
        innovation = Innovation(prior.cells, weights, z, np.where(twins, scores.z.max(), z))
        belief, place = self._weigh(prior, innovation, novelty)
        pair = route.between[place.cells[0]]
        aliased = self._aliasing.rivalled(scores, place.position, pair, place.mean_z)
        best = prior.cells[innovation.shared_z == innovation.shared_z.max()]
        return Posterior(belief, place, innovation, aliased, bool(np.isin(best, place.cells).any()))

    def _weigh(
        self, belief: Belief, innovation: Innovation, novelty: float
    ) -> tuple[Belief, Place]:
        strength, z, shared_z = belief.strength, innovation.z, innovation.shared_z
        # The likelihood is capped, so one slightly better match elsewhere cannot move the estimate.
        against = np.exp(np.minimum(strength * (strength / 2 - shared_z), 50.0))
        likelihoods = (MISSED + (1 - MISSED) / (against + LOOK_ALIKE)) ** novelty
        weights, elsewhere = belief.weights * likelihoods, belief.elsewhere * MISSED**novelty
        total = weights.sum() + elsewhere
        kept = np.argsort(-weights)[:MOST_CELLS]
        kept = kept[weights[kept] >= NEGLIGIBLE * weights[kept[0]]]
        cells, z = belief.cells[kept], z[kept]
        mass = belief.mass[kept] * (likelihoods[kept, None] / total)

        # Within the place, what the cap cut off still tells one cell from the next.
        rows = self._densest(cells, weights[kept])
        excess = np.maximum(z[rows] - strength, 0.0)
        finer = np.exp(excess * novelty * SHARPEST / max(z[rows].max(), SHARPEST))
        weights = mass[rows].sum(axis=1)
        mass[rows] *= (finer * weights.sum() / (finer @ weights))[:, None]

        place = self._place(cells[rows], mass[rows].sum(axis=1), z[rows])
        strength += novelty * (MARGIN * place.mean_z - strength) / MEMORY
        return Belief(cells, mass, belief.strides, elsewhere / total, max(strength, 1.0)), place

    def _place(self, cells: Ints, weights: Floats, z: Floats) -> Place:
        poses, shares = self._route.poses[cells], weights / weights.sum()
        x, y = shares @ poses[:, :2]
        pose = Pose(float(x), float(y), float(np.angle(shares @ np.exp(1j * poses[:, 2]))))
        order = np.argsort(-weights)
        return Place(cells[order], weights[order], z[order], pose)

    def _densest(self, cells: Ints, weights: Floats) -> Ints:
        """Return the rows around the cell that has the most probability near it."""
        x, y = self._route.poses[cells, :2].T
        squares = (x[:CONTENDERS, None] - x) ** 2 + (y[:CONTENDERS, None] - y) ** 2
        closeness = np.maximum(1 - squares / (DISTINCT * self._route.spacing) ** 2, 0.0)
        return np.flatnonzero(closeness[(closeness @ weights).argmax()])

    def _switch_passes(self, belief: Belief) -> Belief:
        """Let a little probability cross to passes that meet this one, whichever way they face."""
        route, weights = self._route, belief.weights
        likely = np.flatnonzero(weights > SWITCH)
        row, landmarks = route.links.of(route.nearest[belief.cells[likely]])
        if not len(row):
            return belief
        link, cells = route.around.of(landmarks)
        source, mass = likely[row[link]], belief.mass.copy()
        mass[np.unique(source)] *= 1 - SWITCH
        crossing = SWITCH * weights[source] / np.bincount(source)[source]
        return self._add(replace(belief, mass=mass), cells, crossing)

    def _add(self, belief: Belief, cells: Ints, weights: Floats) -> Belief:
        old = len(belief.cells)
        cells, rows = self._index(np.concatenate([belief.cells, cells]))
        mass = np.outer(np.bincount(rows[old:], weights, len(cells)), belief.strides.odds)
        mass[rows[:old]] += belief.mass
        return replace(belief, cells=cells, mass=mass)

    def _index(self, cells: Ints) -> tuple[Ints, Ints]:
        """Return the distinct cells and each one's row among them, without sorting."""
        order = np.arange(len(cells))
        self._slots[cells] = order
        distinct = cells[self._slots[cells] == order]
        self._slots[distinct] = order[: len(distinct)]
        return distinct, self._slots[cells]
