"""Finding a keyframe's corners in an image, to a fraction of a pixel, near where a pose puts them.

Each corner's template is warped to the new viewpoint and searched for by zero-mean normalized
cross-correlation, as in PTAM (Klein and Murray, ISMAR 2007). That survives a change of light,
though not one of season.
"""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import fft

from mapnav_ros.arrays import Floats, Image, Ints
from mapnav_ros.camera import Camera
from mapnav_ros.features.matching import parabola_peak
from mapnav_ros.multiview.keyframe import Keyframe
from mapnav_ros.multiview.reprojection import pixels_of, rays_of

HALF_TEMPLATE, REACH = 5, 6  # pixels
MOST_CORNERS = 80  # of one keyframe; more cost time, and gain less than the map itself errs
WEAKEST_CORRELATION = 0.6
LARGEST_ZOOM = 2.0  # beyond it, one view has detail that the other lacks


class Aligned(NamedTuple):
    """The n corners that were found, of `sought` that should be in view."""

    cells: Ints  # (n,)
    pixels: Floats  # (n, 2)
    sought: int


def align_corners(
    keyframe: Keyframe, image: Image, camera: Camera, baseline: Floats, rotation: Floats
) -> Aligned:
    """Search an image taken `baseline` from the keyframe's, from a base turned by `rotation`."""
    cells = np.flatnonzero(keyframe.corner_points.deviations)
    corners = keyframe.corners[cells].astype(float)
    rays = rays_of(keyframe.camera, corners + np.array([[(0, 0)], [(1, 0)], [(0, 1)]]))
    directions = rays - keyframe.corner_points.inverse_depths[cells, None] * baseline
    expected, across, down = pixels_of(camera, directions @ rotation)
    warps = np.stack([across - expected, down - expected], axis=-1)
    zoom = warps[:, 0, 0] * warps[:, 1, 1] - warps[:, 0, 1] * warps[:, 1, 0]  # of areas
    size = np.array(image.shape[::-1])
    inside = ((expected > HALF_TEMPLATE) & (expected < size - 1 - HALF_TEMPLATE)).all(axis=1)
    visible = np.flatnonzero(inside & (zoom > LARGEST_ZOOM**-2) & (zoom < LARGEST_ZOOM**2))
    if not len(visible):
        return Aligned(cells[:0], corners[:0], 0)
    visible = visible[np.linspace(0, len(visible) - 1, min(len(visible), MOST_CORNERS)).astype(int)]

    origins = np.rint(expected[visible])
    templates = _sample(
        keyframe.image, corners[visible], HALF_TEMPLATE, np.linalg.inv(warps[visible])
    )
    scores = _correlate(templates, _sample(image, origins, HALF_TEMPLATE + REACH, np.eye(2)[None]))
    index, side = np.arange(len(scores)), 2 * REACH + 1
    row, column = np.divmod(scores.reshape(len(scores), -1).argmax(axis=1), side)
    found = (np.minimum(row, column) > 0) & (np.maximum(row, column) < side - 1)
    found &= scores[index, row, column] > WEAKEST_CORRELATION
    index, row, column = index[found], row[found], column[found]
    peak = scores[index, row, column]
    x = column + parabola_peak(scores[index, row, column - 1], peak, scores[index, row, column + 1])
    y = row + parabola_peak(scores[index, row - 1, column], peak, scores[index, row + 1, column])
    pixels = origins[found] + np.column_stack([x, y]) - REACH
    return Aligned(cells[visible][found], pixels, len(scores))


def _sample(image: Image, centres: Floats, half: int, warps: Floats) -> Floats:
    """Return the squares (n, side, side) about `centres`, their axes mapped by `warps`."""
    steps = np.arange(-half, half + 1, dtype=np.float32)
    grid = np.stack([*np.meshgrid(steps, steps), np.ones((len(steps),) * 2, np.float32)])
    warps = np.broadcast_to(warps, (len(centres), 2, 2))
    affine = np.concatenate([warps, centres[..., None]], axis=-1).astype(np.float32)
    x, y = (affine[:, axis] @ grid.reshape(3, -1) for axis in range(2))
    squares = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    squares = squares.astype(np.float32)
    return np.asarray(squares - squares.mean(axis=1, keepdims=True)).reshape(-1, *grid.shape[1:])


def _correlate(templates: Floats, windows: Floats) -> Floats:
    """Return the correlation of each template at every place in its window."""
    side, places = templates.shape[1], windows.shape[1] - templates.shape[1] + 1
    shape = (fft.next_fast_len(windows.shape[1], real=True),) * 2
    spectrum = fft.rfft2(windows, shape) * fft.rfft2(templates, shape).conj()
    products = fft.irfft2(spectrum, shape)[:, :places, :places]
    strip = windows.reshape(-1, windows.shape[2])
    mean, squares = (
        cv2.boxFilter(values, -1, (side, side), anchor=(0, 0)).reshape(windows.shape)
        for values in (strip, strip * strip)
    )
    variance = np.maximum(squares - mean * mean, 0)[:, :places, :places]
    energy = np.einsum("nij,nij->n", templates, templates)[:, None, None]
    return np.asarray(products / np.sqrt(variance * side**2 * energy + 1.0))
