"""The lengths and speeds that the localizers take from the map, so that any site works."""

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.quantization import dequantize
from mapnav_ros.settings.localization import LocalizerSettings

HURRY = 2.5  # a repeat may be this much faster than the teach drive ever was
DISTINCT = 2.0  # landmark spacings from which two places count as different ones
SAMPLED_EDGES = 256  # enough for a mean, whatever the size of the map
OVERLAPS = (0.2, 0.9)  # beyond these, noise decides the figure


def speed_limit(site: LandmarkMap, settings: LocalizerSettings) -> float:
    """Return the fastest that the robot is taken to move, in metres a second."""
    return settings.top_speed or HURRY * site.top_speed or site.spacing


def sight_range(site: LandmarkMap) -> float:
    """Return the metres of driving over which a view's similarity falls by a factor of e."""
    return site.spacing / -float(np.log(overlap(site)))


def overlap(site: LandmarkMap) -> float:
    """Return the usual similarity of one landmark to the next."""
    first, second = neighbours(site)
    return float(np.clip((first * second).sum() / max(len(first), 1), *OVERLAPS))


def neighbours(site: LandmarkMap) -> tuple[Floats, Floats]:
    """Return the descriptors at the two ends of a sample of the driven edges."""
    ends = site.edges.ends[site.edges.driven]
    first, second = ends[evenly(len(ends), SAMPLED_EDGES)].T
    return dequantize(site.views.descriptors[first]), dequantize(site.views.descriptors[second])


def evenly(count: int, most: int) -> Ints:
    """Return at most `most` evenly spread indices below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
