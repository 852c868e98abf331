"""The ground mapped so far: what lies near a point, and how far apart frames are along it."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.pose import Pose

NO_EDGE = -1
LONG_AGO = -1e18  # the mileage of the map being extended


class Spot(NamedTuple):
    """A point of driven ground."""

    x: float
    y: float
    yaw: float
    row: int  # the nearer end of the step or edge that it lies on
    mileage: float  # how far the robot had driven when it was here
    edge: int  # of the map being extended, or NO_EDGE


class Ground:
    """Driven ground, as spots at most half a path's width apart, and as a graph of rows."""

    def __init__(self, width: float, base: LandmarkMap | None) -> None:
        self.spots: list[Spot] = []
        self._width = width
        self._cells: dict[tuple[int, int], list[Spot]] = {}
        self._steps: dict[int, dict[int, float]] = defaultdict(dict)
        if base:
            self._add_map(base)

    def add_spot(self, pose: Pose, row: int, mileage: float, edge: int = NO_EDGE) -> None:
        """Mark one point as driven."""
        spot = Spot(*pose, row, mileage, edge)
        self.spots.append(spot)
        cell = (math.floor(pose.x / (4 * self._width)), math.floor(pose.y / (4 * self._width)))
        self._cells.setdefault(cell, []).append(spot)

    def add_step(self, rows: tuple[int, int], start: Pose, end: Pose, mileage: float) -> None:
        """Mark the line from one row to the next, where the robot had driven `mileage`."""
        length = start.distance_to(end)
        self.join(*rows, length)
        for pose, share in self._between(start, end):
            self.add_spot(pose, rows[share > 0.5], mileage - (1 - share) * length)

    def join(self, first: int, second: int, length: float) -> None:
        """Record that one row can be reached from the other."""
        self._steps[first][second] = self._steps[second][first] = length

    def beside(self, pose: Pose) -> Iterator[tuple[float, Spot]]:
        """Yield the spots within two widths, each with its distance."""
        x, y, radius = pose.x, pose.y, 2 * self._width
        left, low = math.floor((x - radius) / (2 * radius)), math.floor((y - radius) / (2 * radius))
        for cell in ((left, low), (left + 1, low), (left, low + 1), (left + 1, low + 1)):
            for spot in self._cells.get(cell, ()):
                if (gap := math.hypot(spot.x - x, spot.y - y)) <= radius:
                    yield gap, spot

    def around(self, start: int, limit: float) -> Iterator[int]:
        """Yield the rows within `limit` along the ground, nearest first.

        SciPy's search would cost time in proportion to the whole graph at every call.
        """
        queue, done = [(0.0, start)], set()
        while queue:
            distance, row = heapq.heappop(queue)
            if row not in done:
                done.add(row)
                yield row
                for other, length in self._steps[row].items():
                    if other not in done and distance + length <= limit:
                        heapq.heappush(queue, (distance + length, other))

    def _add_map(self, base: LandmarkMap) -> None:
        for lone in set(range(len(base))) - set(base.edges.ends[base.edges.driven].flat):
            self.add_spot(Pose(*base.poses[lone]), lone, LONG_AGO)
        for edge in base.edges.driven.nonzero()[0].tolist():
            ends, length = base.edges.ends[edge].tolist(), float(base.edges.lengths[edge])
            self.join(ends[0], ends[1], length)
            start, *rest = map(Pose._make, base.edges.curve(edge).tolist())
            self.add_spot(start, ends[0], LONG_AGO, edge)
            gone = 0.0
            for end in rest:
                step = start.distance_to(end)
                for pose, share in self._between(start, end):
                    self.add_spot(pose, ends[gone + share * step > length / 2], LONG_AGO, edge)
                start, gone = end, gone + step

    def _between(self, start: Pose, end: Pose) -> Iterator[tuple[Pose, float]]:
        """Yield poses after `start`, up to `end`, each with its share of the way."""
        count = math.ceil(2 * start.distance_to(end) / self._width)
        for index in range(1, count):
            yield start.towards(end, index / count), index / count
        yield end, 1.0
