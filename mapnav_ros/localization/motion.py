"""How far along the route the robot may have gone between two views, in whole cells."""

import math
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.pose import Pose

LONGEST_STRIDE = 32  # cells
KEEP_PACE = 0.9  # chance that a stride is about the same as the one before
PACE_JITTER = 0.45  # cells
PACE_JITTER_RATE = 0.15
BACKWARDS = 0.2  # odds of backing up against driving on
ODOMETRY_DRIFT = 0.04  # variance, in square cells, gained with each cell driven
TURN_DRIFT = 4.0  # and with each square radian turned, as corners are never taken alike
SLIP = 0.002  # chance that a step of odometry is simply wrong


@dataclass(frozen=True, eq=False)
class Motion:
    """The strides that one step may have had."""

    strides: Ints  # (s,) cells, negative for backwards
    odds: Floats  # (s,) their probabilities, if nothing is known of the stride before
    persistence: float  # chance that the stride before carries over instead
    turn: float | None = None  # rad, by odometry

    def transition(self, before: Ints) -> Floats:
        """Return the probabilities (len(before), s) of each stride after each earlier one."""
        jitter = PACE_JITTER + PACE_JITTER_RATE * np.abs(before[:, None])
        kept = np.exp(-0.5 * ((self.strides - before[:, None]) / jitter) ** 2) + 1e-12
        kept /= kept.sum(axis=1, keepdims=True)
        return self.persistence * kept + (1 - self.persistence) * self.odds


def unmeasured(reach: float) -> Motion:
    """Any stride up to `reach` cells: the camera alone says that it moved, not how far."""
    longest = min(max(math.ceil(reach), 1), LONGEST_STRIDE)
    strides = np.arange(-longest, longest + 1)
    odds = np.where(strides < 0, BACKWARDS, 1.0) / (1 + (2 * strides / longest) ** 2)
    return Motion(strides, odds / odds.sum(), KEEP_PACE)


def measured(stride: int, cells: float, turn: float, reach: float) -> Motion:
    """About `stride`, to which odometry's `cells` were rounded."""
    variance = ODOMETRY_DRIFT * abs(cells) + (0.05 * cells) ** 2 + TURN_DRIFT * turn**2
    slipped = unmeasured(reach)
    width = max(math.ceil(3 * math.sqrt(variance)), 1)
    strides = np.union1d(slipped.strides, np.arange(stride - width, stride + width + 1))
    misses = np.abs(strides - stride)
    if variance < 0.5:  # a sampled Gaussian this narrow would lose its variance
        odds = np.select([misses == 0, misses == 1], [1 - variance, variance / 2])
    else:
        odds = np.exp(-0.5 * misses**2 / variance)
    odds *= (1 - SLIP) / odds.sum()
    odds[np.searchsorted(strides, slipped.strides)] += SLIP * slipped.odds
    return Motion(strides, odds, 0.0, turn)


def forward_distance(step: Pose) -> float:
    """Return the length of a step, negative if it was backwards."""
    length = math.hypot(step.x, step.y)
    return -length if step.x < -abs(step.y) else length
