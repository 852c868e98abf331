"""The frames that can become landmarks, in chains, and the junctions between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.mapping.frames import Frames, batches, distances
from mapnav_ros.mapping.scale import Scale
from mapnav_ros.mapping.topology.branches import follow, is_return
from mapnav_ros.mapping.topology.path_index import (
    NO_EDGE,
    Ground,
    Spot,
    Trust,
    trust_poses,
    trust_sight,
)
from mapnav_ros.mapping.topology.segments import cut_pieces
from mapnav_ros.mapping.topology.walls import Walls
from mapnav_ros.pose import wrap

CORNER = 1 / 6  # of alpha: a hop whose driven length exceeds its chord by more cuts a corner
GRAM_ROWS = 128  # few enough that most of each block of products is used

OFF_FRAME = 0.1  # of two meetings as close as each other, the one at a frame is taken


@dataclass(frozen=True, eq=False)
class Pairs:
    """Every two nodes of a chain within alpha of driving, ordered by `first`, then `second`."""

    first: Ints
    second: Ints
    chords: Floats  # m in a straight line
    clear: Bools  # the straight line cuts no corner and crosses no wall


@dataclass(frozen=True, eq=False)
class Layout:
    """The chains end to end, as s nodes. A frame is a node of each chain that it belongs to."""

    frames: Frames
    scale: Scale
    walls: Walls
    rows: Ints  # (s,) the frame of each node
    chain: Ints  # (s,)
    fixed: Bools  # (s,) the ends of chains, and junctions: landmarks in any connected map
    meetings: list[Meeting]
    repeats: Ints  # (r, 2) in the order driven: a row, and the older row that it passed

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def poses(self) -> Floats:
        """(s, 3)."""
        return self.frames.poses[self.rows]

    @cached_property
    def steps(self) -> Floats:
        """(s,) metres from the node before, or zero where a chain starts."""
        return np.where(self.starts, 0.0, distances(self.poses, np.roll(self.poses, 1, axis=0)))

    @cached_property
    def starts(self) -> Bools:
        """(s,) true at the first node of each chain."""
        return np.diff(self.chain, prepend=-1) != 0

    @cached_property
    def along(self) -> Floats:
        """(s,) metres from the first node, leaving out the way between chains."""
        return np.cumsum(self.steps)

    @cached_property
    def progress(self) -> Floats:
        """(s,) as `along`, but turning on the spot counts too."""
        turns = np.abs(wrap(self.poses[:, 2] - np.roll(self.poses[:, 2], 1))) * ~self.starts
        return np.cumsum(np.maximum(self.steps, self.scale.lever * turns))

    @property
    def length(self) -> float:
        """Metres of all chains together."""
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
        farthest = np.searchsorted(self.along, self.along + self.scale.reach, "right") - 1
        last = np.searchsorted(self.chain, self.chain, "right") - 1
        counts = np.minimum(np.maximum(farthest, nodes + 1), last) - nodes
        first = np.repeat(nodes, counts)
        second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
        start, end = self.poses[first, :2], self.poses[second, :2]
        chords = distances(start, end)
        clear = self.along[second] - self.along[first] - chords <= CORNER * self.scale.alpha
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


def lay_out(frames: Frames, scale: Scale, walls: Walls, matches: Ints | None = None) -> Layout:
    """Find the chains and their junctions.

    `matches` (k, 2) are the rows that show one place, if the poses drift; None if they do not.
    """
    pieces = cut_pieces(frames, scale, walls)
    if matches is None:
        trust = trust_poses(frames, pieces, scale)
    else:
        trust = trust_sight(frames, pieces, scale, matches)
    passes = follow(frames, pieces, scale, walls, trust)
    meetings = find_meetings(frames, passes.ground, scale, walls, trust)
    junctions = place_junctions(meetings, passes.ground, scale)

    rows = np.array([row for chain in passes.chains for row in chain], int)
    chain = np.repeat(np.arange(len(passes.chains)), [len(chain) for chain in passes.chains])
    ends = [row for chain in passes.chains for row in (chain[0], chain[-1])]
    fixed = np.isin(rows, [*junctions, *ends]) | (np.bincount(rows)[rows] > 1)
    repeats = np.array(passes.repeats, int).reshape(-1, 2)
    return Layout(frames, scale, walls, rows, chain, fixed, meetings, repeats)


@dataclass(frozen=True)
class Meeting:
    """A spot of a chain, and the older ground within a path's width of it."""

    here: Spot
    there: Spot
    gap: float


def find_meetings(
    frames: Frames, ground: Ground, scale: Scale, walls: Walls, trust: Trust
) -> list[Meeting]:
    """Return the closest meeting of each row that has one, in the order driven."""
    spots = np.array(ground.spots)
    rows, mileage = spots[:, 3].astype(int), spots[:, 4]
    there, here = KDTree(spots[:, :2]).query_pairs(scale.width, output_type="ndarray").T
    gaps = distances(spots[here], spots[there])
    real = is_return(mileage[here] - mileage[there], gaps, scale) & (rows[here] >= frames.old)
    there, here, gaps = there[real], here[real], gaps[real]
    off_frame = distances(spots, frames.poses[rows])
    order = np.argsort(gaps + OFF_FRAME * (off_frame[here] + off_frame[there]), kind="stable")
    order = order[~walls.crossed(spots[here[order]], spots[there[order]])]
    closest = order[np.unique(rows[here[order]], return_index=True)[1]]
    meetings = (Meeting(ground.spots[here[i]], ground.spots[there[i]], gaps[i]) for i in closest)
    return [m for m in meetings if trust.among([m.there.row], m.here.row, ground, m.here.row)]


def place_junctions(meetings: list[Meeting], ground: Ground, scale: Scale) -> set[int]:
    """Return the rows that must be landmarks, so that a plan can change chains where they part."""
    junctions = set()
    for run in _runs(meetings, ground, scale):
        is_crossing = run[-1].here.mileage - run[0].here.mileage <= scale.alpha
        for meeting in [min(run, key=lambda m: m.gap)] if is_crossing else [run[0], run[-1]]:
            here, there = meeting.here, meeting.there
            if there.row not in ground.around(here.row, scale.alpha):
                junctions |= {here.row, there.row} if there.edge == NO_EDGE else {here.row}
                ground.join(here.row, there.row, meeting.gap)
    return junctions


def _runs(meetings: list[Meeting], ground: Ground, scale: Scale) -> list[list[Meeting]]:
    """Group the meetings that follow one another on both sides."""
    runs: list[list[Meeting]] = []
    for meeting in meetings:
        last = runs[-1][-1] if runs else None
        if (
            last
            and meeting.here.row in ground.around(last.here.row, 2 * scale.alpha)
            and meeting.there.row in ground.around(last.there.row, 2 * scale.alpha)
        ):
            runs[-1].append(meeting)
        else:
            runs.append([meeting])
    return runs
