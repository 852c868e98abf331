"""The reprojection error of points in inverse depth (Civera, Davison and Montiel, T-RO 2008).

It is taken between directions, so it is the same for every lens, and a point at infinity still
gives a bearing.
"""

from math import cos, sin
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.camera import Camera, Mount


class Bearings(NamedTuple):
    """The directions in which a camera saw n points, in the axes of its robot's base."""

    rays: Floats  # (..., 3) unit
    tangents: Floats  # (..., 2, 3) from a small change of a ray to standard deviations


class Reprojection(NamedTuple):
    """Errors in standard deviations, and their derivatives."""

    errors: Floats  # (..., 2)
    by_pose: Floats  # (..., 2, 6) by the camera's position, then by a turn about each fixed axis
    by_depth: Floats  # (..., 2) by the inverse depth


def mount_of(camera: Camera) -> Mount:
    """Return the mount, which is level and looks ahead unless it is known."""
    return camera.mount or Mount()


def rays_of(camera: Camera, pixels: Floats) -> Floats:
    """Return the unit directions (..., 3) of pixels, in the axes of the base."""
    assert camera.intrinsics is not None
    return camera.intrinsics.rays(pixels) @ mount_of(camera).rotation.T


def pixels_of(camera: Camera, directions: Floats) -> Floats:
    """Undo `rays_of`. A direction that the lens cannot show gives NaN."""
    assert camera.intrinsics is not None
    return camera.intrinsics.project(directions @ mount_of(camera).rotation)


def bearings_of(camera: Camera, pixels: Floats, deviation: Floats | float) -> Bearings:
    """Return the bearings of pixels (..., 2) that have this standard deviation along x and y."""
    steps = np.array([(0, 0), (1, 0), (0, 1)], float).reshape(3, *[1] * (pixels.ndim - 1), 2)
    rays, across, down = rays_of(camera, pixels + steps)
    duals = np.stack([cross(down, rays), cross(rays, across)], axis=-2)
    volume = np.einsum("...i,...i", duals[..., 0, :], across)[..., None, None]
    return Bearings(rays, duals / volume / np.reshape(deviation, (-1, 1)))


def reproject(
    rays: Floats, inverse_depths: Floats, baselines: Floats, rotations: Floats, seen: Bearings
) -> Reprojection:
    """Compare points with the bearings in which another camera saw them.

    The points lie along `rays` (..., 3). The other camera stands `baselines` (..., 3) from theirs,
    on a base that is turned by `rotations` (..., 3, 3).
    """
    directions = rays - inverse_depths[..., None] * baselines
    lengths = np.sqrt(np.einsum("...i,...i", directions, directions))
    gains = seen.tangents @ np.swapaxes(rotations, -1, -2) / lengths[..., None, None]
    by_turn = cross(gains, directions[..., None, :])
    return Reprojection(
        np.einsum("...ij,...j", gains, directions),
        np.concatenate([-inverse_depths[..., None, None] * gains, by_turn], axis=-1),
        -np.einsum("...ij,...j", gains, baselines),
    )


def rotations_of(angles: Floats) -> Floats:
    """Return the rotations (..., 3, 3) of roll, pitch and yaw (..., 3)."""
    matrices = []
    for roll, pitch, yaw in angles.reshape(-1, 3).tolist():  # a handful: quicker than arrays
        cr, cp, cy, sr, sp, sy = cos(roll), cos(pitch), cos(yaw), sin(roll), sin(pitch), sin(yaw)
        matrices += [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr]
        matrices += [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr]
        matrices += [-sp, cp * sr, cp * cr]
    return np.array(matrices).reshape(*angles.shape[:-1], 3, 3)


def robust_weights(squares: Floats, scale: float) -> Floats:
    """Return the weights of the Geman-McClure loss for squared errors."""
    return 1 / (1 + squares / scale**2) ** 2


def cross(first: Floats, second: Floats) -> Floats:
    """`np.cross`, without its overhead."""
    (a, b, c), (x, y, z) = ((each[..., 0], each[..., 1], each[..., 2]) for each in (first, second))
    return np.stack([b * z - c * y, c * x - a * z, a * y - b * x], axis=-1)
