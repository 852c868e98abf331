"""The pose graph: odometry joins each place to the next, and revisits tie places together.

Most drift is systematic, so each drive's odometer is calibrated along with the poses: its scale,
its veer (rad for each metre) and its gain in turns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.mapping.loops.places import BASE, Places
from mapnav_ros.mapping.loops.rigid import between

# Standard deviations, generous enough for wheels on a carpet.
SLIP = 0.04  # m for each root metre
WOBBLE = 0.005  # rad for each root metre
TURN_WOBBLE = 0.02  # rad for each root radian
SCALE_ERROR = 0.03
TURN_GAIN_ERROR = 0.015
VEER_OVER_DRIVE = 0.1  # rad; its loss is robust, so twenty times as much is possible
SAME_PLACE = 1.0  # spacings between two frames that look the same
SAME_HEADING = 0.15  # rad

ROBUST_FROM = 2**0.5  # deviations at which the Cauchy loss halves a weight
PLAIN_ROUNDS = 2  # a robust loss would dismiss ties that are still far from met
MOST_ROUNDS = 30
SETTLED = 0.05  # change in cost

Term = tuple[Floats, Sequence[tuple[Ints, Floats]]]  # residuals; (variables, derivatives) of each


@dataclass(frozen=True, eq=False)
class Ties:
    """The t pairs of places that are held together."""

    later: Ints  # (t,)
    earlier: Ints  # (t,)
    turns: Floats  # (t,) whole turns, in rad, by which the later's heading is ahead

    def __add__(self, other: Ties) -> Ties:
        return Ties(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True, eq=False)
class Solution:
    """The poses that best fit the odometry and the ties."""

    poses: Floats  # (p, 3)
    calibration: Floats  # (drives, 3) errors of scale, veer and turn gain
    cost: float = 0.0  # in squared deviations


class PoseGraph:
    """The odometry of all places. Drives after the first are `looser` times less certain."""

    def __init__(self, places: Places, looser: float = 1.0) -> None:
        self._spacing = places.spacing
        self._starts = np.flatnonzero((np.diff(places.pieces) == 0) & (places.drives[1:] != BASE))
        self._drives = places.drives[self._starts]
        self._steps = between(places.poses[self._starts], places.poses[self._starts + 1])
        self._driven = np.diff(places.along)[self._starts]

        doubt = np.full(places.drives.max() + 1, looser)
        doubt[0] = 1.0
        lengths = np.maximum(np.abs(self._driven), places.spacing / 10)
        slip = SLIP * np.sqrt(lengths)
        wobble = np.sqrt(WOBBLE**2 * lengths + TURN_WOBBLE**2 * np.abs(self._steps[:, 2]))
        self._step_errors = np.column_stack([slip, slip, wobble]) * doubt[self._drives, None]
        totals = np.maximum(np.bincount(self._drives, lengths, len(doubt)), places.spacing)
        errors = np.broadcast_arrays(SCALE_ERROR, VEER_OVER_DRIVE / totals, TURN_GAIN_ERROR)
        self._calibration_errors = np.column_stack(errors) * doubt[:, None]
        # With no map to measure against, the first drive says how long a metre is.
        self._known = np.zeros(self._calibration_errors.shape, bool)
        self._known[0, 0] = places.drives[0] != BASE
        self.start = Solution(places.poses, np.zeros(self._known.shape))

    def relax(self, guess: Solution, ties: Ties, fixed: Bools) -> Solution:
        """Minimize the robust cost by Gauss-Newton steps. The `fixed` places do not move."""
        free = ~np.concatenate([fixed.repeat(3), self._known.ravel()])
        state = np.concatenate([guess.poses, guess.calibration])
        count, last = len(guess.poses), np.inf
        for round_ in range(MOST_ROUNDS):
            poses, calibration = state[:count], state[count:]
            tie_weights, tie_cost = _cauchy(self.tie_misfit(poses, ties))
            veer_weights, veer_cost = _cauchy((calibration / self._calibration_errors)[:, 1] ** 2)
            odometry = self._odometry_terms(poses, calibration)
            cost = tie_cost + veer_cost + sum(float(values @ values) for values, _ in odometry)
            cost += float(((calibration / self._calibration_errors)[:, ::2] ** 2).sum())
            if abs(last - cost) < SETTLED or round_ == MOST_ROUNDS - 1:
                break
            last = cost
            terms = [
                *odometry,
                *self._tie_terms(poses, ties, tie_weights if round_ >= PLAIN_ROUNDS else 1.0),
                *self._calibration_terms(calibration, count, veer_weights),
            ]
            state.ravel()[free] += _least_squares(terms, free)
        return Solution(state[:count], state[count:], cost)

    def tie_misfit(self, poses: Floats, ties: Ties) -> Floats:
        """Return how far each tie is from met, in squared deviations."""
        return sum((values**2 for values, _ in self._tie_terms(poses, ties, 1.0)), np.zeros(1))

    def _odometry_terms(self, poses: Floats, calibration: Floats) -> list[Term]:
        a, b, own = 3 * self._starts, 3 * self._starts + 3, 3 * (len(poses) + self._drives)
        cos, sin = np.cos(poses[self._starts, 2]), np.sin(poses[self._starts, 2])
        ahead, left, turn = between(poses[self._starts], poses[self._starts + 1]).T
        scale, veer, gain = calibration[self._drives].T
        dx, dy, dyaw = self._steps.T
        one = np.ones(len(a))
        terms: list[Term] = [
            (
                ahead - (1 + scale) * dx,
                [(b, cos), (b + 1, sin), (a, -cos), (a + 1, -sin), (a + 2, left), (own, -dx)],
            ),
            (
                left - (1 + scale) * dy,
                [(b, -sin), (b + 1, cos), (a, sin), (a + 1, -cos), (a + 2, -ahead), (own, -dy)],
            ),
            (
                turn - (1 + gain) * dyaw - veer * self._driven,
                [(b + 2, one), (a + 2, -one), (own + 1, -self._driven), (own + 2, -dyaw)],
            ),
        ]
        return [
            (values / error, [(variables, slopes / error) for variables, slopes in derivatives])
            for (values, derivatives), error in zip(terms, self._step_errors.T, strict=True)
        ]

    def _tie_terms(self, poses: Floats, ties: Ties, weights: Floats | float) -> list[Term]:
        gaps = poses[ties.later] - poses[ties.earlier]
        gaps[:, 2] -= ties.turns
        errors = np.array([SAME_PLACE * self._spacing] * 2 + [SAME_HEADING])
        slopes = np.sqrt(weights * np.ones(len(gaps))) / errors[:, None]
        return [
            (gap * slope, [(3 * ties.later + axis, slope), (3 * ties.earlier + axis, -slope)])
            for axis, (gap, slope) in enumerate(zip(gaps.T, slopes, strict=True))
        ]

    def _calibration_terms(self, calibration: Floats, count: int, veer: Floats) -> list[Term]:
        slopes = 1 / self._calibration_errors
        slopes[:, 1] *= np.sqrt(veer)
        variables = 3 * count + np.arange(slopes.size)
        return [((calibration * slopes).ravel(), [(variables, slopes.ravel())])]


def _cauchy(squares: Floats) -> tuple[Floats, float]:
    """Return the weights and the total cost of squared residuals under the Cauchy loss."""
    relative = squares / ROBUST_FROM**2
    return 1 / (1 + relative), float(ROBUST_FROM**2 * np.log1p(relative).sum())


def _least_squares(terms: Sequence[Term], free: Bools) -> Floats:
    """Return the change of the free variables that minimizes the linearized terms."""
    blocks = []
    for values, derivatives in terms:
        variables, slopes = (
            np.column_stack(part).ravel() for part in zip(*derivatives, strict=True)
        )
        rows = np.arange(len(values) + 1) * len(derivatives)
        blocks.append(sparse.csr_matrix((slopes, variables, rows), (len(values), len(free))))
    jacobian = sparse.vstack(blocks).tocsc()[:, free]
    residuals = np.concatenate([values for values, _ in terms])
    # The matrix is positive definite, and pivoting would only fill it in.
    factors = splu((jacobian.T @ jacobian).tocsc(), diag_pivot_thresh=0.0)
    return -factors.solve(jacobian.T @ residuals)
