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
from mapnav_ros.planning.curves import FINEST_STEP, ranges
from mapnav_ros.planning.planner import Planner
from mapnav_ros.planning.route_index import TOUCHING
from mapnav_ros.pose import Pose, wrap
from mapnav_ros.settings.planning import PlannerSettings

LEVER = 1.0  # m that a radian of heading counts for, in choosing between passes
SIDESTEP_COST = 30.0  # m of detour that it takes to spare a metre sideways
BLIND_COST = 10.0  # of a metre between landmarks against which no pose can be measured
SAMPLING = 0.2  # m between the indexed points of the route


class RepeatPlanner(Planner):
    """Takes each edge forwards as the camera saw it, or in reverse as the teach drive did.

    A plan's `length` is its cost. Its metres are those of `taught`.
    """

    def __init__(self, site: LandmarkMap, settings: PlannerSettings = PlannerSettings()) -> None:
        is_blind = ~site.measurable[site.edges.ends].any(axis=1)
        lengths = _with_untaught_motion(site.edges) * np.where(is_blind, BLIND_COST, 1.0)
        edges = replace(site.edges, seen=drivable(site.edges), lengths=lengths)
        super().__init__(replace(site, edges=edges), replace(settings, refuse_against=True))

    def foot_of(self, pose: Pose, radius: float, height: float) -> Pose | None:
        """Return the taught pose within `radius` that is most like this one, heading included."""
        if (feet := self._index.feet_within(np.array(pose[:2]), radius, height)) is None:
            return None
        away = np.hypot(*(feet.poses[:, :2] - pose[:2]).T)
        costs = np.hypot(away, LEVER * wrap(feet.poses[:, 2] - pose.yaw))
        costs += TOUCHING * ~self._edges.driven[feet.edges]
        best = np.where(away <= radius, costs, np.inf).argmin()
        return Pose(*feet.poses[best].tolist()) if away[best] <= radius else None

    def end_for(self, goal: Pose, height: float) -> tuple[float, float, float]:
        """Return x, y and z of the route's point nearest to a goal. Raises PlanningError."""
        if (exits := self._candidates(goal, "goal", height)) is None:
            return goal.x, goal.y, height
        foot = exits.feet.at(np.argsort(exits.costs)[:1])
        x, y, _ = foot.poses[0].tolist()
        return x, y, float(np.nan_to_num(self._index.heights_of(foot)[0, 0]))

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

    def _unreachable(self) -> PlanningError:
        return PlanningError(
            "no way leads to the goal in the directions in which the route was taught, and the "
            "camera would recognise no other; teach a drive from here to the goal, and add it "
            "with `mapnav map --extend`"
        )


def _with_untaught_motion(edges: Edges) -> Floats:
    """Return lengths (e,) that count what nobody drove: a link's turn and its step sideways."""
    _, aside, turns = between(np.roll(edges.curves, 1, axis=0), edges.curves).T
    summed = np.cumsum(SIDESTEP_COST * np.abs(aside) + LEVER * np.abs(wrap(turns)))
    untaught = summed[edges.offsets[1:] - 1] - summed[edges.offsets[:-1]]
    return edges.lengths + untaught * ~edges.driven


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
