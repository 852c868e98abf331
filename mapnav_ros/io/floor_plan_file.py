"""A ROS occupancy map: the YAML file of map_server, and the image that it names."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import cv2
import numpy as np

from mapnav_ros.arrays import Bools
from mapnav_ros.errors import FrameError, InputError
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.io.image_files import packed_size, read_packed, unpack
from mapnav_ros.io.limits import MAX_COORDINATE, MAX_FLOOR_PLAN_CELLS
from mapnav_ros.io.messages.pixels import Samples
from mapnav_ros.io.paths import PathResolver
from mapnav_ros.io.text import parse_number, read_yaml, restore_legacy_bytes
from mapnav_ros.pose import Pose

MODES = ("trinary", "scale", "raw")
DEFAULTS = {"mode": "trinary", "negate": "0", "occupied_thresh": "0.65"}
YES, NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")
RAW_CERTAIN = 100  # in raw mode a pixel is the occupancy in per cent, and unknown above that
MAX_YAW = 7.0


def load_floor_plan(path: Path | str) -> FloorPlan:
    """Read the walls. Unknown cells are not walls. Raises InputError."""
    path = Path(path)
    fields = DEFAULTS | _read_fields(path)
    for name in ("image", "resolution", "origin"):
        if not fields.get(name):
            raise InputError(f"{path} has no `{name}`; give the YAML file that map_saver writes")
    origin = fields["origin"]
    if not isinstance(origin, list) or len(origin) != 3:
        raise InputError(f"{path}: `origin` must be [x, y, yaw]; correct it")
    x, y = (_number(path, "origin", part, -MAX_COORDINATE, MAX_COORDINATE) for part in origin[:2])
    yaw = _number(path, "the origin's yaw, in radians,", origin[2], -MAX_YAW, MAX_YAW)
    resolution = _number(path, "resolution", fields["resolution"], 1e-4, 1e3)
    threshold = _number(path, "occupied_thresh", fields["occupied_thresh"], 0, 1)
    negate = _word(path, "negate", fields["negate"], YES + NO) in YES
    mode = _word(path, "mode", fields["mode"], MODES)
    walls = _walls(_read_pixels(path, fields["image"]), mode, negate, threshold)
    # An image's first row is its top, and the origin is its lower left corner.
    return FloorPlan(np.ascontiguousarray(walls[::-1]), resolution, Pose(x, y, yaw))


def _read_fields(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".pgm", ".png"):
        raise InputError(f"{path} is the floor plan's image; give the YAML file beside it")
    fields = read_yaml(path)
    if not fields:
        raise InputError(
            f"{path} is not an occupancy map; give the YAML file that map_saver writes"
        )
    return fields


def _number(path: Path, name: str, value: Any, low: float, high: float) -> float:
    try:
        number = parse_number(value, set()) if isinstance(value, str) else None
    except ValueError:
        number = None
    if number is None or not low <= number <= high:
        raise _refusal(path, name, f"a number from {low:g} to {high:g}", value)
    return float(number)


def _word(path: Path, name: str, value: Any, words: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.strip().lower() not in words:
        raise _refusal(path, name, f"one of {', '.join(words)}", value)
    return value.strip().lower()


def _refusal(path: Path, name: str, allowed: str, value: Any) -> InputError:
    # Aliases can make a list of a few bytes print as gigabytes.
    shown = repr(value[:40]) if isinstance(value, str) else "a list"
    return InputError(f"{path}: {name} must be {allowed}, not {shown}")


def _read_pixels(path: Path, name: Any) -> Samples:
    if not isinstance(name, str):
        raise _refusal(path, "image", "a file's name", name)
    image = PathResolver(path.parent).find(restore_legacy_bytes(name))
    if image is None:
        raise InputError(f"{path} names the image {name!r}, which is not there; put it beside it")
    try:
        data = read_packed(image)
        width, height = packed_size(data)
        if width * height > MAX_FLOOR_PLAN_CELLS:
            raise InputError(
                f"{image} has {width} x {height} cells, over the limit of "
                f"{MAX_FLOOR_PLAN_CELLS // 10**6} million; crop it or use a coarser resolution"
            )
        return unpack(data, cv2.IMREAD_UNCHANGED)
    except FrameError as error:
        raise InputError(f"{image}: {error}") from None


def _walls(pixels: Samples, mode: str, negate: bool, threshold: float) -> Bools:
    """Look each shade up in a table, so that a large plan is never held as floats."""
    white = np.iinfo(pixels.dtype).max
    colours = pixels[..., None] if pixels.ndim == 2 else pixels[..., :3]
    shades = np.linspace(0, 1, white * colours.shape[2] + 1)
    if mode == "raw":
        percent = np.round(shades * 255)
        occupied = (percent > threshold * RAW_CERTAIN) & (percent <= RAW_CERTAIN)
    else:
        occupied = (shades if negate else 1 - shades) > threshold
    walls: Bools = occupied[pixels if pixels.ndim == 2 else colours.sum(axis=2, dtype=np.uint32)]
    if pixels.ndim == 3 and pixels.shape[2] == 4:  # see-through is unknown
        walls &= pixels[..., 3] == white if mode == "scale" else pixels[..., 3] > 0
    return walls
