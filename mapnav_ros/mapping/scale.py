"""The lengths that mapping works with, derived from how the robot drove."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.errors import MappingError
from mapnav_ros.mapping.frames import Frames, distances
from mapnav_ros.settings.mapping import MapSettings

SPEED_WINDOW = 1.0  # s: long enough that noise in the poses does not pass for speed
SHORTEST_PERIOD = 1e-6  # s, for stamps that repeat
TOP_SPEED_PERCENTILE = 99
SECONDS_PER_LANDMARK = 3.0
SPACING_RANGE = (0.25, 4.0)  # m
FEWEST_SPACINGS = 20  # along a short drive
SMALLEST_SPACING = 0.05  # m, however short
SPACINGS_PER_ALPHA = 3.0
GAP_STEPS = (
    5.0  # a step this many times the other long ones is a gap, which a derived alpha need not span
)
STEP_MARGIN = 1.1  # alpha exceeds the longest step by this, even once rounded to two digits
SECONDS_PER_WIDTH = 0.15  # faster vehicles are wider, and keep their line less closely
WIDTH_RANGE = (0.35, 1.5)  # m
RESOLUTIONS_PER_ALPHA = 200  # bounds the arcs at a frame
FEWEST_RESOLUTIONS = 1000  # along the drive, however large alpha is
FINEST_RESOLUTION = 0.001  # m
ROUNDING = 1e-9  # relative; ten steps of alpha / 10 are within alpha


@dataclass(frozen=True)
class Scale:
    """All in metres, but for the speed."""

    alpha: float  # longest edge
    spacing: float  # of route for each landmark of the budget, when none is given
    width: float  # passes closer than this share their ground
    resolution: float  # frames closer than this stand at one spot
    top_speed: float  # m/s

    @property
    def max_edge(self) -> float:
        """Alpha, with room for rounding errors."""
        return self.alpha * (1 + ROUNDING)

    @property
    def turn_length(self) -> float:
        """How far a turn of one radian on the spot counts as going."""
        return self.alpha / 8


def derive_scale(frames: Frames, settings: MapSettings) -> Scale:
    """Work out whatever the settings leave open."""
    steps = frames.steps[~frames.jumps]
    longest_step = _longest_ordinary(steps)
    speeds, length = _motion(frames, frames.jumps | (frames.steps > longest_step))
    cruise = _typical(speeds)
    usual_step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    spacing = float(np.clip(SECONDS_PER_LANDMARK * cruise, *SPACING_RANGE))
    spacing = max(min(spacing, length / FEWEST_SPACINGS), usual_step, SMALLEST_SPACING)
    alpha = settings.alpha or float(
        f"{max(SPACINGS_PER_ALPHA * spacing, STEP_MARGIN * longest_step):.2g}"
    )
    top_speed = float(np.percentile(speeds, TOP_SPEED_PERCENTILE)) if len(speeds) else 0.0

    if base := frames.base:
        top_speed = max(top_speed, base.top_speed)
        if base.edges.driven.any():  # go on with as many landmarks a metre as the map has
            alpha = settings.alpha or base.alpha
            spacing = max(float(base.edges.lengths[base.edges.driven].mean()), SMALLEST_SPACING)
    if usual_step > alpha * (1 + ROUNDING):
        raise MappingError(
            f"frames are usually {usual_step:.3g} m apart, so no edge fits within alpha = "
            f"{alpha:g} m; raise alpha to {SPACINGS_PER_ALPHA * usual_step:.3g} or so"
        )
    width = settings.path_width or float(np.clip(SECONDS_PER_WIDTH * cruise, *WIDTH_RANGE))
    resolution = max(
        min(alpha / RESOLUTIONS_PER_ALPHA, length / FEWEST_RESOLUTIONS), FINEST_RESOLUTION
    )
    return Scale(alpha, min(spacing, alpha / 2), min(width, alpha / 4), resolution, top_speed)


def _longest_ordinary(steps: Floats) -> float:
    """The measure is the longest step but a few, so it is neither a gap nor standing still."""
    moving = np.sort(steps[steps > 0])
    if not len(moving):
        return 0.0
    measure = moving[max(len(moving) - 3 - len(moving) // 100, len(moving) // 2)]
    return float(moving[moving <= GAP_STEPS * measure][-1])


def _motion(frames: Frames, breaks: Bools) -> tuple[Floats, float]:
    """Return the speeds over windows of time, and the length driven."""
    speeds, length = [np.empty(0)], 0.0
    for rows in np.split(np.arange(len(frames)), np.flatnonzero(breaks)):
        if len(rows) > 1:
            poses, stamps = frames.poses[rows], frames.stamps[rows]
            period = max(float(np.median(np.diff(stamps))), SHORTEST_PERIOD)
            lag = max(1, min(round(SPEED_WINDOW / period), len(rows) // FEWEST_SPACINGS))
            moved, took = distances(poses[lag:], poses[:-lag]), stamps[lag:] - stamps[:-lag]
            speeds.append(moved[took > 0] / took[took > 0])
            length += float(moved.sum()) / lag
    return np.concatenate(speeds), length


def _typical(speeds: Floats) -> float:
    """The median over distance rather than time, so that waiting does not count."""
    ordered = np.sort(speeds)
    covered = np.cumsum(ordered)
    return float(ordered[np.searchsorted(covered, covered[-1] / 2)]) if len(speeds) else 0.0
