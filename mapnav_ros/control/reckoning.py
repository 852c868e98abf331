"""Dead reckoning from the last measured pose.

A pose arrives late. It is paired with odometry at its own stamp, and carried forward from there.
Stamps are on the sensors' clock and `now` is on the caller's: the two are never compared.
"""

from __future__ import annotations

import bisect
import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.pose import Pose
from mapnav_ros.settings.control import FollowerSettings

HISTORY = 10.0  # s of odometry, and so the oldest pose that can be used
REORDERED = 1.0  # s by which a stamp may go back without the clock having been reset
JUMP = 0.3  # m or rad beyond what the robot can have moved: odometry was reset
OVERSPEED = 2.0  # times its limits that a robot may move, as when it rolls or is pushed
STILL = 0.02  # m or rad by which odometry may wander at rest
LATENCIES = 5  # fixes over which the camera's pace is judged


class Sample(NamedTuple):
    """One reading of odometry."""

    stamp: float
    pose: Pose
    mileage: float  # m since the first


class Fix(NamedTuple):
    """A measured pose."""

    stamp: float
    pose: Pose
    covariance: Floats  # (3, 3)
    height: float = 0.0  # m, which tells apart the levels of a map


class DeadReckoning:
    """The robot's pose in the map, as of the newest odometry."""

    def __init__(self, settings: FollowerSettings) -> None:
        self._settings = settings
        self._samples: deque[Sample] = deque()
        self._early: deque[Fix] = deque(maxlen=LATENCIES)  # ahead of their odometry
        self.fix: Fix | None = None
        self._anchor = Sample(0.0, Pose(0.0, 0.0), 0.0)  # odometry at the fix's stamp
        self._mileage_on_arrival = 0.0
        self._latencies: deque[float] = deque(maxlen=LATENCIES)
        self.heard = -math.inf  # when odometry last advanced
        self.moved = -math.inf  # when it last showed motion
        self._resting = Pose(0.0, 0.0)  # where it has stood since
        self.clock_gap = 0.0  # s by which the last fix missed the span of odometry; else zero

    @property
    def pose(self) -> Pose | None:
        """None before the first fix, and after odometry has jumped."""
        if self.fix is None:
            return None
        return self.fix.pose.then(self._anchor.pose.step_to(self.odometry))

    @property
    def odometry(self) -> Pose:
        """The newest reading."""
        return self._samples[-1].pose if self._samples else Pose(0.0, 0.0)

    @property
    def blind_distance(self) -> float:
        """Metres driven since the image of the last fix was taken."""
        return self._samples[-1].mileage - self._anchor.mileage

    @property
    def distance_since_fix(self) -> float:
        """Metres driven since the last fix arrived."""
        return self._samples[-1].mileage - self._mileage_on_arrival

    @property
    def latency(self) -> float:
        """How old a fix usually is when the next replaces it: the camera's period and delay."""
        return statistics.median_low(self._latencies) if self._latencies else 0.0

    @property
    def sideways_deviation(self) -> float:
        """The last fix's standard deviation across its heading, in metres."""
        assert self.fix is not None
        left = np.array([-math.sin(self.fix.pose.yaw), math.cos(self.fix.pose.yaw)])
        return math.sqrt(max(left @ self.fix.covariance[:2, :2] @ left, 0.0))

    def add_odometry(self, now: float, stamp: float, pose: Pose) -> None:
        """Take a reading. One that repeats a stamp is no sign of life."""
        if not all(map(math.isfinite, (stamp, *pose))):
            return
        mileage = 0.0
        if self._samples:
            last = self._samples[-1]
            if -REORDERED < stamp - last.stamp <= 0:
                return
            if self._continues(last, stamp, pose):
                mileage = last.mileage + last.pose.distance_to(pose)
            else:
                self.reset()
        self._samples.append(Sample(stamp, pose, mileage))
        while self._samples[0].stamp < stamp - HISTORY:
            self._samples.popleft()
        self.heard = now
        if max(map(abs, self._resting.step_to(pose))) > STILL:
            self.moved, self._resting = now, pose
        while self._early and self._early[0].stamp <= stamp:
            self._pair(self._early.popleft())

    def add_fix(self, fix: Fix) -> None:
        """Take a measured pose."""
        if not (self._samples and np.isfinite([fix.stamp, *fix.pose, *fix.covariance.flat]).all()):
            return
        lead = fix.stamp - self._samples[-1].stamp
        self.clock_gap = 0.0 if -HISTORY < lead < REORDERED else lead
        if lead <= 0:
            self._pair(fix)
        elif not self.clock_gap:
            self._early.append(fix)

    def forget_fix(self) -> None:
        """Have no pose until the next fix."""
        self.fix = None
        self._early.clear()

    def reset(self) -> None:
        """Forget odometry too: what follows does not continue it."""
        self.forget_fix()
        self._samples.clear()

    def _continues(self, last: Sample, stamp: float, pose: Pose) -> bool:
        seconds = min(stamp - last.stamp, self._settings.sensor_timeout)
        return (
            seconds > 0
            and last.pose.distance_to(pose) < JUMP + OVERSPEED * self._settings.max_speed * seconds
            and abs(last.pose.step_to(pose).yaw)
            < JUMP + OVERSPEED * self._settings.max_turn_rate * seconds
        )

    def _pair(self, fix: Fix) -> None:
        samples = self._samples
        if fix.stamp < samples[0].stamp or (self.fix and fix.stamp <= self.fix.stamp):
            return
        index = bisect.bisect_left(samples, fix.stamp, key=lambda sample: sample.stamp)
        before, after = samples[max(index - 1, 0)], samples[index]
        share = (fix.stamp - before.stamp) / (after.stamp - before.stamp) if index else 0.0
        if self.fix:
            self._latencies.append(samples[-1].stamp - self.fix.stamp)
        mileage = before.mileage + share * (after.mileage - before.mileage)
        self._anchor = Sample(fix.stamp, before.pose.towards(after.pose, share), mileage)
        self.fix, self._mileage_on_arrival = fix, samples[-1].mileage
