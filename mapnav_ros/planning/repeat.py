"""Paths that a robot can repeat: it faces as it was taught, so the camera knows every view."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.errors import PlanningError
from mapnav_ros.geometry import between, embed_poses
from mapnav_ros.landmark_map import Edges, LandmarkMap
from mapnav_ros.planning.curves import FINEST_STEP, Projections, ranges
from mapnav_ros.planning.planner import AccessPoints, Planner
from mapnav_ros.planning.route_index import TOUCHING
from mapnav_ros.pose import Pose, wrap
from mapnav_ros.settings.planning import PlannerSettings

LEVER = 1.0  # m that a radian of heading counts for, in choosing between passes
SIDESTEP_COST = 30.0  # m of detour that it takes to spare a metre sideways
BLIND_COST = 10.0  # of a metre between landmarks against which no pose can be measured
FARTHEST_ASIDE = 0.5  # m by which the robot leaves a pass, for a goal or for another pass
OTHER_WAY = np.pi / 4  # rad between the headings of passes that do not show the same view
SAMPLING = 0.2  # m between the indexed points of the route


class RepeatPlanner(Planner):
    """Takes each edge forwards as the camera saw it, or in reverse as the teach drive did.

    A plan's `length` is its cost. Its metres are those of `taught`.
    """

    def __init__(self, site: LandmarkMap, settings: PlannerSettings = PlannerSettings()) -> None:
        is_blind = ~site.measurable[site.edges.ends].any(axis=1)
        untaught = _untaught_costs(site.edges)
        is_open = np.isfinite(untaught)
        lengths = site.edges.lengths + np.where(is_open, untaught, 0.0)
        lengths *= np.where(is_blind, BLIND_COST, 1.0)
        seen = drivable(site.edges) & is_open[:, None]
        edges = replace(site.edges, seen=seen, lengths=lengths)
        super().__init__(replace(site, edges=edges), replace(settings, refuse_against=True))

    def foot_of(self, pose: Pose, radius: float, height: float) -> Pose | None:
        """Return the taught pose within `radius` that is most like this one, heading included."""
        if (feet := self._index.feet_within(np.array(pose[:2]), radius, height)) is None:
            return None
        poses, driven = self._poses_at(feet)
        away = np.hypot(*(poses[:, :2] - pose[:2]).T)
        costs = np.hypot(away, LEVER * wrap(poses[:, 2] - pose.yaw)) + TOUCHING * ~driven
        best = np.where(away <= radius, costs, np.inf).argmin()
        return Pose(*poses[best].tolist()) if away[best] <= radius else None

    def end_for(self, goal: Pose, height: float) -> tuple[float, float, float]:
        """Return x, y and z of the route's point nearest to a goal. Raises PlanningError."""
        if (exits := self._candidates(goal, "goal", height)) is None:
            return goal.x, goal.y, height
        foot = exits.feet.at(np.argsort(exits.costs)[:1])
        x, y, _ = foot.poses[0].tolist()
        return x, y, float(np.nan_to_num(self._index.heights_of(foot)[0, 0]))

    def heading_for(self, goal: Pose, height: float, arrival: float) -> float:
        """Of the ways that were taught at a goal, return the heading nearest to its own.

        That is `arrival`, unless another pass faces another way there.
        """
        if (exits := self._candidates(goal, "goal", height)) is None:
            return arrival
        poses, driven = self._poses_at(exits.feet)
        taught = poses[driven, 2]
        headings = np.append(arrival, taught[np.abs(wrap(taught - arrival)) > OTHER_WAY])
        return float(headings[np.abs(wrap(headings - goal.yaw)).argmin()])

    def taught_headings(self, travel: Floats, radius: float) -> Floats:
        """Return the heading (k,) that was taught near each of some poses, or NaN if none was.

        The yaws of `travel` (k, 3) are directions of travel.
        """
        tree, headings = self._travel_index
        _, found = tree.query(embed_poses(travel, LEVER), distance_upper_bound=radius)
        return np.append(headings, np.nan)[found]

    @cached_property
    def _travel_index(self) -> tuple[cKDTree, Floats]:
        """Points of the route with each direction of travel that it allows, and their headings."""
        edges, curves = self._edges, self._edges.curves
        step_counts = np.diff(edges.offsets) - 1
        rows = ranges(edges.offsets[:-1], step_counts)
        owners = np.repeat(np.arange(len(edges)), step_counts)
        ahead = between(curves[rows], curves[rows + 1])[:, 0]
        counts = np.ceil(np.abs(ahead) / SAMPLING).astype(int) * (np.abs(ahead) > FINEST_STEP / 4)
        shares = ranges(np.zeros_like(counts), counts) / np.repeat(counts, counts)
        steps = np.repeat(np.arange(len(rows)), counts)
        rows, owners, ahead = rows[steps], owners[steps], ahead[steps]
        poses = curves[rows] + shares[:, None] * (curves[rows + 1] - curves[rows]) * (1, 1, 0)
        samples, backwards = np.nonzero(edges.seen[owners] & edges.driven[owners, None])
        travel = poses[samples]
        travel[:, 2] += np.pi * ((ahead[samples] < 0) != backwards)
        return cKDTree(embed_poses(travel, LEVER)), poses[samples, 2]

    def _poses_at(self, feet: Projections) -> tuple[Floats, Bools]:
        """Return the poses (n, 3) taught at some feet, and whether each is on a driven edge.

        A turn on the spot was taught with many headings at one point.
        """
        edges = self._edges
        counts = edges.offsets[feet.edges + 1] - edges.offsets[feet.edges]
        owners = np.repeat(np.arange(len(counts)), counts)
        poses = edges.curves[ranges(edges.offsets[feet.edges], counts)]
        is_there = np.hypot(*(poses - feet.poses[owners])[:, :2].T) <= TOUCHING
        on = np.append(feet.edges, feet.edges[owners[is_there]])
        return np.vstack([feet.poses, poses[is_there]]), edges.driven[on]

    def _candidates(
        self, pose: Pose, role: str, height: float | None = None
    ) -> AccessPoints | None:
        """A street's other lane will not do if it is too far for the robot to cross."""
        if (points := super()._candidates(pose, role, height)) is None:
            return None
        away = np.hypot(*(points.feet.poses[:, :2] - pose[:2]).T)
        is_near = away <= max(away.min() + TOUCHING, FARTHEST_ASIDE)
        return AccessPoints(points.feet.at(is_near), points.costs[is_near])

    def _unreachable(self) -> PlanningError:
        return PlanningError(
            "no way leads to the goal in the directions in which the route was taught, and the "
            "camera would recognise no other; teach a drive from here to the goal, and add it "
            "with `mapnav map --extend`"
        )


def _untaught_costs(edges: Edges) -> Floats:
    """Return the cost (e,) of what nobody drove: a link's turn and its step sideways.

    It is infinite for a wide gap to a pass the other way, which the robot would cross unseeing.
    """
    ahead, aside, turns = between(np.roll(edges.curves, 1, axis=0), edges.curves).T
    turns = np.abs(wrap(turns))
    costs = SIDESTEP_COST * np.abs(aside) + LEVER * turns
    costs[(np.hypot(ahead, aside) > FARTHEST_ASIDE) & (turns > OTHER_WAY)] = np.inf
    costs[edges.offsets[:-1]] = 0.0
    return np.where(edges.driven, 0.0, np.add.reduceat(costs, edges.offsets[:-1]))


def drivable(edges: Edges) -> Bools:
    """Return whether (e, 2) each edge may be driven from first end to second, and back."""
    reversed_along = ~edges.seen & edges.driven[:, None]
    reversed_along[:, 1] &= False if edges.backed is None else edges.backed
    tails, heads = np.vstack(
        [edges.ends[reversed_along[:, 0]], edges.ends[reversed_along[:, 1], ::-1]]
    ).T
    # A link runs over part of a driven edge, so it may be reversed along if that one may.
    joined = edges.ends[:, 1]
    reversing = np.column_stack([np.isin(joined, heads), np.isin(joined, tails)])
    return edges.seen | reversed_along | (reversing & ~edges.driven[:, None])
