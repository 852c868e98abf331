"""Heights without their drift, which tell storeys and overpasses apart.

The z of odometry drifts gently and all the time, while a ramp, a stair or a lift is steep.
"""

from __future__ import annotations

import numpy as np

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.drive import Drive
from mapnav_ros.pose import travelled

LEAST_CLIMB = 1.0  # m beyond what drift explains: more than the noise of z
STANDING_SPEED = 0.1  # m/s: z also drifts at rest, as if the robot went on at this speed


def drive_heights(drive: Drive, drift: float) -> Floats:
    """Return (n, 2): z, and z without slopes below `drift`. They agree again after each jump.

    Both are NaN where the drive has no height.
    """
    heights = np.full((len(drive), 2), np.nan)
    if drive.heights is None:
        return heights
    known = np.flatnonzero(np.isfinite(drive.heights))
    breaks = np.flatnonzero(np.diff(np.cumsum(drive.jumps)[known])) + 1
    for rows in filter(len, np.split(known, breaks)):
        z = drive.heights[rows].astype(float)
        steps = np.diff(travelled(drive.poses[rows]))
        steps = np.maximum(steps, STANDING_SPEED * np.diff(drive.stamps[rows]))
        explained = drift * np.concatenate([[0.0], np.cumsum(steps)])
        steep = _rises(z - explained) | _rises(-z - explained)
        heights[rows] = np.column_stack([z, np.cumsum([z[0], *(np.diff(z) * steep)])])
    return heights


def _rises(excess: Floats) -> Bools:
    """Mark the steps of each rise by LEAST_CLIMB: the CUSUM test (Page, Biometrika 1954)."""
    values, rising = [*excess.tolist(), -np.inf], np.zeros(len(excess) - 1, bool)
    foot = top = 0
    for index, value in enumerate(values):
        if value > values[top]:
            top = index
        elif value <= values[foot] or value < values[top] - LEAST_CLIMB:
            rising[foot:top] = values[top] - values[foot] > LEAST_CLIMB
            foot = top = index
    return rising
