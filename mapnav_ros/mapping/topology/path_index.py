"""The paths mapped so far: what lies near a pose, and which of it data association admits."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.arrays import Ints
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.frames import BATCH, Frames
from mapnav_ros.mapping.scale import Scale
from mapnav_ros.pose import Pose, wrap

NO_EDGE = -1
LONG_AGO = -1e18  # the mileage of the map being extended

DRIFT_RATE = 0.04  # the error that odometry may gather, as a share of the distance driven
FEWEST_OVERLAPS = 3  # frames, to judge whether poses kept their origin over a jump
SAME_PLACE_RATIO = 0.75  # views of one place are at most this share as far apart as unrelated views
MAX_HEADING_DIFFERENCE = math.radians(20)


class PathPoint(NamedTuple):
    """A point of driven ground."""

    x: float
    y: float
    yaw: float
    row: int  # the nearer end of the step or edge that it lies on
    mileage: float  # how far the robot had driven when it was here
    edge: int  # of the map being extended, or NO_EDGE


class PathIndex:
    """Driven ground, as points at most half a path's width apart, and as a graph of rows."""

    def __init__(self, width: float, base: LandmarkMap | None) -> None:
        self.points: list[PathPoint] = []
        self._width = width
        self._cells: dict[tuple[int, int], list[PathPoint]] = {}
        self._steps: dict[int, dict[int, float]] = defaultdict(dict)
        if base:
            self._add_map(base)

    def add_point(self, pose: Pose, row: int, mileage: float, edge: int = NO_EDGE) -> None:
        """Mark one point as driven."""
        point = PathPoint(*pose, row, mileage, edge)
        self.points.append(point)
        cell = (math.floor(pose.x / (4 * self._width)), math.floor(pose.y / (4 * self._width)))
        self._cells.setdefault(cell, []).append(point)

    def add_step(self, rows: tuple[int, int], start: Pose, end: Pose, mileage: float) -> None:
        """Mark the line from one row to the next, where the robot had driven `mileage`."""
        length = start.distance_to(end)
        self.join(*rows, length)
        for pose, share in self._between(start, end):
            self.add_point(pose, rows[share > 0.5], mileage - (1 - share) * length)

    def join(self, first: int, second: int, length: float) -> None:
        """Record that one row can be reached from the other."""
        self._steps[first][second] = self._steps[second][first] = length

    def nearby(self, pose: Pose) -> Iterator[tuple[float, PathPoint]]:
        """Yield the points within two widths, each with its distance."""
        x, y, radius = pose.x, pose.y, 2 * self._width
        left, low = math.floor((x - radius) / (2 * radius)), math.floor((y - radius) / (2 * radius))
        for cell in ((left, low), (left + 1, low), (left, low + 1), (left + 1, low + 1)):
            for point in self._cells.get(cell, ()):
                if (gap := math.hypot(point.x - x, point.y - y)) <= radius:
                    yield gap, point

    def reachable(self, start: int, limit: float) -> Iterator[int]:
        """Yield the rows within `limit` along the ground, nearest first.

        Dijkstra's search. SciPy's would take time in proportion to the whole graph at every call.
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
            self.add_point(Pose(*base.poses[lone]), lone, LONG_AGO)
        for edge in base.edges.driven.nonzero()[0].tolist():
            ends, length = base.edges.ends[edge].tolist(), float(base.edges.lengths[edge])
            self.join(ends[0], ends[1], length)
            start, *rest = map(Pose._make, base.edges.curve(edge).tolist())
            self.add_point(start, ends[0], LONG_AGO, edge)
            gone = 0.0
            for end in rest:
                step = start.distance_to(end)
                for pose, share in self._between(start, end):
                    self.add_point(pose, ends[gone + share * step > length / 2], LONG_AGO, edge)
                start, gone = end, gone + step

    def _between(self, start: Pose, end: Pose) -> Iterator[tuple[Pose, float]]:
        """Yield poses after `start`, up to `end`, each with its share of the way."""
        count = math.ceil(2 * start.distance_to(end) / self._width)
        for index in range(1, count):
            yield start.towards(end, index / count), index / count
        yield end, 1.0


@dataclass(frozen=True, eq=False)
class AssociationGate:
    """Which poses may be compared with one another, given their levels and possible errors."""

    frames: Frames
    horizon: float  # m of driving within which poses can be compared; infinite without drift
    matches: dict[int, int]  # for a row, an earlier one that was seen to show the same place
    drive: list[int]  # of each row
    origin: list[int]  # of each row; within a drive, a jump may have moved the poses' origin

    def admit(
        self, older: list[int], row: int, paths: PathIndex, at: int | None, moved: float = 0.0
    ) -> list[int]:
        """Return the older rows whose poses can be compared with `row`, `moved` on from `at`."""
        if not older:
            return []
        older = list(compress(older, self.frames.same_level(older, row)))
        if math.isinf(self.horizon):
            drive, origin = self.drive[row], self.origin[row]
            return [old for old in older if self.drive[old] != drive or self.origin[old] == origin]
        found: list[int] = []
        for reached in () if at is None or not older else paths.reachable(at, self.horizon - moved):
            if reached in older:
                found.append(reached)
                if len(found) == len(older):
                    break
        return found


def gate_by_poses(frames: Frames, segments: Sequence[Ints], scale: Scale) -> AssociationGate:
    """Admit any two poses, but across a jump only if the descriptors agree with them."""
    drive = frames.drive_of(np.arange(len(frames)))
    origin = np.cumsum(frames.jumps)
    kept = np.concatenate(segments)
    for rows in np.split(kept, np.flatnonzero(np.diff(drive[kept])) + 1):
        runs = np.split(rows, np.flatnonzero(np.diff(origin[rows])) + 1)
        before = len(runs[0])
        for run in runs[1:]:
            if (older := _same_origin(frames, run, rows[:before], scale)) is not None:
                origin[run] = origin[older]
            before += len(run)
    return AssociationGate(frames, math.inf, {}, drive.tolist(), origin.tolist())


def gate_by_matches(
    frames: Frames, segments: Sequence[Ints], scale: Scale, matches: Ints
) -> AssociationGate:
    """Admit the matches (k, 2) of rows, and poses too close along the paths to have drifted."""
    kept = np.concatenate([np.arange(frames.old), *segments])
    nearest = kept[np.maximum(np.searchsorted(kept, matches, "right") - 1, 0)]
    earlier, later = nearest.min(axis=1), nearest.max(axis=1)
    order = np.argsort(-earlier)  # so that the earliest is the one that stays
    pairs = dict(zip(later[order].tolist(), earlier[order].tolist(), strict=True))
    return AssociationGate(frames, scale.width / DRIFT_RATE, pairs, [], [])


def _same_origin(frames: Frames, run: Ints, before: Ints, scale: Scale) -> int | None:
    """Return a row from `before` the jump, if `run` looks like it where their poses overlap."""
    run = run[:: math.ceil(len(run) / BATCH)]
    _, nearest = KDTree(frames.positions[before]).query(
        frames.positions[run], distance_upper_bound=2 * scale.width
    )
    run, older = run[nearest < len(before)], before[nearest[nearest < len(before)]]
    aligned = np.abs(wrap(frames.poses[run, 2] - frames.poses[older, 2])) <= MAX_HEADING_DIFFERENCE
    run, older = run[aligned], older[aligned]
    if len(np.unique(older)) < FEWEST_OVERLAPS:
        return None
    unrelated = before[np.linspace(len(before) - 1, 0, len(run)).astype(int)]
    apart = [np.median(frames.feature_distances(run, rows)) for rows in (older, unrelated)]
    return int(older[len(older) // 2]) if apart[0] <= SAME_PLACE_RATIO * apart[1] else None
