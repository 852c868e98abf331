"""The published pose: the paper's cone program over the window and the filter's stretch."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import SolverError
from mapnav_ros.localization.filter import Place
from mapnav_ros.localization.keyframes import QueryKeyframe
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.route import Route
from mapnav_ros.localization.socp.solver import solve_window
from mapnav_ros.localization.socp.window import OdometrySteps, Window, huber_costs
from mapnav_ros.pose import Pose, wrap

logger = logging.getLogger(__name__)

STRETCH = 7  # likeliest cells that a keyframe may draw its flow from, beside the filter's mean
SLACK = 0.05  # of a step's length, by which the move may differ from odometry's for free
PRICE = 3.0  # of each cell's length beyond that
ROUNDING = 0.4  # variance, in square cells, that the filter's grid hides
# Standard deviations that no number of keyframes averages out.
UNMEASURED = 0.25  # sight ranges: the best match is not quite the nearest place, nor beside it
HEADING = math.radians(6)  # retrieval does not measure a turn from the taught heading


@dataclass(frozen=True, eq=False)
class WindowFrame:
    """One keyframe, on the stretch that the filter chose for it."""

    poses: Floats  # (k, 3) the filter's mean, then its likeliest cells
    costs: Floats  # (k,) visual
    motion: Motion  # since the keyframe before


class Refinement:
    """Keeps the window of keyframes, and solves it."""

    def __init__(self, route: Route, keyframes: int) -> None:
        self._route = route
        self._frames: deque[WindowFrame] = deque(maxlen=keyframes)

    def clear(self) -> None:
        """Start a new window."""
        self._frames.clear()

    def locate(self, keyframe: QueryKeyframe, motion: Motion, place: Place) -> Pose:
        """Add a keyframe to the window, and return its pose."""
        self._frames.append(self._stretch(keyframe, motion, place))
        frames = list(self._frames)
        poses = np.concatenate([frame.poses for frame in frames])
        means = np.array([frame.poses[0] for frame in frames])
        # The filter's own track is always allowed, so that the program has an answer.
        hops = np.hypot(*np.diff(means[:, :2], axis=0).T) + self._route.cell / 10
        radii = np.maximum([frame.motion.reach for frame in frames[1:]], hops)
        steps = [s.motion.step for s in frames[1:] if s.motion.step is not None]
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

    def _stretch(self, keyframe: QueryKeyframe, motion: Motion, place: Place) -> WindowFrame:
        background = keyframe.background
        z = np.concatenate([[place.mean_z], place.z[:STRETCH]])
        # In units of the background's deviation, the costs can be added to log probabilities.
        costs = huber_costs(background.mean + background.deviation * z) / background.deviation
        poses = np.vstack([place.pose, self._route.poses[place.cells[:STRETCH]]])
        return WindowFrame(poses, keyframe.novelty * (costs - costs.min()), motion)

    def _costs(self, place: Place) -> Floats:
        """Give each keyframe its own stretch. The newest also carries the filter's belief."""
        sizes = [len(frame.costs) for frame in self._frames]
        costs = np.full((len(sizes), sum(sizes)), np.inf)
        rows = np.repeat(np.arange(len(sizes)), sizes)
        costs[rows, np.arange(len(rows))] = np.concatenate([s.costs for s in self._frames])
        squares = ((self._route.poses[place.cells, :2] - place.pose[:2]) ** 2).sum(axis=1)
        variance = place.weights @ squares / place.weights.sum() + ROUNDING * self._route.cell**2
        costs[-1, 1 - sizes[-1] :] += squares[:STRETCH] / (2 * variance)
        return costs

    def _odometry(self, steps: Sequence[Pose], headings: Floats) -> OdometrySteps:
        moves = np.array([complex(step.x, step.y) for step in steps]) * np.exp(1j * headings[:-1])
        along_axes = np.column_stack([moves.real, moves.imag])
        return OdometrySteps(along_axes, SLACK * np.abs(moves), PRICE / self._route.cell)


def place_covariance(
    pose: Pose, cells: Floats, weights: Floats, sight: float, sideways: float
) -> Floats:
    """Return the spread of weighted cell poses (n, 3) about `pose`, plus what is not measured."""
    offsets = cells - pose
    offsets[:, 2] = wrap(offsets[:, 2])
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    axes = np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
    axes *= (UNMEASURED * sight, sideways or UNMEASURED * sight, HEADING)
    total = (offsets.T * weights) @ offsets / weights.sum() + axes @ axes.T
    return (total + total.T) / 2


def _aligned(turns: Floats, yaws: Floats) -> Floats:
    """Turn odometry's headings as one, to agree best with the taught ones."""
    offset = np.exp(1j * (yaws - turns)).sum()
    return np.angle(np.exp(1j * turns) * offset)
