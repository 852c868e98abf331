"""The pose graph: odometry joins each node to the next, and loop constraints join revisits.

Most drift is systematic, so each drive's odometer is calibrated along with the poses: its scale,
and its yaw bias in rad for each metre.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.geometry import between, compose, interpolate_correction
from mapnav_ros.mapping.frames import BASE
from mapnav_ros.mapping.loop_closure.least_squares import (
    Residuals,
    cauchy,
    factorize,
    gauss_newton_step,
    jacobian_of,
    squares,
)
from mapnav_ros.mapping.loop_closure.places import LOOP_YAW_NOISE, Places

# Standard deviations.
TRANSLATION_NOISE = 0.04  # m for each root metre
YAW_NOISE = 0.003  # rad for each root metre
TURN_NOISE = 0.012  # rad for each root radian
SCALE_NOISE = 0.03
YAW_BIAS_OVER_DRIVE = 0.15  # rad; its loss is robust, so many times as much is possible

STRIDE = 6  # places from node to node; between them, odometry is taken as it is
PLAIN_ROUNDS = 2  # at first: a robust loss would dismiss constraints that are still far off
MOST_ROUNDS = 30
CONVERGENCE = 0.002  # change in cost
ROUGH_CONVERGENCE = 0.2  # enough to judge a revisit by


@dataclass(frozen=True, eq=False)
class LoopConstraints:
    """The relative poses of t pairs of places."""

    later: Ints  # (t,)
    earlier: Ints  # (t,)
    poses: Floats  # (t, 3) the later seen from the earlier; the heading counts whole turns
    whitening: Floats  # (t, 3, 3) the inverse Cholesky factor of each one's covariance

    @classmethod
    def by_appearance(
        cls, later: Ints, earlier: Ints, turns: Floats, spacing: float
    ) -> LoopConstraints:
        """Places that look the same lie within about a spacing, but for whole `turns` in rad."""
        deviations = np.array([spacing, spacing, LOOP_YAW_NOISE])
        whitening = np.tile(np.diag(1 / deviations), (len(later), 1, 1))
        return cls(later, earlier, np.outer(turns, (0, 0, 1)), whitening)

    @classmethod
    def join(cls, parts: Sequence[LoopConstraints]) -> LoopConstraints:
        """Return the constraints of one part or more."""
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    def measured(self, poses: Floats, covariances: Floats) -> LoopConstraints:
        """Return constraints by appearance with their measured poses (t, 3) filled in."""
        whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        return LoopConstraints(self.later, self.earlier, self.poses + poses, whitening)

    def __len__(self) -> int:
        return len(self.later)

    def __getitem__(self, rows: slice | Ints | Bools) -> LoopConstraints:
        return LoopConstraints(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class OptimizedPoses:
    """The poses that best fit the odometry and the constraints."""

    poses: Floats  # (p, 3)
    calibration: Floats  # (drives, 2) error of scale, and yaw bias
    chi2: float = 0.0  # of the odometry and its calibration


class PoseGraph:
    """The odometry of all places.

    Its variables are each node's pose, then each drive's calibration. The places `exact` are nodes.
    """

    def __init__(self, places: Places, exact: Ints | None = None) -> None:
        self._places = places
        everyone = np.arange(len(places))
        first = np.searchsorted(places.segments, places.segments)
        last = np.searchsorted(places.segments, places.segments, "right") - 1
        is_node = ((everyone - first) % STRIDE == 0) | (everyone == last) | (places.drives == BASE)
        if exact is not None:
            is_node[exact] = True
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
        free = self._free(fixed)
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
            weighted = robust_loops if round_ >= PLAIN_ROUNDS else loops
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

    def predicted_chi2(
        self,
        solution: OptimizedPoses,
        constraints: LoopConstraints,
        fixed: Bools,
        loops: Sequence[LoopConstraints],
    ) -> Floats:
        """Return what each of the new `loops` would add to the cost, after those before it.

        This is the joint compatibility test (Neira and Tardós, IEEE T-RA 2001), on the graph
        linearized at `solution`. Each loop counts by the mean of its residuals.
        """
        nodes, free = solution.poses[self._nodes], self._free(fixed)
        scale, yaw_bias = self._calibration_terms(solution.calibration)
        known = [
            *self._odometry_terms(nodes, solution.calibration),
            *cauchy(self._loop_terms(nodes, constraints))[0],
            scale,
            *cauchy([yaw_bias])[0],
        ]
        new = self._loop_terms(nodes, LoopConstraints.join(loops))
        counts = np.array([len(loop) for loop in loops])
        owners = 3 * np.repeat(np.arange(len(loops)), counts)
        rows = np.concatenate([owners + axis for axis in range(3)])
        means = sparse.csr_matrix((counts[rows // 3] ** -0.5, (rows, np.arange(len(rows)))))
        jacobian = (means @ jacobian_of(new, free)).tocsr()
        gaps = means @ np.concatenate([term.values for term in new])
        information = factorize(jacobian_of(known, free))
        covariance = np.array([jacobian @ information.solve(row.toarray()[0]) for row in jacobian])
        try:
            factor = np.linalg.cholesky(covariance + np.eye(len(gaps)))
        except np.linalg.LinAlgError:  # rounding, in a graph so long that it predicts nothing
            return np.full(len(loops), np.inf)
        return np.square(solve_triangular(factor, gaps, lower=True)).reshape(-1, 3).sum(axis=1)

    def _free(self, fixed: Bools) -> Bools:
        calibration = np.ones(self.start.calibration.size, bool)
        # With no map to measure against, the first drive says how long a metre is.
        calibration[0] = self._places.drives[0] == BASE
        return np.concatenate([~fixed[self._nodes].repeat(3), calibration])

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
        earlier = compose(nodes[before], self._offsets[constraints.earlier])
        there = compose(earlier, constraints.poses)
        (ax, ay, _), (bx, by, _) = (here - nodes[now]).T, (there - nodes[before]).T
        a, b, cos, sin = 3 * now, 3 * before, np.cos(earlier[:, 2]), np.sin(earlier[:, 2])
        terms = []
        for ahead, left, turn in constraints.whitening.transpose(1, 2, 0):
            east, north = cos * ahead - sin * left, sin * ahead + cos * left
            values = (np.column_stack([east, north, turn]) * (here - there)).sum(axis=1)
            by_later = [(a, east), (a + 1, north), (a + 2, turn - east * ay + north * ax)]
            by_earlier = [(b, -east), (b + 1, -north), (b + 2, east * by - north * bx - turn)]
            terms.append(Residuals(values, [*by_later, *by_earlier]))
        return terms

    def _calibration_terms(self, calibration: Floats) -> list[Residuals]:
        own = 3 * len(self._nodes) + 2 * np.arange(len(calibration))
        return [
            Residuals(calibration[:, kind] / errors, [(own + kind, 1 / errors)])
            for kind, errors in enumerate(self._calibration_errors)
        ]
