"""The driven ground of a map, cut into cells finer than its landmarks."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.landmark_map import Edges, LandmarkMap
from mapnav_ros.localization.adjacency import Adjacency, members
from mapnav_ros.pose import Pose, travelled, wrap

CELLS_PER_SPACING = 4
MOST_CELLS_PER_EDGE = 64


@dataclass(frozen=True, eq=False)
class Direction:
    """One way of moving along the route: the way the camera faced, or backwards."""

    sign: int
    following: Adjacency  # the cells one step on: several at a fork, none at an end
    room: Ints  # how many steps from each cell are plain steps to the next index

    @classmethod
    def of(cls, sign: int, sources: Ints, targets: Ints, count: int) -> Direction:
        """Index the steps from `sources` to `targets`."""
        following = Adjacency(sources, targets, count)
        plain = np.zeros(count, bool)
        plain[sources[targets == sources + sign]] = True
        stops, cells = np.flatnonzero(~plain | (following.counts != 1)), np.arange(count)
        ahead = np.searchsorted(stops, cells, "left" if sign > 0 else "right") - (sign < 0)
        return cls(sign, following, np.abs(stops[ahead] - cells))


class Route:
    """The n cells. Each lies `fractions` of the way from one landmark to the next."""

    def __init__(self, site: LandmarkMap) -> None:
        self.spacing = site.spacing
        self.cell = self.spacing / CELLS_PER_SPACING
        edges = site.edges
        driven = np.flatnonzero(edges.driven)
        reversing = _taught_in_reverse(edges)[driven]
        ends = np.where(reversing[:, None], edges.ends[driven, ::-1], edges.ends[driven])
        # Rounding the running total keeps each edge's rounding error from adding up.
        sizes = np.diff(np.rint(np.cumsum(edges.lengths[driven]) / self.cell), prepend=0)
        sizes = np.clip(sizes, 1, MOST_CELLS_PER_EDGE).astype(np.int64)
        edge, rank = members(sizes)
        fractions = rank / sizes[edge]
        along = np.where(reversing[edge], 1 - fractions, fractions)
        # An edge's cells stop short of its second end, so a last landmark needs a cell of its own.
        last = np.setdiff1d(np.arange(len(site)), ends[:, 0])

        self.between = np.concatenate([ends[edge], np.column_stack([last, last])])
        self.fractions = np.concatenate([fractions, np.zeros(len(last))])
        self.poses = np.concatenate([_on_curves(edges, driven[edge], along), site.poses[last]])
        cells = np.arange(len(self))
        self.nearest = self.between[cells, (self.fractions > 0.5).astype(int)]
        self.around = Adjacency(self.nearest, cells, len(site))
        links = edges.ends[~edges.driven]
        self.links = Adjacency(links.ravel(), links[:, ::-1].ravel(), len(site))

        firsts = np.flatnonzero(self.fractions == 0)
        leaving = Adjacency(self.between[firsts, 0], firsts, len(site))
        inner = np.flatnonzero(rank < sizes[edge] - 1)
        arriving, onward = leaving.of(ends[:, 1])
        sources = np.concatenate([inner, (np.cumsum(sizes) - 1)[arriving]])
        targets = np.concatenate([inner + 1, onward])
        self._directions = (
            Direction.of(1, sources, targets, len(self)),
            Direction.of(-1, targets, sources, len(self)),
        )

    def __len__(self) -> int:
        return len(self.fractions)

    def advance(self, cells: Ints, strides: Ints) -> tuple[Ints, Ints, Floats]:
        """Move each cell by its stride, taking every fork.

        Returns for each arrival its index in `cells`, the cell reached, and its share of that
        start. What runs off an end does not arrive.
        """
        arrivals = []
        for direction, chosen in zip(self._directions, (strides >= 0, strides < 0), strict=True):
            origin = np.flatnonzero(chosen)
            here, left, share = cells[origin], np.abs(strides[origin]), np.ones(len(origin))
            while True:
                steps = np.minimum(left, direction.room[here])
                here, left = here + direction.sign * steps, left - steps
                done = left == 0
                arrivals.append((origin[done], here[done], share[done]))
                if done.all():
                    break
                forks = here[~done]
                index, here = direction.following.of(forks)
                origin, left = origin[~done][index], left[~done][index] - 1
                share = share[~done][index] / direction.following.counts[forks[index]]
        origins, reached, shares = map(np.concatenate, zip(*arrivals, strict=True))
        return origins, reached, shares

    def project(self, pose: Pose) -> Pose:
        """Return the pose of the nearest cell, favouring those that face the same way."""
        distance, _ = self._tree.query(pose[:2])
        cells = np.array(self._tree.query_ball_point(pose[:2], distance + self.spacing), np.int64)
        return Pose(*self.poses[cells[self._misses(cells, pose, self.spacing).argmin()]].tolist())

    def near(self, pose: Pose, radius: float) -> tuple[Ints, Floats]:
        """Return the cells around a pose, and shares that favour the close and like-facing."""
        cells = np.array(self._tree.query_ball_point(pose[:2], 3 * radius), np.int64)
        shares = np.exp(-self._misses(cells, pose, radius))
        return cells, shares / shares.sum()

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.poses[:, :2])

    def _misses(self, cells: Ints, pose: Pose, radius: float) -> Floats:
        """Return the squared distances in radii, plus the squared chords between the headings."""
        east, north, turn = (self.poses[cells] - pose).T
        return (east**2 + north**2) / radius**2 + 2 * (1 - np.cos(turn))


def _taught_in_reverse(edges: Edges) -> Bools:
    first, last = edges.curves[edges.offsets[:-1]], edges.curves[edges.offsets[1:] - 1]
    travel = np.arctan2(last[:, 1] - first[:, 1], last[:, 0] - first[:, 0])
    backwards = np.minimum(np.abs(wrap(travel - first[:, 2])), np.abs(wrap(travel - last[:, 2])))
    return backwards > 0.75 * np.pi


def _on_curves(edges: Edges, edge: Ints, fractions: Floats) -> Floats:
    """Return the pose at a fraction of the way along each edge's curve."""
    if not len(edge):
        return np.empty((0, 3))
    # A micrometre between points keeps the distances rising through a turn on the spot.
    along = travelled(edges.curves) + 1e-6 * np.arange(len(edges.curves))
    start, end = along[edges.offsets[edge]], along[edges.offsets[edge + 1] - 1]
    wanted = start + fractions * (end - start)
    x, y, yaw = edges.curves.T
    columns = [np.interp(wanted, along, values) for values in (x, y, np.unwrap(yaw))]
    return np.column_stack([columns[0], columns[1], wrap(columns[2])])
