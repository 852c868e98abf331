"""Where a path may join the taught route, for a start or a goal near it.

It joins at the nearest point. But several edges can cover that ground: a pass the other way, a
link, a branch about to fork. Any of them will do, or a path would double back to change over.
Being close is not enough, since a thin wall may lie between: the graph must join them nearby.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.planning.curves import Projections, project, ranges

TOUCHING = 0.05  # m: no wall fits between passes this close
BESIDE = 0.1  # of alpha: how far apart the branches of a fork still are one
LANE = 0.5  # of alpha: how far apart opposite passes of one street can be
HOPS = 3  # from an edge to the farthest one that can cover the same ground
PARALLEL = 0.7  # cosine


class RouteIndex:
    """A spatial index of the edges of one map."""

    def __init__(self, site: LandmarkMap) -> None:
        self._edges, self._alpha = site.edges, site.alpha
        self._tree = cKDTree(site.positions, balanced_tree=False)
        ends, driven = site.edges.ends, site.edges.driven
        self._incident = np.argsort(ends.ravel(), kind="stable") // 2
        self._degrees = np.bincount(ends.ravel(), minlength=len(site))
        self._firsts = np.cumsum(self._degrees) - self._degrees
        self._half_edge = float(site.edges.lengths.max(initial=0)) / 2 + TOUCHING
        # A link starts at a landmark that stands on another pass's ground.
        stands_on_other = np.bincount(ends[~driven, 0], minlength=len(site)) > 0
        self._shared = driven & stands_on_other[ends].all(axis=1)

    def nearest_landmark(self, point: Floats) -> tuple[float, int]:
        """Return its distance and its id."""
        distance, landmark = self._tree.query(point)
        return float(distance), int(landmark)

    def feet_within(self, point: Floats, radius: float) -> Projections | None:
        """Return the nearest point on each edge that comes within `radius`, and on a few more."""
        landmarks = self._tree.query_ball_point(point, radius + self._half_edge)
        edges = self._touching(np.array(landmarks, int))
        return project(self._edges, edges, point) if len(edges) else None

    def nearest(self, point: Floats, limit: float) -> tuple[float, Projections | None]:
        """Return the distance to the route, and its nearest point.

        There is no point if a landmark without edges is nearer, or all is far beyond `limit`.
        """
        distance, _ = self.nearest_landmark(point)
        if distance > limit + self._half_edge:
            return distance, None
        if (feet := self.feet_within(point, distance)) is None:
            return distance, None
        away = np.hypot(*(feet.poses[:, :2] - point).T)
        if away.min() > distance + TOUCHING:
            return distance, None
        best = np.argsort(away + TOUCHING * ~self._edges.driven[feet.edges])[:1]
        return float(away.min()), feet.at(best)

    def alternatives(self, nearest: Projections) -> tuple[Projections, Floats, Floats]:
        """Return the projections that are the same place, and how far ahead and aside each lies."""
        x, y, heading = nearest.poses[0]
        own_ends = self._edges.ends[nearest.edges[0]]
        around = nearest.edges
        for _ in range(HOPS):
            around = self._touching(self._edges.ends[around].ravel())
        feet = project(self._edges, around, nearest.poses[0, :2])
        east, north = feet.poses[:, 0] - x, feet.poses[:, 1] - y
        ahead = np.abs(east * np.cos(heading) + north * np.sin(heading))
        aside = np.abs(north * np.cos(heading) - east * np.sin(heading))
        gap, agreement = np.hypot(east, north), np.cos(feet.poses[:, 2] - heading)

        adjoining = (self._edges.ends[around, :, None] == own_ends).any(axis=(1, 2))
        forks = adjoining & (agreement > PARALLEL) & (gap <= BESIDE * self._alpha)
        lanes = (agreement < -PARALLEL) & (ahead <= BESIDE * self._alpha)
        lanes &= (aside <= LANE * self._alpha) & self._sharing(int(nearest.edges[0]), around)
        same = (gap <= TOUCHING) | forks | lanes
        return feet.at(same), ahead[same], aside[same]

    def _sharing(self, edge: int, others: Ints) -> Bools:
        """Whether each other edge, or this one, lies on another pass's ground from end to end."""
        return self._edges.driven[others] & (self._shared[others] | self._shared[edge])

    def _touching(self, landmarks: Ints) -> Ints:
        return np.unique(self._incident[ranges(self._firsts[landmarks], self._degrees[landmarks])])
