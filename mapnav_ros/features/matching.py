"""Matching the patch features of two views, and the shift on which the matches agree.

This is the spatial verification of Patch-NetVLAD (Hausler et al., CVPR 2021): mutual nearest
neighbours, then a vote. It needs no calibration. Positions are (column, row), in cells.
"""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from mapnav_ros.arrays import Bools, Floats, Ints, unit

ZOOMS = np.array([0.75, 0.87, 1.0, 1.15, 1.33], np.float32)  # from driving towards the scene
TOLERANCE = 1.25  # cells by which a match may miss the shift: rounding, and a little parallax
CORRELATION_BLUR = 0.6  # cells; a shift that falls between two cells shares its peak among them
QUANTIZATION_STEPS = 32  # to a unit vector's length; 32 numbers then deflate to under 5 bits each


class Matches(NamedTuple):
    """The n mutual nearest neighbours of a reference view and a query."""

    cells: Ints  # (n,) of the reference, counted row by row
    origins: Floats  # (n, 2) their positions
    positions: Floats  # (n, 2) in the query, refined between cells
    similarities: Floats  # (n,) cosine


class Shift(NamedTuple):
    """How the scene moved from the reference to the query."""

    offset: Floats  # (2,) cells, at the image's centre
    zoom: float
    inliers: Bools  # (n,) the matches that agree
    score: float  # the sum of their similarities, as a share of the cells


def centre_patches(patches: Floats, mean: Floats) -> Floats:
    """Return unit patches (rows, columns, k), less each cell's mean and then the view's own.

    A cell's mean over a drive holds its position in the image, which would pull every shift
    towards zero. The view's mean holds the light.
    """
    centred = patches.astype(np.float32) - mean
    return unit(centred - centred.mean(axis=(-3, -2), keepdims=True))


def quantize_patches(centred: Floats) -> NDArray[np.int8]:
    """Round unit patches for storing."""
    return np.rint(centred * QUANTIZATION_STEPS).astype(np.int8)


def dequantize_patches(quantized: NDArray[np.int8]) -> Floats:
    """Return the unit patches."""
    return unit(quantized.astype(np.float32))


def match_patches(reference: Floats, query: Floats) -> Matches:
    """Match two grids (rows, columns, k) of unit patches."""
    rows, columns, width = query.shape
    similarity = reference.reshape(-1, width) @ query.reshape(-1, width).T
    best = similarity.argmax(axis=1)
    peaks = similarity[np.arange(len(best)), best]
    cells = np.flatnonzero((peaks >= similarity.max(axis=0)[best]) & (peaks > 0))
    best, peaks = best[cells], peaks[cells]
    positions = np.column_stack([best % columns, best // columns]).astype(np.float32)
    for axis, (stride, size) in enumerate(((1, columns), (columns, rows))):
        inner = np.flatnonzero((positions[:, axis] > 0) & (positions[:, axis] < size - 1))
        before, after = (similarity[cells[inner], best[inner] + s] for s in (-stride, stride))
        positions[inner, axis] += parabola_peak(before, peaks[inner], after)
    origins = np.column_stack([cells % reference.shape[1], cells // reference.shape[1]])
    return Matches(cells, origins.astype(np.float32), positions, peaks)


def vote_shift(matches: Matches, shape: tuple[int, ...]) -> Shift:
    """Return the shift and zoom with the most support, on a grid of (rows, columns, ...)."""
    if not len(matches.cells):
        return Shift(np.zeros(2), 1.0, np.zeros(0, bool), 0.0)
    middle = np.array([shape[1] - 1, shape[0] - 1], np.float32) / 2
    moves = matches.positions - middle - ZOOMS[:, None, None] * (matches.origins - middle)
    x, y = moves[..., 0], moves[..., 1]
    agree = (x[:, None] - x[..., None]) ** 2 + (y[:, None] - y[..., None]) ** 2 < TOLERANCE**2
    support = agree @ matches.similarities
    zoom, seed = np.unravel_index(support.argmax(), support.shape)
    inliers = agree[zoom, seed]
    # Refine both by least squares on the inliers, with the vote's zoom as a weak prior.
    before, after = matches.origins[inliers] - middle, matches.positions[inliers] - middle
    centres = before.sum(axis=0) / len(before), after.sum(axis=0) / len(after)
    spread = before - centres[0]
    refined = (np.vdot(spread, after) + ZOOMS[zoom]) / (np.vdot(spread, spread) + 1)
    refined = float(np.clip(refined, 0.5, 2.0))
    score = float(support[zoom, seed]) / (shape[0] * shape[1])
    return Shift(centres[1] - refined * centres[0], refined, inliers, score)


def correlate_shift(reference: Floats, query: Floats) -> Floats:
    """Return how far the scene moved (2,), in cells, between two grids of centred unit patches.

    It is the peak of their cross-correlation (Rozsypálek et al., Sensors 2022). Every pair of
    cells counts, so it holds across seasons where few nearest neighbours are right. Its height
    proves little: that is the job of `vote_shift`.
    """
    rows, columns, width = query.shape
    # What a whole row shares, such as sky or ground, says nothing of a sideways shift.
    reference, query = (
        unit(each - each.mean(axis=1, keepdims=True)) for each in (reference, query)
    )
    similarity = reference.reshape(-1, width) @ query.reshape(-1, width).T
    sums = np.bincount(_shift_bins(rows, columns), similarity.ravel()).reshape(2 * rows - 1, -1)
    sums = np.pad(cv2.GaussianBlur(sums, (0, 0), CORRELATION_BLUR), 1, mode="edge")
    y, x = np.unravel_index(sums[1:-1, 1:-1].argmax(), (2 * rows - 1, 2 * columns - 1))
    around = sums[y : y + 3, x : x + 3]
    between = parabola_peak(*np.column_stack([around[1], around[:, 1]]))
    return np.array([x - (columns - 1), y - (rows - 1)]) + between


def parabola_peak(before: Floats, peak: Floats, after: Floats) -> Floats:
    """Return where the parabola through three evenly spaced values peaks, from -0.5 to 0.5."""
    return (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9)


@lru_cache(maxsize=4)
def _shift_bins(rows: int, columns: int) -> Ints:
    """Return, for each pair of a reference's cell and a query's, the number of their shift."""
    y, x = np.divmod(np.arange(rows * columns), columns)
    return ((y - y[:, None] + rows - 1) * (2 * columns - 1) + x - x[:, None] + columns - 1).ravel()
