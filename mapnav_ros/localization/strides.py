"""The filter's motion model: by how many cells the robot moved from one keyframe to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.localization.motion import Motion

# From the camera alone. Lengths are in cells.
LONGEST_STRIDE = 32
KEEP_PACE = 0.92  # probability that a stride is about the same as the one before
PACE_JITTER, PACE_JITTER_RATE = 0.25, 0.08  # "about": a deviation, and its growth with the stride
BACKWARDS = 0.1  # odds of backing up against driving on
PRIOR_STRIDES, MEMORY_STRIDES = 10, 200  # in learning which strides this drive tends to take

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
        jitter = PACE_JITTER + PACE_JITTER_RATE * np.abs(earlier)
        kept = np.exp(-0.5 * ((self.cells - earlier) / jitter) ** 2) + 1e-12
        return KEEP_PACE * kept / kept.sum(axis=1, keepdims=True) + (1 - KEEP_PACE) * self.odds


class StrideModel:
    def __init__(self, cell: float) -> None:
        self._cell = cell

    def after(self, before: Strides, taken: Floats, motion: Motion) -> Strides:
        """Return the strides of a motion. `taken` is the posterior over those `before`."""
        counts = before.counts
        if not before.measured:
            counts = counts * (1 - 1 / MEMORY_STRIDES)
            counts[before.cells + LONGEST_STRIDE] += taken
        longest = math.ceil(min(motion.reach / self._cell - 1e-9, LONGEST_STRIDE))
        free = np.arange(-longest, longest + 1)
        prior = np.where(free < 0, BACKWARDS, 1.0) / (1 + (2 * free / longest) ** 2)
        free_odds = PRIOR_STRIDES * prior / prior.sum() + counts[free + LONGEST_STRIDE]
        free_odds /= free_odds.sum()
        step = motion.step
        if step is None:
            return Strides(free, free_odds, counts, before.remainder, False, motion.consecutive)

        length = math.hypot(step.x, step.y)
        cells = (-length if step.x < -abs(step.y) else length) / self._cell
        stride = round(cells + before.remainder)
        variance = DRIFT * abs(cells)
        width = max(math.ceil(3 * math.sqrt(variance)), 1)
        strides = np.union1d(free, np.arange(stride - width, stride + width + 1))
        misses = np.abs(strides - stride)
        if variance < 0.5:  # a sampled Gaussian this narrow would lose its variance
            odds = (misses == 0) * (1 - variance) + (misses == 1) * (variance / 2)
        else:
            odds = np.exp(-0.5 * misses**2 / variance)
        slip = SLIP_SEEN if motion.resting or motion.slipping else SLIP
        odds *= (1 - slip) / odds.sum()
        odds[np.searchsorted(strides, free)] += slip * free_odds
        return Strides(strides, odds, counts, before.remainder + cells - stride)
