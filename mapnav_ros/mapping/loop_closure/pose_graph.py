"""The pose graph: odometry joins each node to the next, and loop constraints join revisits.

Most drift is systematic, so each drive's odometer is calibrated along with the poses: its scale,
and its yaw bias in rad for each metre.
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
TRANSLATION_NOISE = 0.04  # m for each root metre
YAW_NOISE = 0.003  # rad for each root metre
TURN_NOISE = 0.012  # rad for each root radian
SCALE_NOISE = 0.03
YAW_BIAS_OVER_DRIVE = 0.15  # rad; its loss is robust, so many times as much is possible
LOOP_POSITION_NOISE = 1.0  # spacings between two frames that look the same
LOOP_YAW_NOISE = 0.15  # rad

STRIDE = 6  # places from node to node; between them, odometry is taken as it is
PLAIN_ROUNDS = 2  # of a trial: a robust loss would dismiss constraints that are still far off
MOST_ROUNDS = 30
CONVERGENCE = 0.002  # change in cost
ROUGH_CONVERGENCE = 0.2  # enough to judge a revisit by

CAUCHY_WIDTH = 2.0  # the chi-squared at which a weight is halved


@dataclass(frozen=True, eq=False)
class LoopConstraints:
    """The t pairs of places that are held together."""

    later: Ints  # (t,)
    earlier: Ints  # (t,)
    turns: Floats  # (t,) whole turns, in rad, by which the later's heading is ahead

    def __len__(self) -> int:
        return len(self.later)

    def first(self, count: int) -> LoopConstraints:
        """Return the first few."""
        return LoopConstraints(self.later[:count], self.earlier[:count], self.turns[:count])

    def __add__(self, other: LoopConstraints) -> LoopConstraints:
        return LoopConstraints(
            *map(np.concatenate, zip(astuple(self), astuple(other), strict=True))
        )


@dataclass(frozen=True, eq=False)
class OptimizedPoses:
    """The poses that best fit the odometry and the constraints."""

    poses: Floats  # (p, 3)
    calibration: Floats  # (drives, 2) error of scale, and yaw bias
    chi2: float = 0.0  # of the odometry and its calibration


class PoseGraph:
    """The odometry of all places.

    Its variables are each node's pose, then each drive's calibration.
    """

    def __init__(self, places: Places) -> None:
        self._places = places
        everyone = np.arange(len(places))
        first = np.searchsorted(places.segments, places.segments)
        last = np.searchsorted(places.segments, places.segments, "right") - 1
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
        translation = TRANSLATION_NOISE * np.sqrt(lengths)
        rotation = np.sqrt(YAW_NOISE**2 * lengths + TURN_NOISE**2 * np.abs(self._steps[:, 2]))
        self._step_errors = translation, translation, rotation
        totals = np.maximum(np.bincount(self._drives, lengths, count), places.spacing)
        self._calibration_errors = np.full(count, SCALE_NOISE), YAW_BIAS_OVER_DRIVE / totals
        self.start = OptimizedPoses(places.poses, np.zeros((count, 2)))

    def optimize(
        self,
        guess: OptimizedPoses,
        constraints: LoopConstraints,
        fixed: Bools,
        final: bool = False,
        first_weight: float = 1.0,
    ) -> OptimizedPoses:
        """Minimize the robust cost. The `fixed` places, which must be nodes, do not move.

        A `final` solution is precise. The first drive and its loops are weighted by `first_weight`.
        """
        nodes, calibration = guess.poses[self._nodes], guess.calibration
        free = np.concatenate([~fixed[self._nodes].repeat(3), np.ones(calibration.size, bool)])
        # With no map to measure against, the first drive says how long a metre is.
        free[nodes.size] = self._places.drives[0] == BASE
        weights = np.where(np.arange(len(calibration)) == 0, first_weight**0.5, 1.0)
        tolerance = CONVERGENCE if final else ROUGH_CONVERGENCE

        last = np.inf
        for round_ in range(MOST_ROUNDS + 1):
            scale, yaw_bias = self._calibration_terms(calibration)
            odometry, loops = (
                self._odometry_terms(nodes, calibration),
                self._loop_terms(nodes, constraints),
            )
            (robust_loops, loop_cost), (robust_bias, bias_cost) = cauchy(loops), cauchy([yaw_bias])
            chi2 = float(squares(odometry).sum() + squares([scale]).sum()) + bias_cost
            if abs(last - chi2 - loop_cost) < tolerance or round_ == MOST_ROUNDS:
                break
            last = chi2 + loop_cost
            weighted = robust_loops if final or round_ >= PLAIN_ROUNDS else loops
            terms = [
                *(term.times(weights[self._drives]) for term in odometry),
                *(term.times(weights[self._places.drives[constraints.later]]) for term in weighted),
                *(term.times(weights) for term in (scale, *robust_bias)),
            ]
            step = gauss_newton_step(terms, free)
            nodes = nodes + step[: nodes.size].reshape(nodes.shape)
            calibration = calibration + step[nodes.size :].reshape(calibration.shape)
        return OptimizedPoses(
            interpolate_correction(self._places.poses, self._nodes, nodes), calibration, chi2
        )

    def constraint_chi2(self, poses: Floats, constraints: LoopConstraints) -> Floats:
        """Return each constraint's squared Mahalanobis residual."""
        return squares(self._loop_terms(poses[self._nodes], constraints))

    def _odometry_terms(self, nodes: Floats, calibration: Floats) -> list[Residuals]:
        starts = self._starts
        a, b, own = 3 * starts, 3 * starts + 3, nodes.size + 2 * self._drives
        cos, sin, one = np.cos(nodes[starts, 2]), np.sin(nodes[starts, 2]), np.ones(len(starts))
        ahead, left, turn = between(nodes[starts], nodes[starts + 1]).T
        scale, yaw_bias = calibration[self._drives].T
        dx, dy, dyaw = self._steps.T
        half = self._driven / 2  # the chord of a step swings by half of what its heading does
        by_poses = [(b, cos), (b + 1, sin), (a, -cos), (a + 1, -sin), (a + 2, left)]
        along = Residuals(
            ahead - (1 + scale) * dx + yaw_bias * half * dy,
            [*by_poses, (own, -dx), (own + 1, half * dy)],
        )
        by_poses = [(b, -sin), (b + 1, cos), (a, sin), (a + 1, -cos), (a + 2, -ahead)]
        across = Residuals(
            left - (1 + scale) * dy - yaw_bias * half * dx,
            [*by_poses, (own, -dy), (own + 1, -half * dx)],
        )
        heading = Residuals(
            turn - dyaw - yaw_bias * self._driven,
            [(b + 2, one), (a + 2, -one), (own + 1, -self._driven)],
        )
        terms = zip((along, across, heading), self._step_errors, strict=True)
        return [term.times(1 / errors) for term, errors in terms]

    def _loop_terms(self, nodes: Floats, constraints: LoopConstraints) -> list[Residuals]:
        now, before = self._node_of[constraints.later], self._node_of[constraints.earlier]
        here = compose(nodes[now], self._offsets[constraints.later])
        there = compose(nodes[before], self._offsets[constraints.earlier])
        (ax, ay, _), (bx, by, _) = (here - nodes[now]).T, (there - nodes[before]).T
        east, north, turn = (here - there).T
        a, b, one = 3 * now, 3 * before, np.ones(len(now))
        per_metre = 1 / (LOOP_POSITION_NOISE * self._places.spacing)
        return [
            Residuals(east, [(a, one), (a + 2, -ay), (b, -one), (b + 2, by)]).times(per_metre),
            Residuals(north, [(a + 1, one), (a + 2, ax), (b + 1, -one), (b + 2, -bx)]).times(
                per_metre
            ),
            Residuals(turn - constraints.turns, [(a + 2, one), (b + 2, -one)]).times(
                1 / LOOP_YAW_NOISE
            ),
        ]

    def _calibration_terms(self, calibration: Floats) -> list[Residuals]:
        own = 3 * len(self._nodes) + 2 * np.arange(len(calibration))
        return [
            Residuals(calibration[:, kind] / errors, [(own + kind, 1 / errors)])
            for kind, errors in enumerate(self._calibration_errors)
        ]


class Residuals(NamedTuple):
    """The k residuals of one kind. Each derivative names the variable (k,) that it is taken by."""

    values: Floats
    derivatives: Sequence[tuple[Ints, Floats]]

    def times(self, factors: Floats | float) -> Residuals:
        """Return the residuals scaled."""
        return Residuals(self.values * factors, [(by, d * factors) for by, d in self.derivatives])


def squares(terms: Sequence[Residuals]) -> Floats:
    """Return (k,) the sum of squares over terms of equal length."""
    return np.square([term.values for term in terms]).sum(axis=0)


def cauchy(terms: Sequence[Residuals]) -> tuple[list[Residuals], float]:
    """Return the terms reweighted for the Cauchy loss of their joint size, and that loss."""
    relative = squares(terms) / CAUCHY_WIDTH
    reweighted = [term.times((1 + relative) ** -0.5) for term in terms]
    return reweighted, CAUCHY_WIDTH * float(np.log1p(relative).sum())


def gauss_newton_step(terms: Sequence[Residuals], free: Bools) -> Floats:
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
