"""The paper's self-localization program, for one window of q frames and m places."""

from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats

HUBER_KNEE = 1.0  # feature distance, between unit descriptors, at which the loss turns linear


@dataclass(frozen=True, eq=False)
class OdometrySteps:
    """Further cones: each move between frames lies within `slack` of the step measured."""

    steps: Floats  # (q - 1, 2) m, along the map's axes
    slack: Floats  # (q - 1,) m
    price: float  # cost of each metre beyond the slack, so that a wheel slip is never infeasible


@dataclass(frozen=True, eq=False)
class Window:
    """Each frame draws one unit of flow from the places, and sits at their weighted mean."""

    costs: Floats  # (q, m) the cost rates c; infinite where a frame cannot be at a place
    places: Floats  # (m, 2) the positions x, m
    radii: Floats  # (q - 1,) the farthest r that the robot can move between two frames, m
    odometry: OdometrySteps | None = None


@dataclass(frozen=True, eq=False)
class Match:
    """The optimum of a window."""

    flows: Floats  # (q, m) the flows y; each row sums to one
    positions: Floats  # (q, 2) m
    objective: float


def huber_costs(similarities: Floats) -> Floats:
    """Return the Huber loss of the distance between unit descriptors with these dot products."""
    distances = np.sqrt(np.maximum(2.0 - 2.0 * similarities.astype(np.float64), 0.0))
    linear = HUBER_KNEE * (distances - HUBER_KNEE / 2)
    return np.where(distances <= HUBER_KNEE, distances**2 / 2, linear)
