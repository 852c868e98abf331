"""The frames that can become landmarks, in branches, and the junctions between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.mapping.frames import Frames, batches, distances
from mapnav_ros.mapping.scale import Scale, derive_scale
from mapnav_ros.mapping.topology.branches import is_return, trace_branches
from mapnav_ros.mapping.topology.path_index import (
    NO_EDGE,
    AssociationGate,
    PathIndex,
    PathPoint,
    gate_by_matches,
    gate_by_poses,
)
from mapnav_ros.mapping.topology.segments import split_segments
from mapnav_ros.mapping.topology.walls import Walls
from mapnav_ros.pose import wrap
from mapnav_ros.settings.mapping import MapSettings

MAX_CORNER_CUT = 1 / 6  # of alpha: by how much a hop's driven length may exceed its chord
GRAM_ROWS = 128  # few enough that most of each block of products is used

OFF_FRAME = 0.1  # of two intersections as close as each other, the one at a frame is taken


@dataclass(frozen=True, eq=False)
class Pairs:
    """Every two nodes of a branch within alpha of driving, ordered by `first`, then `second`."""

    first: Ints
    second: Ints
    chords: Floats  # m in a straight line
    clear: Bools  # the straight line cuts no corner and crosses no wall


@dataclass(frozen=True, eq=False)
class RouteGraph:
    """The branches end to end, as s nodes. A frame is a node of each branch that it belongs to."""

    frames: Frames
    scale: Scale
    walls: Walls
    matches: Ints | None  # as given to `build_route_graph`
    rows: Ints  # (s,) the frame of each node
    branch: Ints  # (s,)
    fixed: Bools  # (s,) the ends of branches, and junctions: landmarks in any connected map
    intersections: list[Intersection]
    overlaps: Ints  # (r, 2) in the order driven: a row, and the older row that it passed

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def poses(self) -> Floats:
        """(s, 3)."""
        return self.frames.poses[self.rows]

    @cached_property
    def steps(self) -> Floats:
        """(s,) metres from the node before, or zero where a branch starts."""
        return np.where(self.starts, 0.0, distances(self.poses, np.roll(self.poses, 1, axis=0)))

    @cached_property
    def starts(self) -> Bools:
        """(s,) true at the first node of each branch."""
        return np.diff(self.branch, prepend=-1) != 0

    @cached_property
    def along(self) -> Floats:
        """(s,) metres from the first node, leaving out the way between branches."""
        return np.cumsum(self.steps)

    @cached_property
    def progress(self) -> Floats:
        """(s,) as `along`, but turning on the spot counts too."""
        turns = np.abs(wrap(self.poses[:, 2] - np.roll(self.poses[:, 2], 1))) * ~self.starts
        return np.cumsum(np.maximum(self.steps, self.scale.turn_length * turns))

    @property
    def length(self) -> float:
        """Metres of all branches together."""
        return float(self.steps.sum())

    @property
    def surplus(self) -> int:
        """The landmarks in a map, less its chosen nodes, provided that they include the fixed."""
        shared = self.rows[self.fixed]
        return self.frames.old + len(np.unique(shared[shared >= self.frames.old])) - len(shared)

    @cached_property
    def pairs(self) -> Pairs:
        """The nodes within alpha of each other."""
        nodes = np.arange(len(self))
        farthest = np.searchsorted(self.along, self.along + self.scale.max_edge, "right") - 1
        last = np.searchsorted(self.branch, self.branch, "right") - 1
        counts = np.minimum(np.maximum(farthest, nodes + 1), last) - nodes
        first = np.repeat(nodes, counts)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
        start, end = self.poses[first, :2], self.poses[second, :2]
        chords = distances(start, end)
        clear = self.along[second] - self.along[first] - chords <= MAX_CORNER_CUT * self.scale.alpha
        clear[clear] = ~self.walls.crossed(start[clear], end[clear])
        return Pairs(first, second, chords, clear | (second == first + 1))

    @cached_property
    def feature_distances(self) -> Floats:
        """The distance between the descriptors of each of `pairs`."""
        first, second = self.pairs.first, self.pairs.second
        cosines = np.empty(len(first))
        for block in batches(len(self), GRAM_ROWS):
            part = slice(*np.searchsorted(first, [block.start, block.stop]))
            if part.stop > part.start:
                near = self.frames.descriptors(self.rows[block.start : second[part.stop - 1] + 1])
                products = near[:GRAM_ROWS] @ near.T
                cosines[part] = products[first[part] - block.start, second[part] - block.start]
        return np.sqrt(np.maximum(2 - 2 * cosines, 0))


def build_route_graph(
    frames: Frames, settings: MapSettings, walls: Walls, matches: Ints | None = None
) -> RouteGraph:
    """Find the branches and their junctions.

    `matches` (k, 2) are the rows that show one place, if the poses drift; None if they do not.
    """
    scale = derive_scale(frames, settings)
    segments = split_segments(frames, scale, walls)
    if matches is None:
        gate = gate_by_poses(frames, segments, scale)
    else:
        gate = gate_by_matches(frames, segments, scale, matches)
    traced = trace_branches(frames, segments, scale, walls, gate)
    intersections = find_intersections(frames, traced.paths, scale, walls, gate)
    junctions = place_junctions(intersections, traced.paths, scale)

    rows = np.array([row for branch in traced.branches for row in branch], int)
    branch = np.repeat(np.arange(len(traced.branches)), [len(branch) for branch in traced.branches])
    ends = [row for branch in traced.branches for row in (branch[0], branch[-1])]
    fixed = np.isin(rows, [*junctions, *ends]) | (np.bincount(rows)[rows] > 1)
    overlaps = np.array(traced.overlaps, int).reshape(-1, 2)
    return RouteGraph(frames, scale, walls, matches, rows, branch, fixed, intersections, overlaps)


@dataclass(frozen=True)
class Intersection:
    """A point of a branch, and the older ground within a path's width of it."""

    here: PathPoint
    there: PathPoint
    gap: float


def find_intersections(
    frames: Frames, paths: PathIndex, scale: Scale, walls: Walls, gate: AssociationGate
) -> list[Intersection]:
    """Return the closest intersection of each row that has one, in the order driven."""
    points = np.array(paths.points)
    rows, mileage = points[:, 3].astype(int), points[:, 4]
    there, here = KDTree(points[:, :2]).query_pairs(scale.width, output_type="ndarray").T
    gaps = distances(points[here], points[there])
    real = is_return(mileage[here] - mileage[there], gaps, scale) & (rows[here] >= frames.old)
    real &= frames.same_level(rows[here], rows[there])
    there, here, gaps = there[real], here[real], gaps[real]
    off_frame = distances(points, frames.poses[rows])
    order = np.argsort(gaps + OFF_FRAME * (off_frame[here] + off_frame[there]), kind="stable")
    order = order[~walls.crossed(points[here[order]], points[there[order]])]
    closest = order[np.unique(rows[here[order]], return_index=True)[1]]
    intersections = (
        Intersection(paths.points[here[i]], paths.points[there[i]], gaps[i]) for i in closest
    )
    return [m for m in intersections if gate.admit([m.there.row], m.here.row, paths, m.here.row)]


def place_junctions(intersections: list[Intersection], paths: PathIndex, scale: Scale) -> set[int]:
    """Return the rows that must be landmarks, so that a plan can change branches."""
    junctions = set()
    for run in _runs(intersections, paths, scale):
        is_crossing = run[-1].here.mileage - run[0].here.mileage <= scale.alpha
        for intersection in [min(run, key=lambda m: m.gap)] if is_crossing else [run[0], run[-1]]:
            here, there = intersection.here, intersection.there
            if there.row not in paths.reachable(here.row, scale.alpha):
                junctions |= {here.row, there.row} if there.edge == NO_EDGE else {here.row}
                paths.join(here.row, there.row, intersection.gap)
    return junctions


def _runs(
    intersections: list[Intersection], paths: PathIndex, scale: Scale
) -> list[list[Intersection]]:
    """Group the intersections that follow one another on both sides."""
    runs: list[list[Intersection]] = []
    for intersection in intersections:
        last = runs[-1][-1] if runs else None
        if (
            last
            and intersection.here.row in paths.reachable(last.here.row, 2 * scale.alpha)
            and intersection.there.row in paths.reachable(last.there.row, 2 * scale.alpha)
        ):
            runs[-1].append(intersection)
        else:
            runs.append([intersection])
    return runs
