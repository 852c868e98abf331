"""The published pose: the paper's cone program over the window and the filter's stretch."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import SolverError
from mapnav_ros.localization.keyframes import View
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.place import Place
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.socp.solver import solve_window
from mapnav_ros.localization.socp.window import OdometrySteps, Window, huber_costs
from mapnav_ros.pose import Pose

logger = logging.getLogger(__name__)

STRETCH = 7  # likeliest cells that a view may draw its flow from, beside the filter's mean
SLACK = 0.05  # of a step's length, by which the move may differ from odometry's for free
PRICE = 3.0  # of each cell's length beyond that
ROUNDING = 0.4  # variance, in square cells, that the filter's grid hides


@dataclass(frozen=True, eq=False)
class Sighting:
    """One view, on the stretch that the filter chose for it."""

    poses: Floats  # (k, 3) the filter's mean, then its likeliest cells
    costs: Floats  # (k,) visual
    motion: Motion  # since the view before


class Refinement:
    """Keeps the window of views, and solves it."""

    def __init__(self, route: Route, views: int) -> None:
        self._route = route
        self._sightings: deque[Sighting] = deque(maxlen=views)

    def clear(self) -> None:
        """Start a new window."""
        self._sightings.clear()

    def locate(self, view: View, motion: Motion, place: Place) -> Pose:
        """Add a view to the window, and return its pose."""
        self._sightings.append(self._sight(view, motion, place))
        sightings = list(self._sightings)
        poses = np.concatenate([sighting.poses for sighting in sightings])
        means = np.array([sighting.poses[0] for sighting in sightings])
        # The filter's own track is always allowed, so that the program has an answer.
        hops = np.hypot(*np.diff(means[:, :2], axis=0).T) + self._route.cell / 10
        radii = np.maximum([sighting.motion.reach for sighting in sightings[1:]], hops)
        steps = [s.motion.step for s in sightings[1:] if s.motion.step is not None]
        measured = 0 < len(steps) == len(radii)
        turns = np.cumsum([0.0, *(step.yaw for step in steps)])
        odometry = self._odometry(steps, _aligned(turns, means[:, 2])) if measured else None
        try:
            match = solve_window(Window(self._costs(place), poses[:, :2], radii, odometry))
        except SolverError as error:
            logger.debug("keeping the filter's own pose: %s", error)
            return place.pose
        yaws = np.angle(match.flows @ np.exp(1j * poses[:, 2]))
        x, y = match.positions[-1]
        return Pose(float(x), float(y), float((_aligned(turns, yaws) if measured else yaws)[-1]))

    def _sight(self, view: View, motion: Motion, place: Place) -> Sighting:
        survey = view.survey
        deviations = np.concatenate([[place.deviation], place.deviations[:STRETCH]])
        # In units of chance's spread, the costs can be added to log probabilities.
        costs = huber_costs(survey.chance + survey.spread * deviations) / survey.spread
        poses = np.vstack([place.pose, self._route.poses[place.cells[:STRETCH]]])
        return Sighting(poses, view.novelty * (costs - costs.min()), motion)

    def _costs(self, place: Place) -> Floats:
        """Give each view its own stretch. The newest also carries the filter's belief."""
        sizes = [len(sighting.costs) for sighting in self._sightings]
        costs = np.full((len(sizes), sum(sizes)), np.inf)
        rows = np.repeat(np.arange(len(sizes)), sizes)
        costs[rows, np.arange(len(rows))] = np.concatenate([s.costs for s in self._sightings])
        squares = ((self._route.poses[place.cells, :2] - place.pose[:2]) ** 2).sum(axis=1)
        variance = place.weights @ squares / place.weights.sum() + ROUNDING * self._route.cell**2
        costs[-1, 1 - sizes[-1] :] += squares[:STRETCH] / (2 * variance)
        return costs

    def _odometry(self, steps: Sequence[Pose], headings: Floats) -> OdometrySteps:
        moves = np.array([complex(step.x, step.y) for step in steps]) * np.exp(1j * headings[:-1])
        along_axes = np.column_stack([moves.real, moves.imag])
        return OdometrySteps(along_axes, SLACK * np.abs(moves), PRICE / self._route.cell)


def _aligned(turns: Floats, yaws: Floats) -> Floats:
    """Turn odometry's headings as one, to agree best with the taught ones."""
    offset = np.exp(1j * (yaws - turns)).sum()
    return np.angle(np.exp(1j * turns) * offset)
