"""The NetVLAD layer's parameters, from k-means: how NetVLAD is set up before training."""

import math
import warnings

import numpy as np

from mapnav_ros.arrays import Floats

CLUSTERS = 32
POINTS = 20_000
ROUNDS = 20
SEED = 0
ODDS = 100  # by which the nearest centroid outweighs the second, on average
SMALLEST_GAP = 1e-3


def fit_clusters(features: Floats) -> tuple[Floats, float]:
    """Return the centroids (k, d) of local features (n, d), and the assignment's sharpness."""
    from scipy.cluster.vq import kmeans2  # slow to import, and only teaching needs it

    # NumPy promises that this generator, unlike the newer ones, draws the same in every release.
    order = np.random.RandomState(SEED).permutation(len(features))
    points = features[order[:POINTS]]
    first = points[np.arange(CLUSTERS) % len(points)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # it keeps its centroid
        centroids, _ = kmeans2(points, first, iter=ROUNDS, minit="matrix")
    weights, bias = assignment(centroids, 1.0)
    scores = np.sort(points @ weights + bias, axis=1)
    gap = float(np.mean(scores[:, -1] - scores[:, -2]))
    return centroids, math.log(ODDS) / max(gap, SMALLEST_GAP)


def assignment(centroids: Floats, sharpness: float) -> tuple[Floats, Floats]:
    """Return the weights (d, k) and bias (k,) whose softmax goes as exp(-sharpness * distance²)."""
    weights = 2 * sharpness * centroids.T
    bias = -sharpness * np.square(centroids).sum(axis=1)
    return np.ascontiguousarray(weights, np.float32), bias.astype(np.float32)
