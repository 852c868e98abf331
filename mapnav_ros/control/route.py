"""From taught poses to manoeuvres: smooth tracks, forwards or in reverse, and turns on the spot.

A plan is not drivable as it is. It has the teach drive's noise, and where it changes from one pass
to another it steps sideways, or a little back, or round a corner.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.geometry import between
from mapnav_ros.planning.curves import interpolate, unwrapped
from mapnav_ros.pose import Pose, travelled, wrap

SPACING = 0.05  # m between the poses of a track
TIGHTEST_RADIUS = 0.15  # m; a tighter bend is a turn on the spot
SMALLEST_TURN = 0.5  # rad; a smaller turn on the spot is rounded off
CORNER = 0.8  # rad from one pose to the next, beyond which no curve joins them
SHORTEST_REVERSAL = 0.3  # m; a shorter step back is where two passes overlap
FARTHEST_CORNER = 0.6  # m by which a track may be lengthened, to meet the next
BEND_SMOOTHING = 0.1  # m, the Gaussian's deviation for headings
SIDESTEP_SMOOTHING = 0.5  # m, and for sideways steps
LANE_CHANGE = 6.0  # m of track over which it may move one metre aside, to end at a goal


@dataclass(frozen=True, eq=False)
class Turn:
    """A turn on the spot."""

    heading: float  # rad, at its end
    sweep: float  # rad; of the ways to that heading, the one nearest to this is taken
    mileage: float  # m along the plan


@dataclass(frozen=True, eq=False)
class Track:
    """A smooth curve of n >= 2 poses, driven in one gear."""

    poses: Floats  # (n, 3) the base's pose, with unwrapped headings
    gear: int  # 1 forwards, -1 in reverse
    along: Floats  # (n,) m from its start
    curvatures: Floats  # (n,) rad turned for each metre driven
    mileages: Floats  # (n,) m along the plan


Manoeuvre = Turn | Track


def build_route(taught: Floats, goal: Pose | None = None) -> list[Manoeuvre]:
    """Return the manoeuvres that repeat poses (k, 3). The last is a turn to their last heading.

    The last track bends towards `goal`, which may lie beside the poses.
    """
    taught = _straighten_long_corners(taught)
    curve = np.column_stack([unwrapped(taught), travelled(taught)])  # x, y, heading, mileage
    curve = _split_hairpins(curve)
    parts: list[Turn | tuple[Floats, int]] = []
    lead_in: Floats = np.empty((0, 4))
    start = 0
    for first, last in _turns_on_the_spot(curve):
        corner = _corner(curve[first], curve[last])
        parts += _split_at_cusps(np.vstack([lead_in, curve[start : first + 1], corner]))
        # A plan may begin anywhere within a turn.
        sweep = (curve[last, 2] - curve[first, 2]) * (1.0 if parts else 0.5)
        parts.append(Turn(curve[last, 2], sweep, curve[first, 3]))
        start, lead_in = last, _abreast(curve[last], corner)
    parts += _split_at_cusps(np.vstack([lead_in, curve[start:]]))

    final = max((index for index, part in enumerate(parts) if isinstance(part, tuple)), default=-1)
    route = [
        _smooth_track(*part, goal if index == final else None) if isinstance(part, tuple) else part
        for index, part in enumerate(parts)
    ]
    return [*route, Turn(curve[-1, 2], 0.0, curve[-1, 3])]


def straight_to(start: Pose, goal: Pose, mileage: float) -> list[Manoeuvre]:
    """Return the manoeuvres that face a goal, drive there, and turn to its heading."""
    bearing = math.atan2(goal.y - start.y, goal.x - start.x)
    line = np.array([[*start[:2], bearing, mileage], [*goal[:2], bearing, mileage]])
    return [Turn(bearing, 0.0, mileage), _smooth_track(line, 1), Turn(goal.yaw, 0.0, mileage)]


def _straighten_long_corners(poses: Floats) -> Floats:
    """Where poses far apart face different ways, keep to the chord, with a turn at each end."""
    east, north, turns = np.diff(poses, axis=0).T
    rows = np.flatnonzero((np.hypot(east, north) > FARTHEST_CORNER) & (abs(wrap(turns)) > CORNER))
    ends = poses[rows[:, None] + (0, 1)]
    chords = np.arctan2(north, east)[rows, None]
    is_reverse = (np.cos(ends[..., 2] - chords) < -0.1).all(axis=1, keepdims=True)
    ends[..., 2] = chords + np.pi * is_reverse
    return np.insert(poses, np.repeat(rows + 1, 2), ends.reshape(-1, 3), axis=0)


def _split_hairpins(curve: Floats) -> Floats:
    """Drive the chord of a tight bend of over 90 degrees, with a turn at each end.

    The lines into it and out of it meet beyond the taught ground, where there may be a wall.
    """
    for first, last in _turns_on_the_spot(curve)[::-1]:
        bend = curve[first : last + 1]
        east, north, sweep, _ = bend[-1] - bend[0]
        is_link = np.abs(np.diff(bend[:, 2])).max() > abs(sweep) / 2
        shortest = SPACING if abs(sweep) > np.pi / 2 else 2 * TIGHTEST_RADIUS  # as in an S-bend
        if math.hypot(east, north) > shortest and not is_link:
            chord, faced = bend[[0, -1]], np.average(bend[1:, 2], weights=np.diff(bend[:, 3]))
            chord[:, 2] = faced + math.remainder(math.atan2(north, east) - faced, math.pi)
            curve = np.vstack([curve[: first + 1], chord, curve[last:]])
    return curve


def _advances(curve: Floats) -> Floats:
    """Return how far each step goes along the heading: negative in reverse."""
    steps, headings = np.diff(curve, axis=0), (curve[1:, 2] + curve[:-1, 2]) / 2
    return steps[:, 0] * np.cos(headings) + steps[:, 1] * np.sin(headings)


def _turns_on_the_spot(curve: Floats) -> Ints:
    """Return the first and the last row (t, 2) of each."""
    turns = np.abs(np.diff(curve[:, 2]))
    is_tight = (np.abs(_advances(curve)) <= TIGHTEST_RADIUS * turns + 1e-3) | (turns > CORNER)
    bounds = np.flatnonzero(np.diff(is_tight, prepend=False, append=False)).reshape(-1, 2)
    sweeps = np.abs(curve[bounds[:, 1], 2] - curve[bounds[:, 0], 2])
    return bounds[sweeps >= SMALLEST_TURN]


def _corner(before: Floats, after: Floats) -> Floats:
    """Return where to turn: where the lines meet if that is near, or else abreast of `after`."""
    corner = _abreast(before, after)
    aside = between(after[:3], corner[:3])[1]
    sine = math.sin(before[2] - after[2])
    is_glancing = abs(sine) < math.sin(SMALLEST_TURN)
    if is_glancing or not SPACING < abs(aside) < FARTHEST_CORNER * abs(sine):
        return corner
    corner[:2] -= aside / sine * np.array([math.cos(before[2]), math.sin(before[2])])
    return corner


def _abreast(row: Floats, other: Floats) -> Floats:
    """Return a row moved along its heading until it is level with another."""
    ahead = np.array([math.cos(row[2]), math.sin(row[2]), 0.0, 0.0])
    moved = row + ((other - row) @ ahead) * ahead
    moved[3] += math.copysign(math.dist(row[:2], moved[:2]), other[3] - row[3])
    return moved


def _split_at_cusps(curve: Floats) -> list[tuple[Floats, int]]:
    """Return the parts that are driven in one gear, with that gear. Each only ever advances."""
    progress = np.concatenate([[0.0], np.cumsum(_advances(curve))])
    parts = []
    for first, last in pairwise(_cusps(progress)):
        gear = 1 if progress[last] > progress[first] else -1
        gone = gear * (progress[first : last + 1] - progress[first])
        if gone[-1] >= SPACING / 2:
            keep = (np.diff(np.maximum.accumulate(gone), prepend=-1.0) > 0) & (gone < gone[-1])
            parts.append((np.vstack([curve[first : last + 1][keep], curve[last]]), gear))
    return parts


def _cusps(progress: Floats) -> list[int]:
    """Return both ends, and the extremes between that it comes back from by a true reversal."""
    cusps, values = [0], progress.tolist()
    gear, extreme = 0.0, 0
    for row, value in enumerate(values):
        gone = value - values[extreme]
        if gear * gone > 0:
            extreme = row
        elif abs(gone) >= SHORTEST_REVERSAL:
            cusps += [extreme] if gear else []
            gear, extreme = math.copysign(1.0, gone), row
    return [*cusps, len(values) - 1]


def _smooth_track(curve: Floats, gear: int, goal: Pose | None = None) -> Track:
    """Integrate the headings, as wheels would, and spread out what is left: the sideways steps.

    Smoothing the positions themselves by as much would cut every bend.
    """
    gone = np.concatenate([[0.0], np.cumsum(np.maximum(gear * _advances(curve), 1e-6))])
    even, step = np.linspace(0, gone[-1], math.ceil(gone[-1] / SPACING) + 2, retstep=True)
    x, y, headings, mileages = interpolate(curve, gone, even).T
    headings = gaussian_filter1d(headings, BEND_SMOOTHING / step, mode="nearest")
    strides = gear * step * np.exp(0.5j * (headings[1:] + headings[:-1]))
    rolled = np.concatenate([[0], np.cumsum(strides)])
    points = rolled + gaussian_filter1d(x + 1j * y - rolled, SIDESTEP_SMOOTHING / step)

    end = complex(x[-1], y[-1]) if goal is None else complex(goal.x, goal.y)
    shift = end - points[-1]
    blend = min(max(LANE_CHANGE * abs(shift), 4 * SIDESTEP_SMOOTHING), gone[-1])
    shift *= min(1.0, blend / LANE_CHANGE / max(abs(shift), 1e-9))
    share = np.clip(1 + (even - gone[-1]) / blend, 0, 1)
    points += shift * share**2 * (3 - 2 * share)

    tangents = np.unwrap(np.angle(gear * np.gradient(points, edge_order=2)))
    poses = np.column_stack([points.real, points.imag, tangents])
    along = travelled(poses)
    return Track(poses, gear, along, np.gradient(tangents, along), mileages)
