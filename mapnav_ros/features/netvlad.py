"""The NetVLAD layer (Arandjelović et al., CVPR 2016), as ONNX operators."""

from typing import Any

import numpy as np

from mapnav_ros.features.graph import Graph

SHORTEST = np.float32(1e-12)  # keeps a zero vector from being divided by zero


def add_unit(graph: Graph, tensor: str) -> str:
    """Scale the last axis to length one."""
    length = graph.add("Sqrt", graph.add("ReduceSumSquare", tensor, axes=[-1]))
    return graph.add("Div", tensor, graph.add("Max", length, SHORTEST))


def add_netvlad(graph: Graph, features: str, weights: Any, bias: Any, centroids: Any) -> str:
    """From unit local features (locations, d) to each cluster's unit residual (k, d).

    A location is shared among the clusters by the softmax of `features @ weights + bias`.
    `weights` (d, k), `bias` (k,) and `centroids` (k, d) are tensors or constants.
    """
    shares = graph.add("Softmax", graph.add("Gemm", features, weights, bias), axis=1)
    sums = graph.add("Gemm", shares, features, transA=1)
    totals = graph.add("Transpose", graph.add("ReduceSum", shares, np.array([0], np.int64)))
    return add_unit(graph, graph.add("Sub", sums, graph.add("Mul", totals, centroids)))


def add_flat_unit(graph: Graph, tensor: str) -> str:
    """Flatten to (1, n), and scale to length one."""
    return add_unit(graph, graph.add("Flatten", tensor, axis=0))
