"""How far along the route the robot may have gone between two views, in whole cells."""

import math
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.pose import Pose

# From the camera alone. Lengths are in cells.
LONGEST_STRIDE = 32
SAME_VIEW_REACH = 5  # how far the robot can go while its frames pass for repeats
LEAST_REACH = 3  # whatever the stamps say, since a folder of images has none to trust
KEEP_PACE = 0.92  # chance that a stride is about the same as the one before
PACE_JITTER, PACE_JITTER_RATE = 0.25, 0.08  # "about": a deviation, and its growth with the stride
BACKWARDS = 0.1  # odds of backing up against driving on
PRIOR_STRIDES, MEMORY_STRIDES = 10, 200  # in learning which strides this drive tends to take
BLACKOUT = 5  # a gap this many times the one before it

# With odometry.
DRIFT = 0.04  # variance, in square cells, gained with each cell driven
SCALE_ERROR = 0.05
TURN_DRIFT = 4.0  # variance gained with each square radian, as no corner is taken twice alike
SLIP = 0.002  # chance that a step is simply wrong
SLIP_AT_REST = 0.5  # and if the view has changed although the wheels have not turned
LONGEST_STEP = 400
RESTING = (0.05, 0.02)  # cells and radians within which the robot has not moved
OVERDUE = (1.0, 0.3)  # and beyond which a frame counts, however like the last it is


@dataclass(frozen=True, eq=False)
class Motion:
    """The strides that one step may have had."""

    strides: Ints  # (s,) cells, negative for backwards
    odds: Floats  # (s,) their probabilities, if nothing is known of the stride before
    reach: float  # m that the robot can have gone at most
    step: Pose | None = None  # as odometry measured it
    blind: bool = False  # so long without camera or odometry that it could be anywhere
    paced: bool = False  # the stride is likely to be about the same as the one before

    def transition(self, before: Ints) -> Floats:
        """Return the probabilities (len(before), s) of each stride after each earlier one."""
        if not self.paced:
            return np.broadcast_to(self.odds, (len(before), len(self.odds)))
        jitter = PACE_JITTER + PACE_JITTER_RATE * np.abs(before[:, None])
        kept = np.exp(-0.5 * ((self.strides - before[:, None]) / jitter) ** 2) + 1e-12
        return KEEP_PACE * kept / kept.sum(axis=1, keepdims=True) + (1 - KEEP_PACE) * self.odds


class MotionModel:
    """Follows the clock and the odometry from one view to the next."""

    def __init__(self, cell: float, top_speed: float) -> None:
        self._cell, self._top_speed = cell, top_speed
        self._habits = np.zeros(2 * LONGEST_STRIDE + 1)  # how often each stride was taken
        self._remainder = 0.0  # of odometry, left over from rounding to whole cells
        self._stamp = self._view_stamp = math.nan
        self._gap = self._usual_gap = math.inf
        self._odometry: Pose | None = None
        self._view_odometry: Pose | None = None
        self._stuck_at: Pose | None = None  # where odometry stood while the view changed
        self.step: Pose | None = None  # since the last view, if odometry has been sound

    def follow(self, stamp: float, odometry: Pose | None, jumped: bool) -> bool:
        """Take a frame's stamp and odometry. Return whether the clock ran backwards."""
        rewound = stamp < self._stamp
        if stamp > self._stamp:
            self._usual_gap, self._gap = self._gap, stamp - self._stamp
        if not stamp >= self._view_stamp:
            self._view_stamp = stamp
        if jumped or rewound:
            self._view_odometry = None
        stuck = self._stuck_at
        if odometry and stuck and not self._moved(stuck.step_to(odometry), *RESTING):
            odometry = None  # go by the camera until the wheels turn again
        self._stamp, self._odometry, self.step = stamp, odometry, None
        if odometry is not None and self._view_odometry is not None:
            step = self._view_odometry.step_to(odometry)
            possible = self._top_speed * (stamp - self._view_stamp) / self._cell + LONGEST_STRIDE
            if math.hypot(step.x, step.y) / self._cell <= min(possible, LONGEST_STEP):
                self.step = step
        return rewound

    @property
    def resting(self) -> bool:
        """Whether odometry says that the robot has not moved since the last view."""
        return self.step is not None and not self._moved(self.step, *RESTING)

    @property
    def overdue(self) -> bool:
        """Whether odometry says that it has moved too far to coast on."""
        return self.step is not None and self._moved(self.step, *OVERDUE)

    def take(self) -> Motion:
        """Return the motion since the last view, and start on the next."""
        pace = self._top_speed / self._cell
        reach = min(pace * (self._stamp - self._view_stamp), pace * self._gap + SAME_VIEW_REACH)
        motion = self._unmeasured(max(reach, LEAST_REACH))
        if self.step is not None:
            motion = self._measured(self.step, motion)
            self._stuck_at = self._odometry if self.resting else None
        self._view_stamp, self._view_odometry = self._stamp, self._odometry
        return motion

    def learn(self, motion: Motion, probabilities: Floats) -> None:
        """Take the filter's verdict on which of the strides was made."""
        if motion.step is None:
            self._habits *= 1 - 1 / MEMORY_STRIDES
            self._habits[motion.strides + LONGEST_STRIDE] += probabilities

    def _moved(self, step: Pose, cells: float, turn: float) -> bool:
        return math.hypot(step.x, step.y) >= cells * self._cell or abs(step.yaw) >= turn

    def _unmeasured(self, reach: float) -> Motion:
        longest = math.ceil(min(reach, LONGEST_STRIDE))
        strides = np.arange(-longest, longest + 1)
        prior = np.where(strides < 0, BACKWARDS, 1.0) / (1 + (2 * strides / longest) ** 2)
        odds = PRIOR_STRIDES * prior / prior.sum() + self._habits[strides + LONGEST_STRIDE]
        blind = longest == LONGEST_STRIDE and self._gap > BLACKOUT * self._usual_gap
        # Frames that showed nothing new mean a stop, or a pace of less than a cell a view.
        paced = self._stamp - self._view_stamp <= self._gap
        return Motion(strides, odds / odds.sum(), reach * self._cell, blind=blind, paced=paced)

    def _measured(self, step: Pose, slipped: Motion) -> Motion:
        length = math.hypot(step.x, step.y)
        cells = (-length if step.x < -abs(step.y) else length) / self._cell
        stride = round(cells + self._remainder)
        self._remainder += cells - stride
        variance = DRIFT * abs(cells) + (SCALE_ERROR * cells) ** 2 + TURN_DRIFT * step.yaw**2
        width = max(math.ceil(3 * math.sqrt(variance)), 1)
        strides = np.union1d(slipped.strides, np.arange(stride - width, stride + width + 1))
        misses = np.abs(strides - stride)
        if variance < 0.5:  # a sampled Gaussian this narrow would lose its variance
            odds = (misses == 0) * (1 - variance) + (misses == 1) * (variance / 2)
        else:
            odds = np.exp(-0.5 * misses**2 / variance)
        slip = SLIP_AT_REST if self.resting else SLIP
        odds *= (1 - slip) / odds.sum()
        odds[np.searchsorted(strides, slipped.strides)] += slip * slipped.odds
        return Motion(strides, odds, max(slipped.reach, length + self._cell), step)
