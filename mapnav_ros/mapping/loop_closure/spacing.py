"""The scale of a site: how far the robot moves before the camera has something new to say."""

from collections.abc import Sequence

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.drive import Drive
from mapnav_ros.landmark_map import LandmarkMap

SAMPLES = 200  # frames of a drive at which the fading of its view is measured
LAGS = 1.25 ** np.arange(28)  # in frames' steps
PLACES_PER_SIGHT = 3  # within the distance over which a view half fades
PLACES_PER_EDGE = 3  # at most, between the landmarks of a map
SMALLEST = 0.05  # m: below this, movement is the jitter of a pose


def place_spacing(drives: Sequence[Drive], base: LandmarkMap | None) -> float:
    """Return the distance in metres between places, which the frame rate hardly changes."""
    return max(SMALLEST, landmark_spacing(base) / PLACES_PER_EDGE, *map(_drive_spacing, drives))


def landmark_spacing(base: LandmarkMap | None) -> float:
    """Return the usual distance between a map's landmarks, or zero if it has no edge."""
    if base is None or not base.edges.driven.any():
        return 0.0
    return float(np.median(base.edges.lengths[base.edges.driven]))


def _drive_spacing(drive: Drive) -> float:
    steps = np.linalg.norm(np.diff(drive.positions, axis=0), axis=1) * ~drive.jumps[1:]
    along = np.concatenate([[0.0], np.cumsum(steps)])
    if along[-1] == 0:
        return 0.0
    # Sampling by distance leaves out the time spent standing still.
    frames = np.searchsorted(along, (np.arange(SAMPLES) + 0.5) / SAMPLES * along[-1]) - 1
    step = float(np.median(steps[frames]))
    mean = drive.descriptors[frames].mean(axis=0)
    here = unit(drive.descriptors[frames] - mean)

    def likeness(distance: float) -> Floats:
        later = np.searchsorted(along, along[frames] + distance - step / 2).clip(max=len(steps))
        return np.median(np.einsum("ij,ij->i", here, unit(drive.descriptors[later] - mean)))

    half = likeness(step) / 2
    sight = next((lag * step for lag in LAGS if likeness(lag * step) <= half), step)
    return max(step, sight / PLACES_PER_SIGHT)
