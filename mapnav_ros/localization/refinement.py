"""The published pose: the paper's cone program over the window and the filter's stretch."""

import logging
from collections import deque
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.errors import SolverError
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.novelty import View
from mapnav_ros.localization.place import Place
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.socp import solve_window
from mapnav_ros.localization.window import OdometrySteps, Window, huber_costs
from mapnav_ros.pose import Pose

logger = logging.getLogger(__name__)

STRETCH = 8  # likeliest cells that a view may draw its flow from
SLACK = 0.05  # of a step's length, by which the move may differ from odometry's for free
PRICE = 3.0  # of each cell's length beyond that
VISUAL = 1.0
PULL = 1.0


@dataclass(frozen=True, eq=False)
class Sighting:
    """One view, on the stretch that the filter chose for it."""

    cells: Ints  # likeliest first
    costs: Floats
    reach: float  # m that the robot can have moved since the view before
    step: Pose | None  # odometry's, since that view


class Refinement:
    """Keeps the window of views, and solves it."""

    def __init__(self, route: Route, frames: int) -> None:
        self._route = route
        self._sightings: deque[Sighting] = deque(maxlen=frames)

    def clear(self) -> None:
        """Start a new window."""
        self._sightings.clear()

    def locate(self, view: View, place: Place, motion: Motion, step: Pose | None) -> Pose:
        """Add a view to the window, and return its pose."""
        survey, weights = view.survey, place.weights[:STRETCH]
        costs = huber_costs(survey.chance + survey.spread * place.deviations[:STRETCH])
        # In units of chance's spread, the costs can be added to log probabilities.
        costs = VISUAL * (costs - costs.min()) * view.novelty / survey.spread
        self._sightings.append(Sighting(place.cells[:STRETCH], costs, motion.reach, step))
        # The newest view also carries the filter's belief, which sums up all before the window.
        window, yaws, headings = self._window(-PULL * np.log(np.maximum(weights / weights[0], 1e-12)))
        try:
            match = solve_window(window)
        except SolverError as error:
            logger.debug("using the filter's own pose: %s", error)
            return filtered_pose(self._route, place)
        facing = match.flows @ np.exp(1j * yaws)
        yaw = np.angle(facing[-1] if headings is None else facing @ (headings[-1] / headings))
        return Pose(float(match.positions[-1, 0]), float(match.positions[-1, 1]), float(yaw))

    def _window(self, surprises: Floats) -> tuple[Window, Floats, Floats | None]:
        sightings = list(self._sightings)
        cells, column = np.unique(np.concatenate([s.cells for s in sightings]), return_inverse=True)
        row = np.repeat(np.arange(len(sightings)), [len(s.cells) for s in sightings])
        costs = np.full((len(sightings), len(cells)), np.inf)
        costs[row, column] = np.concatenate([s.costs for s in sightings])
        costs[-1, column[-len(surprises) :]] += surprises

        likeliest = self._route.poses[[s.cells[0] for s in sightings]]
        # The filter's own track is always allowed, so that the program has an answer.
        hops = np.hypot(*np.diff(likeliest[:, :2], axis=0).T) + self._route.cell / 10
        radii = np.maximum([s.reach for s in sightings[1:]], hops)
        odometry, headings = self._odometry([s.step for s in sightings[1:]], likeliest[:, 2])
        poses = self._route.poses[cells]
        return Window(costs, poses[:, :2], radii, odometry), poses[:, 2], headings

    def _odometry(self, steps, yaws):
        if not steps or None in steps:
            return None, None
        x, y, turns = np.array(steps).T
        headings = np.exp(1j * np.concatenate([[0.0], np.cumsum(turns)]))
        headings *= np.exp(1j * np.angle(np.exp(1j * yaws) @ headings.conj()))
        moves = (x + 1j * y) * headings[:-1]
        return OdometrySteps(np.column_stack([moves.real, moves.imag]), SLACK * np.abs(moves), PRICE / self._route.cell), headings


def filtered_pose(route: Route, place: Place) -> Pose:
    """Return the mean of the filter's belief over its place."""
    yaw = np.angle(place.weights @ np.exp(1j * route.poses[place.cells, 2]))
    return Pose(float(place.position[0]), float(place.position[1]), float(yaw))
