"""The walls of a site."""

from __future__ import annotations

from dataclasses import dataclass

from mapnav_ros.arrays import Bools
from mapnav_ros.pose import Pose


@dataclass(frozen=True, eq=False)
class FloorPlan:
    """An occupancy grid. Columns run along the origin's x axis and rows along its y axis."""

    walls: Bools  # (rows, columns), true where occupied
    resolution: float  # side of a cell, m
    origin: Pose  # the outer corner of cell (0, 0), in the map
