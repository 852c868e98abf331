"""Fusing measured poses with odometry: moving-horizon estimation, as a cone program on Clarabel.

Each measured pose and each step of odometry is a residual r, in standard deviations. It pays the
Huber loss, which is the least |r - o|² / 2 + HUBER |o| over an outlier o, and so a second-order
cone. What leaves the window is marginalized into a Gaussian prior, the arrival cost (Rao, Rawlings
and Mayne, IEEE TAC 2003). The unknowns include odometry's own errors, so that it can coast.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from mapnav_ros.arrays import Floats
from mapnav_ros.geometry import between, compose
from mapnav_ros.multiview.relative_pose import UNCHANGED, Measurement
from mapnav_ros.pose import Pose, wrap

logger = logging.getLogger(__name__)

HUBER = 2.0  # standard deviations
GATE = 5.0  # standard deviations
# A pose stays in the window once it is this far from the one before, in landmark spacings or rad.
NODE_GAP, NODE_TURN = 0.25, 0.15
DISSENT = 8  # weak poses in a row beyond the gate, after which odometry is the one that is wrong
# Poses in a row that err alike, and so count as one.
SHARED_ERROR = {"corners": 1.5, "patches": 4.0}
MAP_NOISE = (0.01, 0.001)  # spacings and rad by which a landmark's pose errs against its neighbour
# Odometry's standard deviations, as random walks.
SLIDE = 0.015  # spacings, after driving one
VEER = 0.008  # rad, after driving one spacing
TURN_SLIP = 0.02  # rad, after turning by one
GYRO_WALK = 0.001  # rad, after a second
TIMING = 0.01  # s by which an image's stamp may be off
PUSH = (0.3, 0.25)  # spacings and rad, of a move that it does not see at all
# Of its calibration: the scale of distance, yaw in rad a spacing, and the scale of turns.
CALIBRATION_PRIOR = np.array([0.05, 0.02, 0.05])
CALIBRATION_MEMORY = 100.0  # spacings over which the calibration may change by that much


class Gaussian(NamedTuple):
    """A mean (n,) and its covariance (n, n)."""

    mean: Floats
    covariance: Floats


class Reading(NamedTuple):
    """Odometry at one moment. The totals count from any start."""

    stamp: float
    pose: Pose
    driven: float = 0.0  # m in all
    turned: float = 0.0  # rad in all
    speeds: tuple[float, float] = (0.0, 0.0)  # m/s and rad/s

    def then(self, stamp: float, pose: Pose) -> Reading:
        """Return the next reading."""
        length, turn = self.pose.distance_to(pose), abs(self.pose.step_to(pose).yaw)
        seconds = stamp - self.stamp
        speeds = (length / seconds, turn / seconds) if seconds > 0 else self.speeds
        return Reading(stamp, pose, self.driven + length, self.turned + turn, speeds)


class _Node(NamedTuple):
    reading: Reading
    measured: Gaussian
    pose: Floats  # the latest estimate


@dataclass(frozen=True, eq=False)
class PoseWindow:
    """The last measured poses. It is a value: each step returns another."""

    spacing: float  # m between landmarks, the scale of the site
    size: int  # most poses that it holds
    calibration: Gaussian
    nodes: tuple[_Node, ...] = ()
    arrival: Gaussian | None = None  # over the first pose and the calibration
    newest: Gaussian | None = None  # over the last pose and the calibration
    dissent: int = 0  # measurements in a row that were beyond the gate

    @classmethod
    def empty(cls, spacing: float, size: int) -> PoseWindow:
        """Return a window that knows nothing."""
        return cls(spacing, max(size, 2), Gaussian(np.zeros(3), np.diag(CALIBRATION_PRIOR**2)))

    def cleared(self) -> PoseWindow:
        """Forget the poses, and keep what was learnt of odometry."""
        known = self.calibration
        if self.newest is not None:
            known = Gaussian(self.newest.mean[3:], self.newest.covariance[3:, 3:])
        return PoseWindow(self.spacing, self.size, known)

    def predict(self, reading: Reading) -> Gaussian | None:
        """Return the pose that odometry gives, or none if the window is empty."""
        if self.newest is None:
            return None
        (mean, covariance), last = self.newest, self.nodes[-1].reading
        step, by_calibration, deviations = self._step(last, reading, mean[3:])
        pose, axes = compose(mean[:3], step), _axes(mean[2])
        jacobian = np.hstack([_lever(mean[:3], pose), axes @ by_calibration])
        return Gaussian(pose, jacobian @ covariance @ jacobian.T + axes * deviations**2 @ axes.T)

    def update(
        self, reading: Reading | None, found: Measurement
    ) -> tuple[PoseWindow, Gaussian | None]:
        """Return the next window and the fused pose, which is none for an outlier."""
        noise = np.diag(np.square([MAP_NOISE[0] * self.spacing] * 2 + [MAP_NOISE[1]]))
        if reading is None:
            return self, Gaussian(found.pose, found.covariance + noise)
        window, predicted = self, self.predict(reading)
        shared = SHARED_ERROR["corners" if found.aligned else "patches"]
        measured = Gaussian(found.pose, shared * found.covariance + noise)
        if predicted and not agree(predicted, measured):
            if found.aligned < UNCHANGED and self.dissent < DISSENT:
                return replace(self, dissent=self.dissent + 1), None
            window = self._pushed(predicted)
        window = window._add(reading, measured)
        return window, window.predict(reading)

    def _add(self, reading: Reading, measured: Gaussian) -> PoseWindow:
        """Add a measured pose, and solve the window."""
        predicted, nodes, arrival = self.predict(reading), self.nodes, self.arrival
        if len(nodes) > 1 and self._close(nodes[-2].reading, nodes[-1].reading):
            nodes = nodes[:-1]
        elif len(nodes) >= self.size:
            nodes, arrival = nodes[1:], self._marginalize()
        node = _Node(reading, measured, (predicted or measured).mean)
        return replace(self, nodes=(*nodes, node), arrival=arrival, dissent=0)._solve()

    def _pushed(self, predicted: Gaussian) -> PoseWindow:
        """Start a new window near the predicted pose, after a move that odometry did not see."""
        window = self.cleared()
        push = np.diag(np.square([PUSH[0] * self.spacing] * 2 + [PUSH[1]]))
        covariance = block_diag(window.calibration.covariance, predicted.covariance + push)
        mean = np.concatenate([window.calibration.mean, predicted.mean])
        return replace(window, arrival=Gaussian(mean, covariance))

    def _close(self, first: Reading, second: Reading) -> bool:
        step = first.pose.step_to(second.pose)
        return math.hypot(step.x, step.y) < NODE_GAP * self.spacing and abs(step.yaw) < NODE_TURN

    def _step(
        self, start: Reading, end: Reading, calibration: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the calibrated step (3,), its derivative (3, 3), and its standard deviations."""
        x, y, turn = start.pose.step_to(end.pose)
        ahead = math.copysign(math.hypot(x, y), x) / self.spacing
        # An error of heading that builds up along the step turns its chord by half as much.
        by_calibration = np.outer((-y / 2, x / 2, 1), (0, ahead, turn))
        by_calibration[:2, 0] = x, y
        driven, turned = (end.driven - start.driven) / self.spacing, end.turned - start.turned
        yaw = VEER**2 * driven + TURN_SLIP**2 * turned + GYRO_WALK**2 * (end.stamp - start.stamp)
        slide = self.spacing**2 * SLIDE**2 * (driven + turned + 0.01) + yaw * (x * x + y * y) / 3
        late = (TIMING * np.subtract(end.speeds, start.speeds)) ** 2
        variances = np.array([slide + late[0], slide, yaw + late[1] + 1e-8])
        return np.array([x, y, turn]) + by_calibration @ calibration, by_calibration, variances**0.5

    def _linearize(self, count: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the whitened residuals (f, 3) and Jacobians (f, 3, n) of the first `count` poses.

        The n unknowns are changes of the calibration and of each pose. Then come the prior's.
        """
        nodes, width = self.nodes[:count], 3 + 3 * count
        calibration = self.calibration.mean if self.newest is None else self.newest.mean[3:]
        poses = np.array([node.pose for node in nodes])
        residuals, jacobians = np.zeros((2 * count - 1, 3)), np.zeros((2 * count - 1, 3, width))
        whitening = _whitening(np.array([node.measured.covariance for node in nodes]))
        misses = difference(poses, np.array([node.measured.mean for node in nodes]))
        residuals[::2] = np.einsum("nij,nj->ni", whitening, misses)
        moves = between(poses[:-1], poses[1:])
        for k in range(count):
            jacobians[2 * k, :, 3 * k + 3 : 3 * k + 6] = whitening[k]
            if k:
                step, slope, deviations = self._step(nodes[k - 1][0], nodes[k][0], calibration)
                back, rows = _axes(poses[k - 1, 2]).T, jacobians[2 * k - 1]
                rows[:, :3], rows[:, 3 * k + 3 : 3 * k + 6] = -slope, back
                rows[:, 3 * k : 3 * k + 3] = -back @ _lever(poses[k - 1], poses[k])
                rows /= deviations[:, None]
                residuals[2 * k - 1] = difference(moves[k - 1], step) / deviations
        prior = self.arrival or self.calibration
        known, whitening = len(prior.mean), _whitening(prior.covariance)
        offset = np.concatenate([calibration, poses[0]])[:known] - prior.mean
        offset[5:] = wrap(offset[5:])
        return residuals, jacobians, whitening @ offset, whitening @ np.eye(known, width)

    def _solve(self) -> PoseWindow:
        residuals, jacobians, offset, prior = self._linearize(len(self.nodes))
        change = minimize_huber(residuals, jacobians, offset, prior)
        information = _information(residuals + jacobians @ change, jacobians, prior)
        last = np.r_[-3:0, :3]
        covariance = np.linalg.inv(information)[np.ix_(last, last)]
        moves = change[3:].reshape(-1, 3)
        nodes = [n._replace(pose=n.pose + move) for n, move in zip(self.nodes, moves, strict=True)]
        calibration = (
            self.calibration.mean if self.newest is None else self.newest.mean[3:]
        ) + change[:3]
        newest = Gaussian(np.concatenate([nodes[-1].pose, calibration]), covariance)
        return replace(self, nodes=tuple(nodes), newest=newest)

    def _marginalize(self) -> Gaussian:
        """Return the prior over the calibration and the second pose that the first pose leaves."""
        assert self.newest is not None
        residuals, jacobians, offset, prior = self._linearize(2)
        residuals, jacobians = residuals[:2], jacobians[:2]
        covariance = np.linalg.inv(_information(residuals, jacobians, prior))
        pull = np.einsum("f,fin,fi->n", _huber_weights(residuals), jacobians, residuals)
        kept = np.r_[:3, 6:9]
        change = -(covariance @ (pull + prior.T @ offset))[kept]
        covariance = covariance[np.ix_(kept, kept)]
        driven = (self.nodes[1].reading.driven - self.nodes[0].reading.driven) / self.spacing
        covariance[:3, :3] += np.diag(CALIBRATION_PRIOR**2) * driven / CALIBRATION_MEMORY
        return Gaussian(
            np.concatenate([self.newest.mean[3:], self.nodes[1].pose]) + change, covariance
        )


def minimize_huber(residuals: Floats, jacobians: Floats, offset: Floats, prior: Floats) -> Floats:
    """Return the x that minimizes |offset + prior x|² / 2 and the Huber loss of each r + J x.

    x is eliminated first, which leaves Clarabel one cone (size, outlier) for each residual.
    """
    count, rows = len(residuals), jacobians.reshape(residuals.size, -1)
    inverse = np.linalg.inv(rows.T @ rows + prior.T @ prior)
    plain = -inverse @ (rows.T @ residuals.ravel() + prior.T @ offset)  # least squares
    left = residuals + jacobians @ plain
    by_outliers = inverse @ rows.T
    outlier = (4 * np.arange(count)[:, None] + (1, 2, 3)).ravel()
    quadratic, linear = np.zeros((4 * count, 4 * count)), np.full(4 * count, HUBER)
    quadratic[np.ix_(outlier, outlier)] = np.triu(np.eye(rows.shape[0]) - rows @ by_outliers)
    linear[outlier] = -left.ravel()
    if np.linalg.norm(left, axis=1).max() <= HUBER:  # every outlier is zero at the optimum
        return plain
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        *(sparse.csc_matrix(quadratic), linear),
        *(-sparse.identity(4 * count, format="csc"), np.zeros(4 * count)),
        [clarabel.SecondOrderConeT(4)] * count,
        settings,
    ).solve()
    if solution.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
        logger.debug("keeping least squares, as Clarabel ended as %s", solution.status)
        return plain
    return plain + by_outliers @ np.array(solution.x)[outlier]


def difference(poses: Floats, others: Floats) -> Floats:
    """Subtract poses (..., 3), turning the short way round."""
    gaps = poses - others
    gaps[..., 2] = wrap(gaps[..., 2])
    return gaps


def agree(first: Gaussian, second: Gaussian) -> bool:
    """Say whether two independent poses pass a gate on their Mahalanobis distance."""
    gap = difference(first.mean, second.mean)
    return bool(gap @ np.linalg.solve(first.covariance + second.covariance, gap) < GATE**2)


def _huber_weights(residuals: Floats) -> Floats:
    return HUBER / np.maximum(np.linalg.norm(residuals, axis=1), HUBER)


def _information(residuals: Floats, jacobians: Floats, prior: Floats) -> Floats:
    rows = (jacobians * _huber_weights(residuals)[:, None, None] ** 0.5).reshape(residuals.size, -1)
    return rows.T @ rows + prior.T @ prior


def _whitening(covariance: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _axes(yaw: float) -> Floats:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def _lever(start: Floats, end: Floats) -> Floats:
    """Return the derivative of `end` by `start`, when the two move as one."""
    return np.array([[1.0, 0.0, start[1] - end[1]], [0.0, 1.0, end[0] - start[0]], [0.0, 0.0, 1.0]])
