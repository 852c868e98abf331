"""The NetVLAD layer (Arandjelović et al., CVPR 2016): its ONNX operators, and its parameters."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from mapnav_ros.arrays import Floats
    from mapnav_ros.features.graph import Graph

POINTS = 20_000  # features that k-means looks at
ROUNDS = 20
SEED = 0
ODDS = 100  # by which the nearest centroid outweighs the second, on average
SMALLEST_GAP = 1e-3  # in squared distance; keeps the sharpness finite when centroids coincide


def add_netvlad(graph: Graph, features: str, weights: Any, bias: Any, centroids: Any) -> str:
    """From unit local features (locations, d) to each cluster's unit residual (k, d).

    A location is shared among the clusters by the softmax of `features @ weights + bias`.
    `weights` (d, k), `bias` (k,) and `centroids` (k, d) are tensors or constants.
    """
    shares = graph.add("Softmax", graph.add("Gemm", features, weights, bias), axis=1)
    sums = graph.add("Gemm", shares, features, transA=1)
    totals = graph.add("Transpose", graph.add("ReduceSum", shares, np.array([0], np.int64)))
    return graph.normalize(graph.add("Sub", sums, graph.add("Mul", totals, centroids)))


def fit_clusters(features: Floats, clusters: int) -> tuple[Floats, float]:
    """Return centroids (k, d) of local features (n, d), and the assignment's sharpness.

    This k-means is how the paper sets the layer up before training.
    """
    from scipy.cluster.vq import kmeans2  # slow to import, and only teaching needs it

    # NumPy promises that this generator, unlike the newer ones, draws the same in every release.
    order = np.random.RandomState(SEED).permutation(len(features))
    points = features[order[:POINTS]]
    first = points[np.arange(clusters) % len(points)]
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
