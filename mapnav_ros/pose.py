"""Planar poses, as in REP 103: x forward, y left, yaw anticlockwise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats


class Pose(NamedTuple):
    """A position in metres and a heading in radians."""

    x: float
    y: float
    yaw: float = 0.0

    def then(self, step: Pose) -> Pose:
        """Return where `step`, given in this pose's own frame, ends."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            self.x + cos * step.x - sin * step.y,
            self.y + sin * step.x + cos * step.y,
            math.remainder(self.yaw + step.yaw, math.tau),
        )

    def step_to(self, other: Pose) -> Pose:
        """Return `other` as seen from this pose, so that `a.then(a.step_to(b)) == b`."""
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        east, north = other.x - self.x, other.y - self.y
        return Pose(
            cos * east + sin * north,
            cos * north - sin * east,
            math.remainder(other.yaw - self.yaw, math.tau),
        )

    def inverse(self) -> Pose:
        """Return the origin as seen from this pose."""
        return self.step_to(Pose(0.0, 0.0))

    def towards(self, other: Pose, fraction: float) -> Pose:
        """Interpolate, turning the short way round."""
        turn = math.remainder(other.yaw - self.yaw, math.tau)
        return Pose(
            self.x + fraction * (other.x - self.x),
            self.y + fraction * (other.y - self.y),
            math.remainder(self.yaw + fraction * turn, math.tau),
        )

    def distance_to(self, other: Pose) -> float:
        """Return the straight distance in metres."""
        return math.hypot(other.x - self.x, other.y - self.y)


def wrap(angles: Floats) -> Floats:
    """Bring angles into [-pi, pi)."""
    return (angles + np.pi) % math.tau - np.pi


def travelled(poses: Floats) -> Floats:
    """Return the distance along a polyline (n, 2 or 3) from its start to each point."""
    steps = np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1)
    return np.concatenate([[0.0], np.cumsum(steps)])
