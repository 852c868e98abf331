"""The pose graph: odometry joins each node to the next, and revisits tie places together.

Most drift is systematic, so each drive's odometer is calibrated along with the poses: its scale,
and its veer in rad for each metre.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.geometry import between, compose, interpolate_correction
from mapnav_ros.mapping.frames import BASE
from mapnav_ros.mapping.loop_closure.places import Places

# Standard deviations.
SLIP = 0.04  # m for each root metre
WOBBLE = 0.003  # rad for each root metre
TURN_WOBBLE = 0.012  # rad for each root radian
SCALE_ERROR = 0.03
VEER_OVER_DRIVE = 0.15  # rad; its loss is robust, so many times as much is possible
SAME_PLACE = 1.0  # spacings between two frames that look the same
SAME_HEADING = 0.15  # rad

STRIDE = 6  # places from node to node; between them, odometry is taken as it is
PLAIN_ROUNDS = 2  # of a trial: a robust loss would dismiss ties that are still far from met
MOST_ROUNDS = 30
SETTLED = 0.002  # change in cost
ROUGHLY_SETTLED = 0.2  # enough to judge a revisit by

CAUCHY_WIDTH = 2.0  # squared deviations at which a weight is halved


@dataclass(frozen=True, eq=False)
class Ties:
    """The t pairs of places that are held together."""

    later: Ints  # (t,)
    earlier: Ints  # (t,)
    turns: Floats  # (t,) whole turns, in rad, by which the later's heading is ahead

    def __len__(self) -> int:
        return len(self.later)

    def first(self, count: int) -> Ties:
        """Return the first few."""
        return Ties(self.later[:count], self.earlier[:count], self.turns[:count])

    def __add__(self, other: Ties) -> Ties:
        return Ties(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True, eq=False)
class Solution:
    """The poses that best fit the odometry and the ties."""

    poses: Floats  # (p, 3)
    calibration: Floats  # (drives, 2) error of scale, and veer
    strain: float = 0.0  # how far the odometry had to give, in squared deviations


class PoseGraph:
    """The odometry of all places.

    Its variables are each node's pose, then each drive's calibration.
    """

    def __init__(self, places: Places) -> None:
        self._places = places
        everyone = np.arange(len(places))
        first = np.searchsorted(places.pieces, places.pieces)
        last = np.searchsorted(places.pieces, places.pieces, "right") - 1
        is_node = ((everyone - first) % STRIDE == 0) | (everyone == last) | (places.drives == BASE)
        self._nodes = nodes = everyone[is_node]
        self._node_of = np.cumsum(is_node) - 1
        self._offsets = between(places.poses[nodes[self._node_of]], places.poses)

        self._starts = np.flatnonzero((nodes != last[nodes]) & (places.drives[nodes] != BASE))
        a, b = nodes[self._starts], nodes[self._starts + 1]
        self._drives = places.drives[a]
        self._steps = between(places.poses[a], places.poses[b])
        self._driven = places.along[b] - places.along[a]

        count = places.drives.max() + 1
        lengths = np.maximum(np.abs(self._driven), places.spacing)
        slip = SLIP * np.sqrt(lengths)
        wobble = np.sqrt(WOBBLE**2 * lengths + TURN_WOBBLE**2 * np.abs(self._steps[:, 2]))
        self._step_errors = slip, slip, wobble
        totals = np.maximum(np.bincount(self._drives, lengths, count), places.spacing)
        self._calibration_errors = np.full(count, SCALE_ERROR), VEER_OVER_DRIVE / totals
        self.start = Solution(places.poses, np.zeros((count, 2)))

    def relax(
        self, guess: Solution, ties: Ties, fixed: Bools, final: bool = False, lead: float = 1.0
    ) -> Solution:
        """Minimize the robust cost. The `fixed` places, which must be nodes, do not move.

        A `final` solution is precise. The first drive and its loops have `lead` times the weight.
        """
        nodes, calibration = guess.poses[self._nodes], guess.calibration
        free = np.concatenate([~fixed[self._nodes].repeat(3), np.ones(calibration.size, bool)])
        # With no map to measure against, the first drive says how long a metre is.
        free[nodes.size] = self._places.drives[0] == BASE
        weights = np.where(np.arange(len(calibration)) == 0, lead**0.5, 1.0)
        settled = SETTLED if final else ROUGHLY_SETTLED

        last = np.inf
        for round_ in range(MOST_ROUNDS + 1):
            scale, veer = self._calibration_terms(calibration)
            odometry, tied = self._odometry_terms(nodes, calibration), self._tie_terms(nodes, ties)
            (robust_tied, tie_cost), (robust_veer, veer_cost) = cauchy(tied), cauchy([veer])
            strain = float(squares(odometry).sum() + squares([scale]).sum()) + veer_cost
            if abs(last - strain - tie_cost) < settled or round_ == MOST_ROUNDS:
                break
            last = strain + tie_cost
            pulls = robust_tied if final or round_ >= PLAIN_ROUNDS else tied
            terms = [
                *(term.times(weights[self._drives]) for term in odometry),
                *(term.times(weights[self._places.drives[ties.later]]) for term in pulls),
                *(term.times(weights) for term in (scale, *robust_veer)),
            ]
            step = best_step(terms, free)
            nodes = nodes + step[: nodes.size].reshape(nodes.shape)
            calibration = calibration + step[nodes.size :].reshape(calibration.shape)
        return Solution(
            interpolate_correction(self._places.poses, self._nodes, nodes), calibration, strain
        )

    def tie_misfit(self, poses: Floats, ties: Ties) -> Floats:
        """Return how far each tie is from met, in squared deviations."""
        return squares(self._tie_terms(poses[self._nodes], ties))

    def _odometry_terms(self, nodes: Floats, calibration: Floats) -> list[Term]:
        starts = self._starts
        a, b, own = 3 * starts, 3 * starts + 3, nodes.size + 2 * self._drives
        cos, sin, one = np.cos(nodes[starts, 2]), np.sin(nodes[starts, 2]), np.ones(len(starts))
        ahead, left, turn = between(nodes[starts], nodes[starts + 1]).T
        scale, veer = calibration[self._drives].T
        dx, dy, dyaw = self._steps.T
        half = self._driven / 2  # the chord of a step swings by half of what its heading does
        by_poses = [(b, cos), (b + 1, sin), (a, -cos), (a + 1, -sin), (a + 2, left)]
        along = Term(
            ahead - (1 + scale) * dx + veer * half * dy,
            [*by_poses, (own, -dx), (own + 1, half * dy)],
        )
        by_poses = [(b, -sin), (b + 1, cos), (a, sin), (a + 1, -cos), (a + 2, -ahead)]
        across = Term(
            left - (1 + scale) * dy - veer * half * dx,
            [*by_poses, (own, -dy), (own + 1, -half * dx)],
        )
        heading = Term(
            turn - dyaw - veer * self._driven,
            [(b + 2, one), (a + 2, -one), (own + 1, -self._driven)],
        )
        terms = zip((along, across, heading), self._step_errors, strict=True)
        return [term.times(1 / errors) for term, errors in terms]

    def _tie_terms(self, nodes: Floats, ties: Ties) -> list[Term]:
        now, before = self._node_of[ties.later], self._node_of[ties.earlier]
        here = compose(nodes[now], self._offsets[ties.later])
        there = compose(nodes[before], self._offsets[ties.earlier])
        (ax, ay, _), (bx, by, _) = (here - nodes[now]).T, (there - nodes[before]).T
        east, north, turn = (here - there).T
        a, b, one = 3 * now, 3 * before, np.ones(len(now))
        per_metre = 1 / (SAME_PLACE * self._places.spacing)
        return [
            Term(east, [(a, one), (a + 2, -ay), (b, -one), (b + 2, by)]).times(per_metre),
            Term(north, [(a + 1, one), (a + 2, ax), (b + 1, -one), (b + 2, -bx)]).times(per_metre),
            Term(turn - ties.turns, [(a + 2, one), (b + 2, -one)]).times(1 / SAME_HEADING),
        ]

    def _calibration_terms(self, calibration: Floats) -> list[Term]:
        own = 3 * len(self._nodes) + 2 * np.arange(len(calibration))
        return [
            Term(calibration[:, kind] / errors, [(own + kind, 1 / errors)])
            for kind, errors in enumerate(self._calibration_errors)
        ]


class Term(NamedTuple):
    """The k residuals of one kind. Each derivative names the variable (k,) that it is taken by."""

    values: Floats
    derivatives: Sequence[tuple[Ints, Floats]]

    def times(self, factors: Floats | float) -> Term:
        """Return the residuals scaled."""
        return Term(self.values * factors, [(by, d * factors) for by, d in self.derivatives])


def squares(terms: Sequence[Term]) -> Floats:
    """Return (k,) the sum of squares over terms of equal length."""
    return np.square([term.values for term in terms]).sum(axis=0)


def cauchy(terms: Sequence[Term]) -> tuple[list[Term], float]:
    """Return the terms reweighted for the Cauchy loss of their joint size, and that loss."""
    relative = squares(terms) / CAUCHY_WIDTH
    reweighted = [term.times((1 + relative) ** -0.5) for term in terms]
    return reweighted, CAUCHY_WIDTH * float(np.log1p(relative).sum())


def best_step(terms: Sequence[Term], free: Bools) -> Floats:
    """Return the change that minimizes the linearized terms, and moves only `free` variables."""
    blocks = []
    for values, derivatives in terms:
        by, slopes = (np.column_stack(part).ravel() for part in zip(*derivatives, strict=True))
        starts = np.arange(len(values) + 1) * len(derivatives)
        blocks.append(sparse.csr_matrix((slopes, by, starts), (len(values), len(free))))
    jacobian = sparse.vstack(blocks).tocsc()[:, free]
    residuals = np.concatenate([term.values for term in terms])
    # The matrix is positive definite, so pivoting would only fill it in.
    factors = splu((jacobian.T @ jacobian).tocsc(), diag_pivot_thresh=0.0, panel_size=2, relax=1)
    step = np.zeros(len(free))
    step[free] = -factors.solve(jacobian.T @ residuals)
    return step
