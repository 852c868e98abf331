"""The lengths and speeds that the localizers take from the map, so that any site works."""

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.adjacency import evenly
from mapnav_ros.quantization import dequantize
from mapnav_ros.settings.localization import LocalizerSettings

HURRY = 2.5  # a repeat may be this much faster than the teach drive ever was
SAMPLED_EDGES = 256
OVERLAPS = (0.2, 0.9)  # beyond these, noise decides the figure


def landmark_spacing(landmarks: LandmarkMap) -> float:
    """Return the usual distance in metres from one landmark to the next along a pass."""
    lengths = landmarks.edges.lengths[landmarks.edges.driven]
    if not lengths.sum() > 0:
        return landmarks.alpha / 2
    # Weighted by length, so that the crowded landmarks of a turn on the spot do not count.
    return float(lengths @ lengths / np.sum(lengths))


def speed_limit(landmarks: LandmarkMap, settings: LocalizerSettings) -> float:
    """Return the fastest that the robot is taken to move, in metres a second."""
    return settings.top_speed or HURRY * landmarks.top_speed or landmark_spacing(landmarks)


def sight_range(landmarks: LandmarkMap) -> float:
    """Return the metres of driving over which a view's similarity falls by a factor of e."""
    return landmark_spacing(landmarks) / -float(np.log(overlap(landmarks)))


def overlap(landmarks: LandmarkMap) -> float:
    """Return the usual similarity of one landmark to the next."""
    first, second = neighbours(landmarks)
    return float(np.clip((first * second).sum() / max(len(first), 1), *OVERLAPS))


def neighbours(landmarks: LandmarkMap) -> tuple[Floats, Floats]:
    """Return the descriptors at the two ends of a sample of the driven edges."""
    ends = landmarks.edges.ends[landmarks.edges.driven]
    first, second = ends[evenly(len(ends), SAMPLED_EDGES)].T
    return dequantize(landmarks.views.descriptors[first]), dequantize(
        landmarks.views.descriptors[second]
    )
