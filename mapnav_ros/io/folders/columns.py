"""A table's stamps and poses, refused by name when they look like another unit."""

import logging
import math
from collections.abc import Callable

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import InputError
from mapnav_ros.io.folders.table import Table
from mapnav_ros.io.limits import MAX_COORDINATE
from mapnav_ros.pose import wrap

logger = logging.getLogger(__name__)

MAX_SECONDS = 2**32  # the last stamp that any ROS can carry

FULL_TURN = math.tau + 0.01  # and rounding
MOST_SPIN = 5 * math.tau  # a yaw beyond this is degrees, unless the travel says otherwise
FOLLOWS = 0.5  # a yaw follows the course with a coherence over this, or an error (rad) under it
MARGIN = 0.2  # by which one unit must follow it better than the other

OPEN_SEA = 4.5  # degrees: no land lies this near to both the equator and the prime meridian
GEOGRAPHIC_EXTENT = 0.5  # degrees: 55 km
GEOGRAPHIC_STEP = 2e-3  # degrees: 220 m
GEOGRAPHIC_SPEED = 5e-3  # degrees a second: 550 m/s, or 5 mm/s if they are metres
JITTER_STEPS = 10  # noise at rest stays within this many steps
JITTER_CROSSINGS = 3  # and crosses its own extent more often than this


def read_stamps(table: Table) -> list[int]:
    """Return the column t in whole nanoseconds."""
    stamps = []
    for line, seconds in zip(table.lines, table.numbers("t"), strict=True):
        if seconds is None:
            raise table.fault(line, "t has no value; give every row its time in seconds")
        if abs(seconds) > MAX_SECONDS:
            raise table.fault(
                line,
                f"t {seconds:.4g} is too large for seconds; if it is in milliseconds or "
                "nanoseconds, head the column `t (ms)` or `t (ns)`",
            )
        stamps.append(round(seconds * 10**9))
    return stamps


def read_poses(table: Table) -> Floats:
    """Return (n, 3) x, y and yaw, with NaN for what is empty or has no column."""
    poses = np.full((len(table.lines), 3), np.nan)
    for axis, name in enumerate(("x", "y", "yaw")):
        if name in table.columns:
            poses[:, axis] = [math.nan if n is None else float(n) for n in table.numbers(name)]
            for row in np.flatnonzero(np.abs(poses[:, axis]) > MAX_COORDINATE)[:1]:
                raise table.fault(table.lines[row], f"{name} is impossibly large; correct it")
    if not table.units.get("yaw") and is_in_degrees(poses[np.isfinite(poses).all(axis=1)]):
        row = int(np.nanargmax(np.abs(poses[:, 2])))
        raise table.fault(
            table.lines[row],
            f"yaw {poses[row, 2]:g} seems to be in degrees; convert it to radians, or head the "
            "column `yaw (deg)`, or `yaw (rad)` if it is right",
        )
    return poses


def read_heights(table: Table) -> Floats:
    """Return (n,) z, with NaN where there is none. A column of something else is passed over."""
    heights = np.full(len(table.lines), np.nan)
    try:
        if "z" in table.columns:
            heights[:] = [math.nan if n is None else float(n) for n in table.numbers("z")]
    except InputError as error:
        logger.warning("%s. Going on without heights", error)
    return np.where(np.abs(heights) < MAX_COORDINATE, heights, np.nan)


def require_positions(table: Table, poses: Floats) -> None:
    """Refuse a table that gives no x and y in metres."""
    if fault := geographic_fault(table, poses):
        raise InputError(fault)
    for axis, name in enumerate("xy"):
        if np.isnan(poses[:, axis]).all():
            raise InputError(f"{table.path} gives no {name}; add columns x and y, in metres")


def geographic_fault(table: Table, poses: Floats) -> str | None:
    """Say so if the positions are latitude and longitude."""
    cure = "convert them to x and y in metres, for instance UTM"
    if "x" not in table.columns and {"latitude", "longitude"} <= table.columns.keys():
        return f"{table.path} gives latitude and longitude; {cure}"
    positions = poses[np.isfinite(poses[:, :2]).all(axis=1), :2]
    if table.units.get("x") or not is_geographic(positions, lambda: _duration(table)):
        return None
    return (
        f"{table.path}: x and y barely change, and look like latitude and longitude; {cure}, "
        "or head the columns `x (m)` and `y (m)` if they are right"
    )


def _duration(table: Table) -> float:
    """Return the seconds from the first row to the last, or a second a row if there is no t."""
    stamps = read_stamps(table) if any(table.columns.get("t", ())) else [0]
    return (max(stamps) - min(stamps)) / 1e9 or len(table.lines)


def is_geographic(positions: Floats, duration: Callable[[], float]) -> bool:
    """Tell whether positions (n, 2) are latitude and longitude.

    `duration` gives the drive's seconds. It is asked last, since it may have a column to parse.
    """
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    if not steps.any():
        return False
    nearer, farther = np.sort(np.abs(positions).max(axis=0))
    extent, step = np.ptp(positions, axis=0).max(), np.median(steps[steps > 0])
    jitters = extent < JITTER_STEPS * step and steps.sum() > JITTER_CROSSINGS * extent
    return bool(
        nearer <= 90
        and OPEN_SEA < farther <= 180
        and extent < GEOGRAPHIC_EXTENT
        and step < GEOGRAPHIC_STEP
        and not jitters
        and extent < GEOGRAPHIC_SPEED * duration()
    )


def is_in_degrees(poses: Floats) -> bool:
    """Judge by the range of yaw, and by which unit makes it follow the direction of travel."""
    if not len(poses):
        return False
    steps = np.diff(poses[:, :2], axis=0) @ np.array([1, 1j])
    moving = np.abs(steps) > 0
    yaw, course = poses[1:, 2][moving], np.angle(steps[moving])
    errors = wrap(np.array([yaw, np.radians(yaw)]) - course)  # as radians, and as degrees
    largest = np.abs(poses[:, 2]).max()
    if largest > FULL_TURN:  # degrees, or radians that were never wrapped
        verdict = _travel_says_degrees(errors, np.abs(steps[moving]))
        if verdict is not None:
            return verdict
        # Radians that were never wrapped do not leap, and set out from within one turn.
        leaps = (np.abs(np.diff(poses[:, 2])) > FULL_TURN / 2).any()
        follows = len(yaw) and np.median(np.abs(errors[0])) < MARGIN
        return bool(largest > MOST_SPIN or leaps or (abs(poses[0, 2]) > FULL_TURN and not follows))
    if len(yaw) < 3 or yaw.std() < 0.5:
        return False
    # A small yaw is degrees only if it follows the course closely so, and far better than as it is.
    in_radians, in_degrees = np.abs(errors).mean(axis=1)
    return bool(in_degrees < min(np.radians(yaw.std()) / 3, in_radians / 2))


def _travel_says_degrees(errors: Floats, lengths: Floats) -> bool | None:
    """Compare the errors (2, n) of yaw in each unit. None if the travel does not tell."""
    shares = lengths / (lengths.sum() or 1.0)
    # A steady error is a camera mounted at an angle; doubled, so that reversing agrees too.
    as_radians, as_degrees = np.abs(np.exp(2j * errors) @ shares)
    if max(as_radians, as_degrees) > FOLLOWS and abs(as_radians - as_degrees) > MARGIN:
        return bool(as_degrees > as_radians)
    in_radians, in_degrees = np.abs(errors) @ shares  # on a straight, any error is steady
    if min(in_radians, in_degrees) < FOLLOWS and abs(in_radians - in_degrees) > MARGIN:
        return bool(in_degrees < in_radians)
    return None
