"""How odometry's frame has moved: the evidence for its axes, and for headings that it lacks."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import travelled

STEP, TURN = 0.25, 0.2  # m and rad between samples of the motion, well above odometry's noise
LONGEST_STEP = 1.0  # m that one step counts for, so that a jump weighs little
ENOUGH_STEPS = 2000
# Steps are travel if the last few lead this share of their length away. Noise goes to and fro.
STRAIGHTNESS, RECENT_STEPS = 0.7, 6
COURSE_BASELINE = 0.5  # m over which the direction of travel is measured
# What drivers without a compass send: the identity, in either order of its numbers.
NO_ORIENTATION = {(0, 0, 0, 1), (0, 0, 0, -1), (1, 0, 0, 0)}


class MotionLog:
    """The first steps and turns of a drive, in odometry's own axes."""

    def __init__(self, transforms: Iterable[Transform] = ()) -> None:
        self.oriented = False  # some pose had an orientation
        self._rotations: list[Floats] = []
        self._steps: list[Floats] = []
        self._last: Transform | None = None
        self._recent: deque[Floats] = deque(maxlen=RECENT_STEPS)
        for transform in transforms:
            self.add(transform)

    def __len__(self) -> int:
        return len(self._steps)

    @property
    def full(self) -> bool:
        """Whether more of the drive would add nothing."""
        return len(self) >= ENOUGH_STEPS

    @property
    def rotations(self) -> Floats:
        """(n, 3, 3) the child frame's orientation at each step."""
        return np.array(self._rotations if self.oriented else [np.eye(3)] * len(self))

    @property
    def steps(self) -> Floats:
        """(n, 3) in the fixed frame; zero for the first pose, and for a turn on the spot."""
        return np.array(self._steps)

    def add(self, transform: Transform) -> None:
        """Take the next pose."""
        self.oriented = self.oriented or transform[3:] not in NO_ORIENTATION
        if self.full:
            return
        last, step = self._last or transform, np.zeros(3)
        distance = last.distance_to(transform)
        turned = self._last is None or last.angle_to(transform) >= TURN
        if not (turned or distance >= STEP):
            return
        if distance >= STEP:
            self._recent.append(np.subtract(transform[:3], last[:3]))
            recent = np.array(self._recent)
            path = np.linalg.norm(recent, axis=1).sum()
            if np.linalg.norm(recent.sum(axis=0)) > STRAIGHTNESS * path:
                step = recent[-1] * min(LONGEST_STEP / distance, 1.0)
        if turned or step.any():
            self._rotations.append(last.towards(transform, 0.5).matrix[:3, :3])
            self._steps.append(step)
        self._last = transform


class Course:
    """The latest direction of travel, for a live robot whose odometry has no heading."""

    def __init__(self) -> None:
        self._yaw = 0.0
        self._behind: list[tuple[float, float]] = []  # the last two points, half a baseline apart

    def update(self, x: float, y: float) -> float:
        """Take the next position on the ground, and return the direction in radians."""
        if not self._behind or math.dist(self._behind[-1], (x, y)) >= COURSE_BASELINE / 2:
            if self._behind:
                self._yaw = math.atan2(y - self._behind[0][1], x - self._behind[0][0])
            self._behind = [*self._behind[-1:], (x, y)]
        return self._yaw


def headings_along(positions: Floats, baseline: float) -> Floats:
    """Return the direction at each of positions (n, 2), from `baseline` behind to as far ahead."""
    distance = travelled(positions)
    before = np.searchsorted(distance, distance - baseline, side="right") - 1
    after = np.searchsorted(distance, distance + baseline)
    behind, ahead = positions[before.clip(min=0)], positions[after.clip(max=len(positions) - 1)]
    # At a dead end the two coincide, and the way in is the way that the camera faces.
    chords = np.where((ahead == behind).all(axis=1)[:, None], positions, ahead) - behind
    return np.arctan2(chords[:, 1], chords[:, 0])


def courses(positions: Floats, jumps: Iterable[bool]) -> Floats:
    """Return the direction of travel at each of a whole drive's noisy positions (n, 2)."""
    found = []
    for segment in np.split(positions, np.flatnonzero(list(jumps))):
        points, kept = segment.tolist(), [0]
        for index, point in enumerate(points):  # noise at rest is no travel
            if math.dist(points[kept[-1]], point) >= COURSE_BASELINE / 2:
                kept.append(index)
        headings = np.unwrap(headings_along(segment[kept], COURSE_BASELINE))
        found.append(np.interp(np.arange(len(segment)), kept, headings))
    return np.concatenate(found)
