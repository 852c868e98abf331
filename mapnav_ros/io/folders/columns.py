"""A table's stamps and poses, refused by name when they look like another unit."""

import math

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import InputError
from mapnav_ros.io.folders.table import Table
from mapnav_ros.io.folders.units import is_geographic, is_in_degrees
from mapnav_ros.io.limits import MAX_COORDINATE

MAX_SECONDS = 2**32  # the last stamp that any ROS can carry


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
