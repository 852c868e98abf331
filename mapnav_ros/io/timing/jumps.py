"""Telling a pose that was driven to from one that jumped, at any speed and any rate.

Only position is judged: a robot may turn on the spot as fast as it likes.
"""

from __future__ import annotations

import statistics
from collections import deque
from collections.abc import Sequence

from mapnav_ros.pose import Pose

SLACK = 0.5  # m: noise, and the corrections of a pose source
STARTING_SLACK = 2.0  # m, until the robot has been seen to move
SPEED_UP = 2.0  # times the recent top speed
ACCELERATION = 2.5  # m/s², over one period of at most a second
FIRST_SPEED = 60.0  # m/s, allowed before any step has been seen
RESTING_SPEED = 0.05  # m/s
SHORTEST_STEP = 1e-3  # s
LONGEST_STEP = 10.0  # s: a longer silence excuses no more distance
AT_ORIGIN = 1e-3  # m and rad
MEMORY = 30  # steps


class Motion:
    """What a robot's recent steps say of the next one."""

    def __init__(self) -> None:
        self._speeds: deque[float] = deque(maxlen=MEMORY)
        self._periods: deque[float] = deque(maxlen=MEMORY)
        self._period = 0.0
        self._velocity: complex | None = None

    def jumps(self, start: Pose, end: Pose, seconds: float) -> bool:
        """Judge the next step, and learn from it."""
        jumped = not self.allows(start, end, seconds)
        # Kept after a jump too: a second step like it shows that the robot is simply fast.
        self._velocity = _step(start, end) / self._duration(seconds)
        if not jumped and abs(self._velocity) > RESTING_SPEED:
            self._speeds.append(abs(self._velocity))
        if seconds > 0:
            self._periods.append(min(seconds, LONGEST_STEP))
            self._period = statistics.median_low(self._periods)
        return jumped

    def allows(self, start: Pose, end: Pose, seconds: float) -> bool:
        """Tell whether the robot can have driven from `start` to `end` in this time."""
        step, duration = _step(start, end), self._duration(seconds)
        if self._velocity is None:
            return abs(step) <= STARTING_SLACK + FIRST_SPEED * duration
        if abs(step) <= SLACK or _alike(step, self._velocity * duration):
            return True
        if max(map(abs, end)) < AT_ORIGIN:  # where every reset lands
            return False
        gain = ACCELERATION * min(self._period, 1.0)
        top_speed = SPEED_UP * max(self._speeds, default=0.0) + gain
        return abs(step) <= (SLACK if self._speeds else STARTING_SLACK) + top_speed * duration

    def _duration(self, seconds: float) -> float:
        """Stamps come in bunches, so no step counts as shorter than the usual one."""
        return max(min(seconds, LONGEST_STEP), self._period, SHORTEST_STEP)


def find_jumps(stamps: Sequence[float], poses: Sequence[Pose]) -> list[bool]:
    """Mark each pose that does not continue from the one before, using no later one."""
    motion = Motion()
    steps = zip(poses, poses[1:], stamps, stamps[1:], strict=False)
    jumps = [motion.jumps(start, end, after - before) for start, end, before, after in steps]
    return [False, *jumps][: len(poses)]


def find_jumps_in_hindsight(stamps: Sequence[float], poses: Sequence[Pose]) -> list[bool]:
    """Mark jumps in a whole drive. A step that the next one repeats was only a change of pace."""
    jumps = find_jumps(stamps, poses)
    for index in range(1, len(poses) - 1):
        if jumps[index]:
            before, here, after = poses[index - 1 : index + 2]
            jumps[index] = not _alike(_step(before, here), _step(here, after))
    return jumps


def _step(start: Pose, end: Pose) -> complex:
    return complex(end.x - start.x, end.y - start.y)


def _alike(step: complex, other: complex) -> bool:
    return abs(step - other) <= max(SLACK, abs(step) / 2)
