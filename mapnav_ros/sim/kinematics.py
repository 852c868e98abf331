"""How a simulated robot moves, and what its wheels make of that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from mapnav_ros.arrays import Floats
from mapnav_ros.pose import Pose, travelled, wrap

STEP = 0.02  # m between the points of a track
CORNER = 4.0  # m over which a corner is rounded
WEAVE_LENGTH = 23.0  # m from one swerve to the next
SURGE_PERIOD = 13.0  # s from one burst of speed to the next


def track(waypoints: Sequence[tuple[float, float]], left: float = 0, weave: float = 0) -> Floats:
    """Return close-set poses through the waypoints, `left` m aside, give or take `weave` m."""
    corners = np.array(waypoints, float)
    reached = travelled(corners)
    along = np.arange(0, reached[-1], STEP)
    points = np.column_stack([np.interp(along, reached, axis) for axis in corners.T])
    steps = uniform_filter1d(np.diff(points, axis=0), round(CORNER / STEP), axis=0, mode="nearest")
    points = corners[0] + np.cumsum(steps, axis=0)
    heading = _headings(points)
    aside = left + weave * np.sin(math.tau * along[1:] / WEAVE_LENGTH)
    points += aside[:, None] * np.column_stack([-np.sin(heading), np.cos(heading)])
    return np.column_stack([points, _headings(points)])


def follow(poses: Floats, speed: float, rate: float, surge: float = 0) -> Floats:
    """Return the pose at each frame. The speed swings by the fraction `surge` about its mean."""
    along = travelled(poses)
    times = np.arange(0, along[-1] / speed, 1 / rate)
    pulse = math.tau / SURGE_PERIOD
    covered = speed * (times + surge * np.sin(pulse * times) / pulse)
    x, y, yaw = (np.interp(covered[covered <= along[-1]], along, axis) for axis in poses.T)
    return np.column_stack([x, y, wrap(yaw)])


@dataclass(frozen=True)
class Wheels:
    """The faults of an odometer. Noise grows with distance, whatever the frame rate."""

    scale: float = 1.005
    yaw_bias: float = 5e-4  # rad/m
    slip: float = 0.01  # m per root metre
    yaw_noise: float = 1e-3  # rad per root metre
    turn_scale: float = 1.0

    def measure(self, truth: Floats, start: Pose, seed: int = 0) -> Floats:
        """Return the odometry (n, 3) of a robot that drove `truth`, counted from `start`."""
        steps = np.diff(truth[:, 0] + 1j * truth[:, 1])
        lengths = np.abs(steps)
        east, north, turn = np.random.default_rng(seed).normal(size=(3, len(steps))) * lengths**0.5
        yaw_errors = self.yaw_bias * lengths + self.yaw_noise * turn
        yaw_errors += (self.turn_scale - 1) * wrap(np.diff(truth[:, 2]))
        turned = np.cumsum(np.r_[start.yaw - truth[0, 2], yaw_errors])
        moves = self.scale * steps + self.slip * (east + 1j * north)
        moves *= np.exp(1j * (turned[:-1] + yaw_errors / 2))
        places = np.cumsum(np.r_[complex(start.x, start.y), moves])
        return np.column_stack([places.real, places.imag, wrap(truth[:, 2] + turned)])

    def true_step(self, ahead: float, turn: float, random: np.random.Generator) -> Pose:
        """Return the step that the robot makes while its wheels count `ahead` m and `turn` rad."""
        length = abs(ahead) / self.scale
        along, aside, twist = (random.normal(size=3) * math.sqrt(length)).tolist()
        yaw = (turn - self.yaw_bias * length + self.yaw_noise * twist) / self.turn_scale
        return Pose(ahead / self.scale + self.slip * along, self.slip * aside, yaw)


def _headings(points: Floats) -> Floats:
    east, north = np.gradient(points, axis=0).T
    return np.unwrap(np.arctan2(north, east))
