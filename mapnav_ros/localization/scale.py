"""The lengths and speeds that the localizers take from the map, so that any site works."""

import numpy as np

from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.settings.localization import LocalizerSettings

HURRY = 2.5  # a repeat may be this much faster than the teach drive ever was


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
