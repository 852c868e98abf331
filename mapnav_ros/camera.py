"""The camera: its lens, and where it sits on the robot.

Pixels are (column, row), with whole numbers at their centres. Directions use the body axes of
REP 103, also for the camera: x along the optical axis, y to the image's left, z to its top.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.errors import InputError

# ROS's distortion models, and the most coefficients that each has.
LENSES = {"plumb_bob": 5, "rational_polynomial": 8, "equidistant": 4}
ASPECT_TOLERANCE = 0.02  # by which rounding may change the proportions of a resized image
NEWTON_STEPS = 12


@dataclass(frozen=True)
class Intrinsics:
    """A calibration as in sensor_msgs/CameraInfo. Raises InputError if it is impossible."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    lens: str = "plumb_bob"
    distortion: tuple[float, ...] = ()  # in ROS's order; those left out are zero

    def __post_init__(self) -> None:
        if self.lens not in LENSES:
            raise InputError(
                f"the distortion model {self.lens!r} is not one of {', '.join(LENSES)}"
            )
        if any(self.distortion[LENSES[self.lens] :]):
            raise InputError(f"{self.lens} has at most {LENSES[self.lens]} distortion coefficients")
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *self.distortion))):
            raise InputError("the calibration holds a number that is not finite")
        if min(self.width, self.height, self.fx, self.fy) <= 0:
            raise InputError("the calibration's image size and focal lengths must be above zero")

    @classmethod
    def pinhole(cls, width: int, height: int, field_of_view: float) -> Intrinsics:
        """Return a centred lens without distortion, `field_of_view` radians wide."""
        focal = width / 2 / math.tan(field_of_view / 2)
        return cls(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)

    @property
    def field_of_view(self) -> float:
        """The angle in radians from the image's left edge to its right."""
        left, right = self.rays(np.array([[-0.5, self.cy], [self.width - 0.5, self.cy]]))
        return float(np.arctan2(left[1], left[0]) - np.arctan2(right[1], right[0]))

    def resized(self, width: int, height: int) -> Intrinsics:
        """Return the calibration of the image stretched to this size."""
        across, down = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * across - 0.5, (self.cy + 0.5) * down - 0.5
        fx, fy = self.fx * across, self.fy * down
        return replace(self, width=width, height=height, fx=fx, fy=fy, cx=cx, cy=cy)

    def cropped(self, fractions: Sequence[float]) -> Intrinsics:
        """Return the calibration once fractions are cut off the left, top, right and bottom."""
        sides = (self.width, self.height) * 2
        left, top, right, bottom = (int(f * s) for f, s in zip(fractions, sides, strict=True))
        width, height = self.width - left - right, self.height - top - bottom
        return replace(self, width=width, height=height, cx=self.cx - left, cy=self.cy - top)

    def project(self, points: Floats) -> Floats:
        """Return the pixels (..., 2) of points (..., 3). A pinhole gives NaN behind it."""
        ahead, sideways = points[..., :1], -points[..., 1:]
        if self.lens == "equidistant":
            radius = np.maximum(np.hypot(sideways[..., :1], sideways[..., 1:]), 1e-12)
            ideal = sideways * (np.arctan2(radius, ahead) / radius)
        else:
            ideal = sideways / np.where(ahead > 1e-9, ahead, np.nan)
        return self._distort(ideal) * (self.fx, self.fy) + (self.cx, self.cy)

    def rays(self, pixels: Floats) -> Floats:
        """Return the unit directions (..., 3) in which pixels (..., 2) look."""
        ideal = self._undistort((pixels - (self.cx, self.cy)) / (self.fx, self.fy))
        if self.lens == "equidistant":
            angle = np.hypot(ideal[..., :1], ideal[..., 1:])
            return np.concatenate([np.cos(angle), -ideal * np.sinc(angle / np.pi)], axis=-1)
        return unit(np.concatenate([np.ones_like(ideal[..., :1]), -ideal], axis=-1))

    def _distort(self, ideal: Floats) -> Floats:
        if not any(self.distortion):
            return ideal
        x, y = ideal[..., 0], ideal[..., 1]
        r2, k = x * x + y * y, (*self.distortion, *[0.0] * 8)
        if self.lens == "equidistant":  # Kannala and Brandt, PAMI 2006
            return ideal * (1 + r2 * (k[0] + r2 * (k[1] + r2 * (k[2] + r2 * k[3]))))[..., None]
        radial = 1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))  # Brown-Conrady
        radial = radial / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])))
        across = x * radial + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x)
        down = y * radial + 2 * k[3] * x * y + k[2] * (r2 + 2 * y * y)
        return np.stack([across, down], axis=-1)

    def _undistort(self, seen: Floats) -> Floats:
        """Invert the distortion by Newton's method."""
        if not any(self.distortion):
            return seen
        ideal, step = np.array(seen, float), 1e-6
        for _ in range(NEWTON_STEPS):
            here = self._distort(ideal)
            u, v = ((self._distort(ideal + step * axis) - here) / step for axis in np.eye(2))
            miss = seen - here
            if not np.nanmax(np.abs(miss), initial=0.0) > 1e-9:
                break
            area = np.maximum(u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0], 1e-3)
            ideal[..., 0] += (miss[..., 0] * v[..., 1] - miss[..., 1] * v[..., 0]) / area
            ideal[..., 1] += (miss[..., 1] * u[..., 0] - miss[..., 0] * u[..., 1]) / area
        return ideal


class Mount(NamedTuple):
    """The camera's pose on the base, in metres and radians. All zero is level, looking ahead."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0  # positive looks down
    yaw: float = 0.0

    @property
    def position(self) -> Floats:
        """(3,) x, y, z."""
        return np.array(self[:3])

    @property
    def rotation(self) -> Floats:
        """(3, 3) from the camera's body axes to the base's."""
        return _rotation(*self[3:])


@lru_cache(maxsize=64)
def _rotation(roll: float, pitch: float, yaw: float) -> Floats:
    from scipy.spatial.transform import Rotation  # slow to import

    matrix = np.asarray(Rotation.from_euler("xyz", (roll, pitch, yaw)).as_matrix())
    matrix.flags.writeable = False
    return matrix


@dataclass(frozen=True)
class Camera:
    """What is known of a drive's camera. Each part may be missing."""

    intrinsics: Intrinsics | None = None
    mount: Mount | None = None
    field_of_view: float = 0.0  # rad across the whole image; stands in for `intrinsics`

    def intrinsics_at(self, width: int, height: int) -> Intrinsics | None:
        """Return the calibration of whole images of this size. Raises InputError."""
        given = self.intrinsics
        if given is None:
            angle = self.field_of_view
            return Intrinsics.pinhole(width, height, angle) if angle else None
        if abs(width * given.height / (height * given.width) - 1) > ASPECT_TOLERANCE:
            raise InputError(
                f"the calibration is for {given.width}x{given.height} images, and these are "
                f"{width}x{height}; calibrate the camera in the mode that it runs in"
            )
        return given.resized(width, height)
