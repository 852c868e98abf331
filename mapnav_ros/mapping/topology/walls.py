"""Which straight lines cross a wall."""

import math

import numpy as np
from scipy import ndimage

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.floor_plan import FloorPlan

NUDGE = 1e-7  # cells: carries a point over a border


class Walls:
    """A floor plan, ready for many queries. Beyond it, and without one, nothing is in the way."""

    def __init__(self, plan: FloorPlan | None = None) -> None:
        self._plan = plan if plan is not None and plan.walls.any() else None
        if self._plan:
            free = ~np.pad(self._plan.walls, 1)  # the rim stands for all that lies beyond
            self._clearance = ndimage.distance_transform_cdt(free, "chessboard")

    def __bool__(self) -> bool:
        return self._plan is not None

    def crossed(self, starts: Floats, ends: Floats) -> Bools:
        """Return whether each line, between rows of poses or positions, touches a wall."""
        hit = np.zeros(len(starts), bool)
        if not self._plan:
            return hit
        origins = _in_cells(self._plan, starts)
        spans = _in_cells(self._plan, ends) - origins
        lengths = np.abs(spans).max(axis=1)
        headings = spans / np.maximum(lengths, NUDGE)[:, None]
        gone, live = np.zeros(len(starts)), np.arange(len(starts))
        while len(live):
            points = origins[live] + gone[live, None] * headings[live]
            clearance = self._clearance_at(points)
            hit[live] = clearance == 0
            going = (clearance > 0) & (gone[live] < lengths[live])
            live, points, clearance = live[going], points[going], clearance[going]
            # Leap through open space; beside a wall, visit every cell.
            stride = np.maximum(clearance - 1, _to_border(points, headings[live])) + NUDGE
            gone[live] = np.minimum(gone[live] + stride, lengths[live])
        return hit

    def block(self, curve: Floats) -> bool:
        """Return whether a curve, or the straight line between its ends, touches a wall."""
        return bool(self._plan and self.crossed(curve, np.roll(curve, -1, axis=0)).any())

    def _clearance_at(self, points: Floats) -> Floats:
        """Cells to the nearest wall. A point on a border is in the cells on both sides of it."""
        last = np.array(self._clearance.shape[::-1]) - 1
        low, high = (
            np.clip(np.floor(points + nudge) + 1, 0, last).astype(int)
            for nudge in (-2 * NUDGE, 2 * NUDGE)
        )
        found = [self._clearance[y[:, 1], x[:, 0]] for x in (low, high) for y in (low, high)]
        beyond = np.maximum(-1 - points, points - last).max(axis=1)
        return np.maximum(np.min(found, axis=0), beyond)


def is_on_plan(plan: FloorPlan, points: Floats) -> Bools:
    """Return whether each pose or position lies within the plan's bounds."""
    cells = _in_cells(plan, points)
    return np.all((cells >= 0) & (cells <= plan.walls.shape[::-1]), axis=1)


def _in_cells(plan: FloorPlan, points: Floats) -> Floats:
    cos, sin = math.cos(plan.origin.yaw), math.sin(plan.origin.yaw)
    offsets = points[:, :2] - (plan.origin.x, plan.origin.y)
    return offsets @ np.array([[cos, -sin], [sin, cos]]) / plan.resolution


def _to_border(points: Floats, headings: Floats) -> Floats:
    room = np.where(headings > 0, 1 - points % 1, points % 1)
    room[room < 2 * NUDGE] += 1  # on a border, the cells on both sides have been looked at
    return np.divide(room, np.abs(headings), np.full_like(room, np.inf), where=headings != 0).min(1)
