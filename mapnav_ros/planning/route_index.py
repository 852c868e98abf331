"""Where a path may join the taught route, for a start or a goal near it.

It joins at the nearest point. But several edges can cover that ground: a pass the other way, a
link, a branch about to fork. Any of them will do, or a path would double back to change over.
Being close is not enough, since a thin wall may lie between: the graph must join them nearby.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.errors import PlanningError
from mapnav_ros.landmark_map import LandmarkMap, on_same_level
from mapnav_ros.planning.curves import Projections, project, ranges

TOUCHING = 0.05  # m: no wall fits between passes this close
BESIDE = 0.1  # of alpha: how far apart the branches of a fork still are one
LANE = 0.5  # of alpha: how far apart opposite passes of one street can be
HOPS = 3  # from an edge to the farthest one that can cover the same ground
PARALLEL = 0.7  # cosine
# Another level is in question if it is at most this much farther in x and y than the nearest, m.
ANY_LEVEL = 0.3  # with no height to go by
GIVEN_LEVEL = 2.0


class RouteIndex:
    """A spatial index of the edges of one map."""

    def __init__(self, site: LandmarkMap) -> None:
        self._edges, self._alpha = site.edges, site.alpha
        self._heights = site.heights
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

    def feet_within(
        self, point: Floats, radius: float, height: float | None = None
    ) -> Projections | None:
        """Return the nearest point on each edge that comes within `radius`, and on a few more.

        With a `height`, keep to the level nearest to it, of those that pass the point.
        """
        margin = 0.0 if height is None else GIVEN_LEVEL
        landmarks = self._tree.query_ball_point(point, radius + margin + self._half_edge)
        edges = self._touching(np.array(landmarks, int))
        if not len(edges):
            return None
        feet = project(self._edges, edges, point)
        if height is None or self._heights is None:
            return feet
        heights, levels = self._levels_at(point, feet, GIVEN_LEVEL)
        level = levels[np.nan_to_num(np.abs(heights[levels, 0] - height)).argmin()]
        return feet.at(on_same_level(heights, heights[level]))

    def nearest(
        self, point: Floats, limit: float, height: float | None = None
    ) -> tuple[float, Projections | None]:
        """Return the distance to the route, and its nearest point.

        There is no point if a landmark without edges is nearer, or all is far beyond `limit`.
        Raises PlanningError if several levels pass there, and no `height` chooses one.
        """
        distance, landmark = self.nearest_landmark(point)
        if distance > limit + self._half_edge:
            return distance, None
        if (feet := self.feet_within(point, distance + ANY_LEVEL, height)) is None:
            return distance, None
        heights, levels = self._levels_at(point, feet, ANY_LEVEL)
        if len(levels) > 1 and height is None:
            listed = " and ".join(f"{z:.1f}" for z in np.sort(heights[levels, 0]))
            raise PlanningError(
                f"({point[0]:.8g}, {point[1]:.8g}) lies on several levels, at z = {listed} m; "
                "give its height too (--start-height, --goal-height)"
            )
        away = np.hypot(*(feet.poses[:, :2] - point).T)
        if not self._degrees[landmark] and away.min() > distance + TOUCHING:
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
        same &= on_same_level(self.heights_of(feet), self.heights_of(nearest))
        return feet.at(same), ahead[same], aside[same]

    def heights_of(self, feet: Projections) -> Floats:
        """Return rows (n, 2) as in `LandmarkMap.heights`."""
        if self._heights is None:
            return np.full((len(feet.edges), 2), np.nan)
        first, second = self._heights[self._edges.ends[feet.edges].T]
        return first + feet.fractions[:, None] * (second - first)

    def _levels_at(self, point: Floats, feet: Projections, margin: float) -> tuple[Floats, Ints]:
        """Return the feet's heights, and the nearest foot of each level that is in question."""
        heights, away = self.heights_of(feet), np.hypot(*(feet.poses[:, :2] - point).T)
        left, levels = np.argsort(away)[: np.sum(away <= away.min() + margin)], []
        while len(left):
            levels.append(left[0])
            left = left[~on_same_level(heights[left], heights[left[0]])]
        return heights, np.array(levels)

    def _sharing(self, edge: int, others: Ints) -> Bools:
        """Whether each other edge, or this one, lies on another pass's ground from end to end."""
        return self._edges.driven[others] & (self._shared[others] | self._shared[edge])

    def _touching(self, landmarks: Ints) -> Ints:
        return np.unique(self._incident[ranges(self._firsts[landmarks], self._degrees[landmarks])])
