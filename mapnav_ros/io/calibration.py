"""A camera's calibration, from a CameraInfo, from ROS's calibration file, or from the settings."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mapnav_ros.camera import LENSES, Camera, Intrinsics, Mount
from mapnav_ros.errors import InputError
from mapnav_ros.io.paths import PathResolver
from mapnav_ros.io.text import parse_number, read_yaml
from mapnav_ros.settings.sources import CameraSettings

CALIBRATION_FILE = "camera.yaml"
LENS_NAMES = {"": "plumb_bob", "none": "plumb_bob", "radtan": "plumb_bob", "fisheye": "equidistant"}
TRANSPORT = re.compile(r"/compressed$")
RECTIFIED = re.compile(r"(?<![a-z])(rect|rectified|undistorted)(?![a-z])")
# A calibration file's names, and those that `ros2 topic echo` prints for the same fields.
FIELDS = {
    "image_width": "width",
    "image_height": "height",
    "camera_matrix": "k",
    "distortion_coefficients": "d",
    "projection_matrix": "p",
}


def override_camera(found: Camera, settings: CameraSettings, rectified: bool = False) -> Camera:
    """Replace the parts of a camera that the settings give. Raises InputError."""
    if settings.camera:
        found = Camera(read_calibration(Path(settings.camera).expanduser(), rectified), found.mount)
    elif settings.field_of_view:
        found = Camera(None, found.mount, math.radians(settings.field_of_view))
    return replace(found, mount=Mount(*settings.mount_numbers)) if settings.mount else found


def folder_camera(folder: Path, settings: CameraSettings) -> Camera:
    """Return the camera by the settings, or else by the folder's camera.yaml."""
    file = PathResolver(folder).find(CALIBRATION_FILE)
    own = file and not (settings.camera or settings.field_of_view)
    return override_camera(Camera(read_calibration(file) if file and own else None), settings)


def describe_camera(
    camera: Camera, settings: CameraSettings, lens_origin: str, mount_origin: str = ""
) -> dict[str, str]:
    """Say what the calibration and the mount are, given where they come from if not a setting."""
    lens, mount = camera.intrinsics, camera.mount
    if settings.camera or settings.field_of_view:
        lens_origin = settings.camera or "the setting field_of_view"
    calibration = f"none in {lens_origin}"
    if lens:
        model = lens.lens if lens.distortion or lens.lens != "plumb_bob" else "no distortion"
        wide = math.degrees(lens.field_of_view)
        calibration = (
            f"{lens.width}x{lens.height}, {wide:.1f} degrees wide, {model}, from {lens_origin}"
        )
    elif camera.field_of_view:
        calibration = f"{math.degrees(camera.field_of_view):.1f} degrees wide, from {lens_origin}"
    placed = "none given, so the camera is taken as level, looking ahead from above the base"
    if mount:
        roll, pitch, yaw = (round(math.degrees(angle), 1) + 0.0 for angle in mount[3:])
        placed = (
            f"x {mount.x:.2f}, y {mount.y:.2f}, z {mount.z:.2f} m; roll {roll:g}, pitch {pitch:g}, "
            f"yaw {yaw:g} degrees, from {'the setting mount' if settings.mount else mount_origin}"
        )
    return {"calibration": calibration, "mount": placed}


def info_topic(image_topic: str) -> str:
    """Return the CameraInfo topic beside an image topic, as image_transport names it."""
    namespace, slash, _ = TRANSPORT.sub("", image_topic).rpartition("/")
    return f"{namespace}{slash}camera_info"


def is_rectified(image_topic: str) -> bool:
    """Tell by a name such as image_rect_color whether a topic's images have no distortion left."""
    return bool(RECTIFIED.search("/".join(TRANSPORT.sub("", image_topic).split("/")[-2:])))


def intrinsics_of(info: Any, rectified: bool) -> Intrinsics | None:
    """Return a CameraInfo's calibration of the images as sent, or None if it is uncalibrated.

    Raises InputError if it is impossible.
    """
    matrices = ([float(number) for number in matrix] for matrix in (info.k, info.d, info.p))
    whole = _intrinsics(info.width, info.height, info.distortion_model, rectified, *matrices)
    if whole is None:
        return None
    roi, across, down = info.roi, info.binning_x or 1, info.binning_y or 1
    width, height = int(roi.width or whole.width), int(roi.height or whole.height)
    # Binning drops the odd pixels at the right and the bottom.
    width, height = width - width % across, height - height % down
    cx, cy = whole.cx - roi.x_offset, whole.cy - roi.y_offset
    window = replace(whole, width=width, height=height, cx=cx, cy=cy)
    return window if across == down == 1 else window.resized(width // across, height // down)


def read_calibration(path: Path, rectified: bool = False) -> Intrinsics | None:
    """Read a file of ROS's camera_calibration; None if it is all zero. Raises InputError."""
    fields = read_yaml(path)
    try:
        width, height = (_size(fields, name) for name in ("image_width", "image_height"))
        k, p = _numbers(fields, "camera_matrix", 9), _numbers(fields, "projection_matrix", 12, [])
        lens = fields.get("distortion_model", "")
        if not isinstance(lens, str):
            raise InputError("`distortion_model` must be a name, such as plumb_bob")
        d = _numbers(fields, "distortion_coefficients")
        return _intrinsics(width, height, lens, rectified, k, d, p)
    except InputError as error:
        raise InputError(
            f"{path}: {error}; give the file that ROS's camera_calibration writes"
        ) from None


def _intrinsics(
    width: int,
    height: int,
    lens: str,
    rectified: bool,
    k: Sequence[float],
    d: Sequence[float],
    p: Sequence[float],
) -> Intrinsics | None:
    if rectified and any(p[:8]):
        k = [*p[0:3], *p[4:7]]
    if not any(k[:6]):
        return None
    if k[3] or (any(k[6:8]) and not (k[2] or k[5])):
        raise InputError("the camera matrix is not [fx 0 cx, 0 fy cy, 0 0 1]")
    pinhole = Intrinsics(int(width), int(height), k[0], k[4], k[2], k[5])
    if min(k[0], k[4]) <= 1:  # as in the identity matrix, which some drivers send for a default
        raise InputError(f"a focal length of {min(k[0], k[4]):g} is not in pixels")
    if rectified:
        return pinhole
    lens = lens.strip().lower()[:40]
    lens = LENS_NAMES.get(lens, lens)
    if (
        lens == "plumb_bob" and len(d) >= LENSES["rational_polynomial"] and any(d[LENSES[lens] :])
    ):  # OpenCV's longer model, mislabelled
        lens = "rational_polynomial"
    return replace(pinhole, lens=lens, distortion=tuple(d) if any(d) else ())


def _size(fields: dict[str, Any], name: str) -> int:
    (size,) = _numbers(fields, name, 1)
    if size % 1:
        raise InputError(f"`{name}` must be a whole number, not {size:g}")
    return int(size)


def _numbers(
    fields: dict[str, Any], name: str, count: int = 0, default: list[float] | None = None
) -> list[float]:
    """Read a number, a list of them, a list of rows, or a matrix's `data`."""
    value = fields.get(name, fields.get(FIELDS[name]))
    if value is None:
        if default is None:
            raise InputError(f"it has no `{name}`")
        return default
    if isinstance(value, dict):
        shape = [
            str(value.get(side)) for side in ("rows", "cols") if isinstance(value.get(side), str)
        ]
        if (
            not count
            and len(shape) == 2
            and all(re.fullmatch("[0-9]{1,3}", side) for side in shape)
        ):
            count = int(shape[0]) * int(shape[1])  # decimal commas would make more
        value = value.get("data")
    rows = value if isinstance(value, list) else [value]
    numbers = []
    for cell in (cell for row in rows for cell in (row if isinstance(row, list) else [row])):
        try:
            number = parse_number(cell, {"."}) if isinstance(cell, str) else None
        except ValueError:
            number = None
        if number is None:
            shown = repr(cell[:40]) if isinstance(cell, str) else "something"
            raise InputError(f"`{name}` holds {shown} that is not a number")
        numbers.append(float(number))
    if count and len(numbers) != count:
        raise InputError(f"`{name}` has {len(numbers)} numbers, not {count}")
    return numbers
