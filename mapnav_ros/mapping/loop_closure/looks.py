"""A place's look: what is left of its view once all that other places share is taken out."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.quantization import Quantized, dequantize, quantize

SURROUNDINGS = 8  # places either side, whose mean view is taken from a place's own
BLEND = (-0.375, -0.125, 0.125, 0.375)  # where frames are averaged, in places from the place
PATTERN_SAMPLE = 512  # places
COMMON = 3.0  # times the mean variance, above which a direction is a pattern of the site
BLOCK = 512  # descriptors handled at once


def looks_along(descriptors: Floats, frames: Ints) -> Quantized:
    """Return the looks at `frames` of one piece.

    Taking out the surroundings removes the light, the season and the kind of street.
    """
    index = np.arange(len(frames))
    # Two passes seldom put their places at the same spots, so each stands for its whole step.
    blends = np.rint(np.interp(index[:, None] + BLEND, index, frames)).astype(int)
    looks = []
    for block in blocks(index):
        rows = index[max(block[0] - SURROUNDINGS, 0) : block[-1] + SURROUNDINGS + 1]
        views = np.asarray(descriptors[blends[rows]], np.float32).mean(axis=1)
        near = sparse.csr_matrix(np.abs(block[:, None] - rows) <= SURROUNDINGS)
        looks.append(quantize(views[block - rows[0]], _averages(near) @ views))
    return np.concatenate(looks)


def landmark_looks(base: LandmarkMap, spacing: float) -> Quantized:
    """Return the looks of a map's landmarks, each from the mean of its views."""
    count, shown = len(base), base.views.landmarks
    pairs = cKDTree(base.positions).query_pairs(SURROUNDINGS * spacing, output_type="ndarray")
    pairs = pairs[np.cos(base.poses[pairs[:, 0], 2] - base.poses[pairs[:, 1], 2]) > 0]
    pairs = np.concatenate([pairs, base.edges.ends[base.edges.driven]])
    near = sparse.csr_matrix((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    own = _averages(sparse.csr_matrix((np.ones(len(shown)), (shown, np.arange(len(shown))))))
    around = _averages((near + near.T + sparse.identity(count)) > 0) @ own
    looks = []
    for block in blocks(np.arange(count)):
        used = np.unique(around[block].indices)
        views = dequantize(base.views.descriptors[used])
        looks.append(quantize(own[block][:, used] @ views, around[block][:, used] @ views))
    return np.concatenate(looks)


def damp_patterns(looks: Quantized) -> Quantized:
    """Shrink the directions along which many places vary alike: a wall ahead, a row of doors."""
    sample = dequantize(looks[:: -(-len(looks) // PATTERN_SAMPLE)])
    variances, mixes = np.linalg.eigh(sample @ sample.T)
    ceiling = COMMON * variances.sum() / min(sample.shape)
    common = variances > ceiling
    patterns = (mixes[:, common] / np.sqrt(variances[common])).T @ sample
    excess = 1 - np.sqrt(ceiling / variances[common])
    decoded = (dequantize(looks[block]) for block in blocks(np.arange(len(looks))))
    return np.concatenate(
        [quantize(rows, (rows @ patterns.T * excess) @ patterns) for rows in decoded]
    )


def blocks(indices: Ints) -> Iterator[Ints]:
    """Yield the indices in runs whose descriptors fit in a few megabytes."""
    return (indices[start : start + BLOCK] for start in range(0, len(indices), BLOCK))


def _averages(members: sparse.csr_matrix) -> sparse.csr_matrix:
    """Return the matrix that averages, for each row, the columns set in it."""
    members = members.astype(np.float32)
    return (sparse.diags(1 / np.asarray(members.sum(axis=1)).ravel()) @ members).tocsr()
