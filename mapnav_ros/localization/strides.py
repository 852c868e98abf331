"""The filter's motion model: by how many cells the robot moved from one keyframe to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ive

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.localization.motion import Motion

# From the camera alone. Lengths are in cells.
LONGEST_STRIDE = 32  # eight landmark spacings, which bounds the time of a frame
KEEP_PACE = 0.85  # probability that a stride is about the same as the one before
JITTER = 1 / 3  # the standard deviation of "about"
BACKWARDS = 0.1  # odds of backing up against driving on
PRIOR_STRIDES = 20  # keyframes that the prior counts for, in learning which strides are usual
MEMORY = 200  # keyframes after which a stride is forgotten

# With odometry.
DRIFT = 0.04  # variance, in square cells, gained with each cell driven
SLIP = 0.002  # probability that a step is simply wrong
SLIP_SEEN = 0.5  # and if camera and wheels have disagreed on whether the robot moved


@dataclass(frozen=True, eq=False)
class Strides:
    """The s strides that one motion may have had."""

    cells: Ints  # (s,) negative for backwards
    odds: Floats  # (s,) their probabilities, if nothing is known of the stride before
    counts: Floats  # how often each stride up to LONGEST_STRIDE was taken of late
    remainder: float = 0.0  # cells of odometry left over from rounding
    measured: bool = True
    paced: bool = False  # the stride is likely to be about the same as the one before

    @classmethod
    def at_rest(cls) -> Strides:
        """Return the strides before any motion."""
        return cls(np.zeros(1, np.int64), np.ones(1), np.zeros(2 * LONGEST_STRIDE + 1))

    def transition(self, before: Strides) -> Floats:
        """Return the probabilities (len(before), s) of each stride after each earlier one."""
        earlier = before.cells[:, None]
        if not self.paced:
            return np.broadcast_to(self.odds, (len(earlier), len(self.odds)))
        kept = np.exp(-0.5 * ((self.cells - earlier) / JITTER) ** 2) + 1e-12
        return KEEP_PACE * kept / kept.sum(axis=1, keepdims=True) + (1 - KEEP_PACE) * self.odds


def next_strides(before: Strides, taken: Floats, motion: Motion, cell: float) -> Strides:
    """Return a motion's strides, in cells of `cell` m. `taken` is the posterior of `before`."""
    counts = before.counts
    if not before.measured:
        counts = counts * (1 - 1 / MEMORY)
        counts[before.cells + LONGEST_STRIDE] += taken
    cells, odds = _unmeasured(motion.reach / cell, counts)
    step = motion.step
    if step is None:
        return Strides(cells, odds, counts, before.remainder, False, motion.consecutive)

    length = math.hypot(step.x, step.y) / cell * (-1 if step.x < -abs(step.y) else 1)
    stride = round(length + before.remainder)
    variance = DRIFT * abs(length)
    width = max(math.ceil(3 * math.sqrt(variance)), 1)
    either = np.union1d(cells, np.arange(stride - width, stride + width + 1))
    slip = SLIP_SEEN if motion.resting or motion.slipping else SLIP
    # The discrete analogue of a Gaussian, which keeps a variance of much less than one cell.
    mixed = (1 - slip) * ive(either - stride, variance)
    mixed[np.searchsorted(either, cells)] += slip * odds
    return Strides(either, mixed / mixed.sum(), counts, before.remainder + length - stride)


def _unmeasured(reach: float, counts: Floats) -> tuple[Ints, Floats]:
    """Return the strides within `reach` cells, and their odds by a Cauchy prior and by habit."""
    longest = math.ceil(min(reach - 1e-9, LONGEST_STRIDE))
    cells = np.arange(-longest, longest + 1)
    prior = np.where(cells < 0, BACKWARDS, 1.0) / (1 + (2 * cells / longest) ** 2)
    odds = PRIOR_STRIDES * prior / prior.sum() + counts[cells + LONGEST_STRIDE]
    return cells, odds / odds.sum()
