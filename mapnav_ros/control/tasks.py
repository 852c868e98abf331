"""What the follower can be asked to do. A task is planned from wherever the robot is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.control.command import InvalidPathError
from mapnav_ros.errors import PlanningError
from mapnav_ros.geometry import embed_poses
from mapnav_ros.planning.curves import interpolate, with_headings
from mapnav_ros.planning.repeat import LEVER, SAMPLING, RepeatPlanner
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.settings.control import FollowerSettings

LONGEST_PATH = 1e5  # m


class Task(Protocol):
    """A way to a goal, which can be planned again."""

    line: str  # what the robot must keep near, in the words of a message

    @property
    def goal(self) -> Pose:
        """Where it ends."""

    @property
    def goals_left(self) -> int:
        """How many of the poses asked for are still ahead."""

    def plan(self, pose: Pose, height: float) -> Floats | None:
        """Return taught poses (k, 3), or None if the robot is too far off. Raises PlanningError."""

    def advance(self, mileage: float) -> None:
        """Note that the robot has come this far along the last plan."""


class Goals:
    """Pass some poses in order, and stop at the last."""

    line = "the taught line"

    def __init__(
        self,
        goals: Sequence[tuple[Pose, float]],
        planner: RepeatPlanner,
        settings: FollowerSettings,
    ) -> None:
        """Each goal comes with its height. Raises PlanningError."""
        if not goals:
            raise PlanningError("the list of poses is empty; give at least one")
        for goal in goals:
            planner.end_for(*goal)
        self._goals, self._planner, self._settings = list(goals), planner, settings
        self._mileages: list[float] = []  # at which each goal but the last is passed
        self.goal = goals[-1][0]

    @property
    def goals_left(self) -> int:
        return len(self._goals)

    def plan(self, pose: Pose, height: float) -> Floats | None:
        if (start := self._planner.foot_of(pose, self._settings.max_deviation, height)) is None:
            return None
        legs = []
        for goal, goal_height in self._goals:
            legs.append(self._leg(start, goal, height, goal_height))
            start, height = Pose(*legs[-1][-1].tolist()), goal_height
        heading = self._planner.heading_for(self.goal, height, start.yaw)
        taught = np.vstack([*legs, start._replace(yaw=heading)])
        self._mileages = travelled(taught)[np.cumsum([len(leg) for leg in legs])[:-1] - 1].tolist()
        return taught

    def advance(self, mileage: float) -> None:
        while self._mileages and mileage >= self._mileages[0] - self._settings.goal_tolerance:
            del self._goals[0], self._mileages[0]

    def _leg(self, start: Pose, goal: Pose, height: float, goal_height: float) -> Floats:
        """A goal that the robot has only just passed is reached, and no cause for another lap."""
        tolerance = self._settings.goal_tolerance
        ends = self._planner.end_for(start, height), self._planner.end_for(goal, goal_height)
        is_near = math.dist(*ends) <= tolerance
        try:
            plan = self._planner.plan(start, goal, height, goal_height)
        except PlanningError:
            if not is_near:
                raise
            return np.array([start])
        is_direct = 0 < travelled(plan.taught)[-1] <= 2 * tolerance
        return np.array([start]) if is_near and not is_direct else plan.taught


class GivenPath:
    """Drive along given points, facing as the teach drive did beside them."""

    line = "the given path"
    goals_left = 1

    def __init__(self, points: Floats, planner: RepeatPlanner, settings: FollowerSettings) -> None:
        """`points` are (k, 2). Raises InvalidPathError."""
        self._settings = settings
        self._poses = _with_taught_headings(points, planner, settings)
        self._along = travelled(self._poses)
        self._start = self._reached = 0.0  # m along the whole path
        self.goal = Pose(*self._poses[-1].tolist())

    def plan(self, pose: Pose, height: float) -> Floats | None:
        away = np.hypot(*(self._poses[:, :2] - pose[:2]).T)
        gaps = embed_poses(self._poses, LEVER) - embed_poses(np.array([pose]), LEVER)
        costs = np.where(away <= self._settings.max_deviation, np.linalg.norm(gaps, axis=1), np.inf)
        if np.isinf(costs.min()):
            return None
        # Where the path passes more than once, go on with the pass that was reached.
        passes = np.flatnonzero(costs <= costs.min() + self._settings.goal_tolerance)
        row = passes[np.abs(self._along[passes] - self._reached).argmin()]
        while row + 1 < len(costs) and costs[row + 1] < costs[row]:
            row += 1
        if row == len(costs) - 1 and self._beyond_end(pose) > self._settings.goal_tolerance:
            raise InvalidPathError(
                "the robot is already past the end of the path; send its end as a goal instead"
            )
        self._start = self._along[row]
        return self._poses[row:]

    def advance(self, mileage: float) -> None:
        self._reached = self._start + mileage

    def _beyond_end(self, pose: Pose) -> float:
        is_reversing = self.goal.step_to(Pose(*self._poses[-2:][0].tolist())).x > 0
        return self.goal.step_to(pose).x * (-1 if is_reversing else 1)


def _with_taught_headings(
    points: Floats, planner: RepeatPlanner, settings: FollowerSettings
) -> Floats:
    """Return poses (k, 3) along the points. Those where the path changes passes are left out."""
    if not (len(points) and travelled(points)[-1] < LONGEST_PATH):
        raise InvalidPathError("the path is empty, or impossibly long")
    along = travelled(points)
    even = np.linspace(0, along[-1], int(2 * along[-1] / SAMPLING) + 2)
    travel = with_headings(interpolate(points, along, even), np.nan)
    if len(travel) == 1:
        raise InvalidPathError("the path has no length; send its pose as a goal instead")
    headings = planner.taught_headings(travel, settings.max_deviation)
    known, along = np.isfinite(headings), travelled(travel)
    bounds = np.concatenate([[0.0], along[known], along[-1:]])
    widest = int(np.diff(bounds).argmax())
    if not known.any() or bounds[widest + 1] - bounds[widest] > settings.max_blind_distance:
        x, y, _ = travel[np.searchsorted(along, bounds[widest])]
        raise InvalidPathError(
            f"from ({x:.2f}, {y:.2f}) the path leaves the taught route or runs against it, so the "
            "camera would not recognise it; teach that way, or send a goal instead"
        )
    return np.column_stack([travel[known, :2], headings[known]])
