"""The cheapest path between two poses, along ground that was driven."""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.errors import PlanningError
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.planning.curves import FINEST_STEP, Projections
from mapnav_ros.planning.path import Leg, Plan, trace
from mapnav_ros.planning.route_index import TOUCHING, RouteIndex
from mapnav_ros.planning.search import GraphSearch
from mapnav_ros.pose import Pose
from mapnav_ros.settings.planning import PlannerSettings

logger = logging.getLogger(__name__)

OFFSET_IN_ALPHAS = 2.0
LIKELY_DETOUR = 4.0  # times the straight distance
SMALL_SHARE = 0.25  # of the map's width: a search this far costs little, should it fail
LINK_COST = 1.01  # settles a tie in favour of the edge that was driven
SIDESTEP_COST = 0.9  # of a metre: setting out on the pass beside beats crossing over to it


class OffMapError(PlanningError):
    """The start or the goal is too far from the taught route."""

    def __init__(self, message: str, role: str = "") -> None:
        super().__init__(message)
        self.role = role  # "start" or "goal"


class AccessPoints(NamedTuple):
    """The places where a path may begin, or end, and what choosing each one costs."""

    feet: Projections  # the nearest point on each of some edges
    costs: Floats


class Planner:
    """Plans on one map. Threads may share one."""

    def __init__(
        self, landmarks: LandmarkMap, settings: PlannerSettings = PlannerSettings()
    ) -> None:
        self._site, self._edges, self._settings = landmarks, landmarks.edges, settings
        self._max_offset = settings.max_offset or OFFSET_IN_ALPHAS * landmarks.alpha
        self._rates = cost_rates(landmarks, settings)
        lengths = self._edges.lengths[:, None]
        self._search = GraphSearch(len(landmarks), self._edges.ends, _cost(lengths, self._rates))
        self._index = RouteIndex(landmarks)
        self._small = SMALL_SHARE * float(np.ptp(landmarks.positions, axis=0).max())

    def plan(
        self,
        start: Pose,
        goal: Pose,
        start_height: float | None = None,
        goal_height: float | None = None,
    ) -> Plan:
        """Return the path, with a warning if it runs against the route. Raises PlanningError.

        A height is needed only where one level of the map lies over another.
        """
        entries = self._candidates(start, "start", start_height)
        exits = self._candidates(goal, "goal", goal_height)
        one_place = (
            entries is None or exits is None or np.isin(entries.feet.edges, exits.feet.edges).any()
        )
        if one_place and start.distance_to(goal) < FINEST_STEP / 2:
            poses = np.array([goal], float)
            return Plan(0.0, self._nearest_landmark(goal), poses, 0.0, poses)
        if entries is None or exits is None:
            return self._without_edges(start, goal)
        # A short trip on a large map need not search all of it.
        nearby = LIKELY_DETOUR * (start.distance_to(goal) + self._site.alpha)
        plan = self._cheapest(entries, exits, nearby) if nearby < self._small else None
        plan = plan or self._cheapest(entries, exits, math.inf)
        if plan is None:
            raise self._unreachable()
        if plan.against > TOUCHING:
            logger.warning(
                "%.1f m of the %.1f m path run against the direction in which the route was "
                "taught; a forward camera will not recognise them, so teach that way too",
                plan.against,
                plan.length,
            )
        return plan

    def _candidates(
        self, pose: Pose, role: str, height: float | None = None
    ) -> AccessPoints | None:
        """Return where the path may meet the route; None at a landmark that has no edge."""
        if not (math.isfinite(pose.x) and math.isfinite(pose.y)):
            raise PlanningError(f"the {role} is not a finite position; give it in metres")
        point = np.array(pose[:2], float)
        offset, nearest = self._index.nearest(point, self._max_offset, height)
        if offset > self._max_offset:
            raise OffMapError(
                f"the {role} ({pose.x:.8g}, {pose.y:.8g}) is {offset:.4g} m off the map, over the "
                f"limit of {self._max_offset:.4g} m; choose one nearer the taught route, or raise "
                "max_offset",
                role,
            )
        if nearest is None:
            return None
        feet, ahead, aside = self._index.alternatives(nearest)
        # Starting further along must never be cheaper than going there.
        return AccessPoints(feet, 2 * self._settings.against_cost * ahead + SIDESTEP_COST * aside)

    def _cheapest(self, entries: AccessPoints, exits: AccessPoints, limit: float) -> Plan | None:
        ends = self._edges.ends
        to_ends = self._costs_at_ends(entries, leaving=True)
        from_ends = self._costs_at_ends(exits, leaving=False)
        first_ends, last_ends = ends[entries.feet.edges], ends[exits.feet.edges]
        cost, via = self._search.cheapest(
            first_ends.ravel(), to_ends.ravel(), last_ends.ravel(), from_ends.ravel(), limit
        )
        direct_cost, direct = self._within_one_edge(entries, exits)
        if min(cost, direct_cost) >= limit:
            return None
        if direct_cost <= cost:
            first, via, last = direct, via[:0], direct._replace(start=direct.stop)
        else:
            first = _leg_to_end(entries.feet, np.where(first_ends == via[0], to_ends, np.inf))
            last = _leg_to_end(exits.feet, np.where(last_ends == via[-1], from_ends, np.inf))
            last = Leg(last.edge, last.stop, last.start)
        return trace(self._site, first, via, *self._search.edges_along(via), last)

    def _costs_at_ends(self, candidates: AccessPoints, leaving: bool) -> Floats:
        """Return the cost (n, 2) between each candidate and the two ends of its edge."""
        edges, fractions, _ = candidates.feet
        metres = np.abs(fractions[:, None] - (0, 1)) * self._edges.lengths[edges, None]
        rates = self._rates[edges, ::-1] if leaving else self._rates[edges]
        return candidates.costs[:, None] + _cost(metres, rates)

    def _within_one_edge(self, entries: AccessPoints, exits: AccessPoints) -> tuple[float, Leg]:
        best = math.inf, Leg(0, 0.0, 0.0)
        for i, j in np.argwhere(entries.feet.edges[:, None] == exits.feet.edges):
            leg = Leg(
                entries.feet.edges[i],
                entries.feet.fractions[i],
                exits.feet.fractions[j],
            )
            rate = self._rates[leg.edge, int(leg.stop < leg.start)]
            cost = entries.costs[i] + float(_cost(leg.metres(self._edges), rate)) + exits.costs[j]
            best = min(best, (cost, leg))
        return best

    def _without_edges(self, start: Pose, goal: Pose) -> Plan:
        here, there = self._nearest_landmark(start), self._nearest_landmark(goal)
        if here[0] != there[0]:
            raise self._unreachable()
        return Plan(0.0, there, self._site.poses[there], 0.0, self._site.poses[there])

    def _nearest_landmark(self, pose: Pose) -> Ints:
        return np.array([self._index.nearest_landmark(np.array(pose[:2], float))[1]])

    def _unreachable(self) -> PlanningError:
        if self._settings.refuse_against:
            return PlanningError(
                "the goal is unreachable in the directions in which the route was taught; teach "
                "a drive from the start to the goal, or switch refuse_against off"
            )
        return PlanningError(
            "the goal is unreachable: it lies on a piece of the map that is not connected to the "
            "start's; teach a drive that joins them"
        )


def cost_rates(site: LandmarkMap, settings: PlannerSettings) -> Floats:
    """Return the cost (e, 2) of a metre from each edge's first end to its second, and back."""
    against = math.inf if settings.refuse_against else settings.against_cost
    edges = site.edges
    return np.where(edges.seen, 1.0, against) * np.where(edges.driven, 1.0, LINK_COST)[:, None]


def _cost(metres: Floats, rates: Floats) -> Floats:
    """A step too short to have a direction is never against one."""
    return metres * np.where(metres > FINEST_STEP, rates, 1.0)


def _leg_to_end(feet: Projections, costs: Floats) -> Leg:
    """Return the cheapest leg from a point to an end of its edge, given their costs (n, 2)."""
    foot, end = divmod(int(costs.argmin()), 2)
    return Leg(int(feet.edges[foot]), float(feet.fractions[foot]), float(end))
