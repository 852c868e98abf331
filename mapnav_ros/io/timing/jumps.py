"""Telling a pose that was driven to from one that jumped, at any speed and any rate."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence

from mapnav_ros.pose import Pose

SLACK = 0.5  # m: noise, and the corrections of a pose source
SPEED_UP = 2.0  # times the recent top speed
ACCELERATION = 2.5  # m/s², over one period of at most a second
FIRST_SPEED = 60.0  # m/s, allowed before any step has been seen
RESTING_SPEED = 0.05  # m/s
TURN_SLACK = 1.0  # rad
TURN_RATE = 4.0  # rad/s
LONGEST_STEP = 10.0  # s: a longer silence excuses no more distance
AT_ORIGIN = 1e-3  # m and rad
MEMORY = 30  # steps


class Motion:
    """What a robot's recent steps say of the next one."""

    def __init__(self) -> None:
        self._speeds: deque[float] = deque(maxlen=MEMORY)
        self._periods: deque[float] = deque(maxlen=MEMORY)
        self._velocity = (0.0, 0.0)

    def jumps(self, start: Pose, end: Pose, seconds: float) -> bool:
        """Judge the next step, and learn from it."""
        jumped = not self.allows(start, end, seconds)
        duration = self._duration(seconds)
        # Kept after a jump too: a second step like it shows that the robot is simply fast.
        self._velocity = ((end.x - start.x) / duration, (end.y - start.y) / duration)
        speed = math.hypot(*self._velocity)
        if not jumped and speed > RESTING_SPEED:
            self._speeds.append(speed)
        if seconds > 0:
            self._periods.append(seconds)
        return jumped

    def allows(self, start: Pose, end: Pose, seconds: float) -> bool:
        """Tell whether the robot can have driven from `start` to `end` in this time."""
        duration, distance = self._duration(seconds), start.distance_to(end)
        if abs(start.step_to(end).yaw) > TURN_SLACK + TURN_RATE * duration:
            return False
        if not self._periods:
            return distance <= SLACK + FIRST_SPEED * duration
        east, north = (duration * part for part in self._velocity)
        surprise = math.hypot(end.x - start.x - east, end.y - start.y - north)
        if surprise <= SLACK:
            return True
        if max(map(abs, end)) < AT_ORIGIN and distance > SLACK:  # where every reset lands
            return False
        gain = ACCELERATION * min(self._period, 1.0)
        top_speed = SPEED_UP * max(self._speeds, default=0.0) + gain
        return distance <= SLACK + top_speed * duration or surprise <= distance / 2

    @property
    def _period(self) -> float:
        return statistics.median_low(self._periods) if self._periods else 0.0

    def _duration(self, seconds: float) -> float:
        """Stamps come in bunches, so no step counts as shorter than the usual one."""
        return max(min(seconds, LONGEST_STEP), self._period, 1e-3)


def find_jumps(stamps: Sequence[float], poses: Sequence[Pose]) -> list[bool]:
    """Mark each pose that does not continue from the one before, using no later one."""
    motion = Motion()
    steps = zip(poses, poses[1:], stamps, stamps[1:], strict=False)
    jumps = [motion.jumps(start, end, after - before) for start, end, before, after in steps]
    return [False, *jumps][: len(poses)]


def find_jumps_in_hindsight(stamps: Sequence[float], poses: Sequence[Pose]) -> list[bool]:
    """Mark jumps in a whole drive. A sudden change of pace is none: the next steps explain it."""
    jumps = find_jumps(stamps, poses)
    for index in (index for index, jumped in enumerate(jumps[:-2]) if jumped):
        ahead = slice(index, index + MEMORY)
        after = find_jumps(stamps[ahead], poses[ahead])
        pace = poses[index].distance_to(poses[index + 1])
        step = poses[index - 1].distance_to(poses[index])
        if not any(after[:3]) and SLACK < step <= SPEED_UP * pace < SPEED_UP**2 * step:
            jumps[index] = False
    return jumps
