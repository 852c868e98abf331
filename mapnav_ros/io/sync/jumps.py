"""Telling a pose that was driven to from one that jumped, at any speed and any rate.

Only position is judged: a robot may turn on the spot as fast as it likes.
"""

from __future__ import annotations

import bisect
import statistics
from collections import deque
from collections.abc import Sequence
from itertools import accumulate

from mapnav_ros.pose import Pose

SLACK = 0.5  # m, for the noise of odometry
WIDE_SLACK = 2.0  # m, for a source that corrects itself, or a robot not yet seen to move
CORRECTION_STEPS = 10  # a recorded INS or SLAM track has corrections of up to this many steps
SPEED_UP = 2.0  # times the recent top speed
ACCELERATION = 2.5  # m/s², over one period of at most a second
FIRST_SPEED = 60.0  # m/s, allowed before any step has been seen
RESTING_SPEED = 0.05  # m/s
SHORTEST_STEP = 1e-3  # s
LONGEST_STEP = 10.0  # s: a longer silence excuses no more distance
AT_ORIGIN = 1e-3  # m and rad
MEMORY = 30  # steps
LISTED_JUMPS = 3


class JumpDetector:
    """What a robot's recent steps say of the next one."""

    def __init__(self) -> None:
        self._speeds: deque[float] = deque(maxlen=MEMORY)
        self._periods: deque[float] = deque(maxlen=MEMORY)
        self._period = 0.0
        self._velocity: complex | None = None

    def is_jump(self, start: Pose, end: Pose, seconds: float, slack: float = SLACK) -> bool:
        """Judge the next step, and learn from it."""
        jumped = not self.allows(start, end, seconds, slack)
        # Kept after a jump too: a second step like it shows that the robot is simply fast.
        self._velocity = _step(start, end) / self._duration(seconds)
        if not jumped and abs(self._velocity) > RESTING_SPEED:
            self._speeds.append(abs(self._velocity))
        if seconds > 0:
            self._periods.append(min(seconds, LONGEST_STEP))
            self._period = statistics.median_low(self._periods)
        return jumped

    def allows(self, start: Pose, end: Pose, seconds: float, slack: float = SLACK) -> bool:
        """Tell whether the robot can have driven from `start` to `end` in this time."""
        step, duration = _step(start, end), self._duration(seconds)
        if self._velocity is None:
            return abs(step) <= WIDE_SLACK + FIRST_SPEED * duration
        if abs(step) <= SLACK or _alike(step, self._velocity * duration):
            return True
        if _is_origin(end):
            return False
        gain = ACCELERATION * min(self._period, 1.0)
        top_speed = SPEED_UP * max(self._speeds, default=0.0) + gain
        return abs(step) <= (slack if self._speeds else WIDE_SLACK) + top_speed * duration

    def _duration(self, seconds: float) -> float:
        """Stamps come in bunches, so no step counts as shorter than the usual one."""
        return max(min(seconds, LONGEST_STEP), self._period, SHORTEST_STEP)


def find_jumps(stamps: Sequence[float], poses: Sequence[Pose]) -> list[bool]:
    """Mark each pose that does not continue from the one before, using no later one."""
    detector = JumpDetector()
    steps = zip(poses, poses[1:], stamps, stamps[1:], strict=False)
    jumps = [detector.is_jump(start, end, after - before) for start, end, before, after in steps]
    return [False, *jumps][: len(poses)]


def find_jumps_in_hindsight(stamps: Sequence[float], poses: Sequence[Pose]) -> list[bool]:
    """Mark jumps in a whole drive. Small corrections and changes of pace are none."""
    jumps, steps = find_jumps(stamps, poses), [0j, *map(_step, poses, poses[1:])]
    driven = [abs(step) for step, jumped in zip(steps, jumps, strict=False) if not jumped]
    correction = CORRECTION_STEPS * _usual_step(driven)
    for index in [index for index, jumped in enumerate(jumps) if jumped]:
        corrected = abs(steps[index]) <= correction and not _is_origin(poses[index])
        repeated = any(
            _alike(steps[index], following) for following in steps[index + 1 : index + 2]
        )
        jumps[index] = not (corrected or repeated)
    return jumps


def describe_jump(stamp: float, seconds: float, start: Pose | None, end: Pose | None) -> str:
    """Name a jump at `stamp`, which came `seconds` after the pose before."""
    if seconds <= 0 or start is None or end is None:
        return f"the clock jumps by {seconds:+.1f} s, to t = {stamp:.2f}"
    return f"the pose jumps by {start.distance_to(end):.1f} m in {seconds:.2g} s at t = {stamp:.2f}"


def list_jumps(jumps: Sequence[str]) -> str:
    """Join the first few descriptions."""
    rest = len(jumps) - LISTED_JUMPS
    return "; ".join(jumps[:LISTED_JUMPS]) + (f"; and {rest} more jump(s)" if rest > 0 else "")


def _usual_step(lengths: list[float]) -> float:
    """Return the length of step below which nine tenths of the distance was driven.

    Counting distance rather than steps keeps a long stop from shrinking it.
    """
    lengths = sorted(lengths) or [0.0]
    return lengths[bisect.bisect_left(list(accumulate(lengths)), 0.9 * sum(lengths))]


def _is_origin(pose: Pose) -> bool:
    """Tell whether a pose is the one on which every reset lands."""
    return max(map(abs, pose)) < AT_ORIGIN


def _step(start: Pose, end: Pose) -> complex:
    return complex(end.x - start.x, end.y - start.y)


def _alike(step: complex, other: complex) -> bool:
    return abs(step - other) <= max(SLACK, abs(step) / 2)
