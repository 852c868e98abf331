"""How a camera turned, and which way it moved, between the two images of many pairs at once.

Given the direction of travel, the epipolar constraint is linear in a small rotation (Bruss and
Horn, CVGIP 1983). So directions are searched on a grid, and the best is refined by Gauss-Newton.
Unlike the five-point method, this still gives the rotation when the camera did not move.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.camera import Intrinsics

DIRECTIONS = 40  # on a hemisphere, about 22 degrees apart
REFINEMENTS = 6
TRACKING_NOISE = 0.15  # px
# A turn in front of a wall looks much like a step along it. Of two motions that fit alike, that
# with less parallax is taken: a pixel of it costs as much as this many pixels of error.
PARALLAX_COST = 0.06
BATCH = 32  # pairs searched at a time, which bounds the memory


class Egomotion(NamedTuple):
    """The second view of k pairs, in the body axes of the first. NaN where tracking failed."""

    rotations: Floats  # (k, 3) rotation vectors
    directions: Floats  # (k, 3) of travel, unit
    parallax: Floats  # (k,) median px by which travel moved a corner; little leaves no direction


def egomotion(pixels: Floats, lens: Intrinsics) -> Egomotion:
    """Fit the motion of each pair to its `Flow.pixels`, stacked as (k, 2, corners, 2)."""
    motion = Egomotion(*(np.full((len(pixels), *shape), np.nan) for shape in ((3,), (3,), ())))
    tracked = np.flatnonzero(np.isfinite(pixels[:, 0, 0, 0]))
    for start in range(0, len(tracked), BATCH):
        rows = tracked[start : start + BATCH]
        seen = np.isfinite(pixels[rows, 0, :, 0])
        first, second = lens.rays(np.nan_to_num(pixels[rows])).swapaxes(0, 1)
        noise = TRACKING_NOISE / lens.fx
        turn = _rotation_alone(first, second, seen)
        turn, travel = _search(first, second, seen, turn, noise)
        for _ in range(REFINEMENTS):
            turn, travel = _refine(first, second, seen, turn, travel, noise)
        outwards = _dot(_epipolar_axes(first, travel)[1], _rotated(turn, second))
        parallax = np.nanmedian(np.where(seen, outwards, np.nan), axis=1)
        motion.rotations[rows] = turn.as_rotvec()
        motion.directions[rows] = travel * np.where(parallax < 0, -1, 1)[:, None]
        motion.parallax[rows] = np.abs(parallax) * lens.fx
    return motion


def _rotation_alone(first: Floats, second: Floats, seen: Floats) -> Rotation:
    """The rotations that best explain the rays with no travel (Kabsch)."""
    left, _, right = np.linalg.svd((first * seen[..., None]).swapaxes(1, 2) @ second)
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    return Rotation.from_matrix(left @ right)


def _search(
    first: Floats, second: Floats, seen: Floats, turn: Rotation, noise: float
) -> tuple[Rotation, Floats]:
    """Try each direction of travel, with the rotation of least absolute error for it."""
    grid = _hemisphere().astype(np.float32)
    rays, turned = first.astype(np.float32), _rotated(turn, second).astype(np.float32)
    # Each quantity is linear in the direction, so one product gives it for the whole grid.
    cosine = grid @ rays.swapaxes(1, 2)  # (k, directions, corners)
    scale = seen[:, None] / np.sqrt(np.maximum(1 - cosine**2, 1e-3))
    off_line = grid @ np.cross(rays, turned).swapaxes(1, 2) * scale
    slope = grid[:, :, None] - cosine[:, :, None] * rays.swapaxes(1, 2)[:, None]
    slope *= scale[:, :, None]  # (k, directions, 3, corners)
    error = off_line
    for attempt in range(3):
        weights = 1 / (np.abs(error) + noise) if attempt else np.ones_like(error)
        step = _solve(slope, weights, off_line)
        error = off_line + (step[..., None, :] @ slope)[..., 0, :]
    # Corners that move against the others along their epipolar lines would be behind the camera.
    shift = (turned - rays).swapaxes(1, 2)
    outwards = -(grid @ shift + np.cross(grid, step) @ rays.swapaxes(1, 2)) * scale
    behind = np.minimum(np.maximum(outwards, 0).sum(-1), np.maximum(-outwards, 0).sum(-1))
    cost = np.abs(error).sum(-1) + behind + PARALLAX_COST * np.abs(outwards).sum(-1)
    best = cost.argmin(axis=1)
    return Rotation.from_rotvec(step[np.arange(len(best)), best]) * turn, grid[best].astype(float)


def _refine(
    first: Floats, second: Floats, seen: Floats, turn: Rotation, travel: Floats, noise: float
) -> tuple[Rotation, Floats]:
    """Take one Gauss-Newton step on the Cauchy loss of the distances to the epipolar lines."""
    turned = _rotated(turn, second)
    across, along = _epipolar_axes(first, travel)
    error = _dot(across, turned)
    sine = np.maximum(-_dot(along, travel[:, None]), 0.03)
    by_travel = across * (_dot(along, turned) / sine)[..., None]
    slope = np.concatenate([np.cross(turned, across), by_travel], axis=-1).swapaxes(1, 2)
    spread = noise + (np.abs(error) * seen).sum(1, keepdims=True) / seen.sum(1, keepdims=True) / 2
    step = _solve(slope, seen / (1 + (error / spread) ** 2), error, damping=noise**2)
    return Rotation.from_rotvec(step[:, :3]) * turn, unit(travel + step[:, 3:])


def _epipolar_axes(rays: Floats, travel: Floats) -> tuple[Floats, Floats]:
    """Unit vectors at each ray: across its epipolar line, and along it away from the epipole."""
    across = unit(np.cross(travel[:, None], rays))
    return across, np.cross(across, rays)


def _solve(slope: Floats, weights: Floats, error: Floats, damping: float = 1e-4) -> Floats:
    """The weighted least-squares step (..., m) for slopes (..., m, corners)."""
    weighted = slope * weights[..., None, :]
    normal = weighted @ slope.swapaxes(-1, -2) + damping * np.eye(slope.shape[-2])
    return -np.linalg.solve(normal, weighted @ error[..., None])[..., 0].astype(slope.dtype)


def _hemisphere() -> Floats:
    """A Fibonacci lattice about the optical axis."""
    index = np.arange(DIRECTIONS)
    ahead, angle = 1 - index / DIRECTIONS, index * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - ahead**2)
    return np.column_stack([ahead, radius * np.cos(angle), radius * np.sin(angle)])


def _rotated(turn: Rotation, rays: Floats) -> Floats:
    return np.asarray(rays @ turn.as_matrix().swapaxes(1, 2))


def _dot(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", one, other))
