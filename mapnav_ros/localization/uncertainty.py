"""The covariance of a pose."""

import math

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.pose import Pose, wrap

# Deviations that no number of views averages out, the first two as shares of the sight range.
ALONG = 0.25  # the best match is not quite the nearest place
SIDEWAYS = 0.25  # retrieval does not measure an offset from the taught line at all
HEADING = math.radians(6)  # nor one from the taught heading


def covariance(pose: Pose, cells: Floats, weights: Floats, sight: float, sideways: float) -> Floats:
    """Return the spread of weighted cell poses (n, 3) about `pose`, plus what is not measured."""
    offsets = cells - pose
    offsets[:, 2] = wrap(offsets[:, 2])
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    axes = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    axes *= (ALONG * sight, sideways or SIDEWAYS * sight, HEADING)
    total = (offsets.T * weights) @ offsets / weights.sum() + axes @ axes.T
    return (total + total.T) / 2
