"""NetVLAD on VGG16, the network of the published checkpoints, as an ONNX graph."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.features.graph import Graph
from mapnav_ros.features.netvlad import add_netvlad

# Each convolution's place among the layers. ReLUs and pools take the places between.
CONVOLUTIONS = (0, 2, 5, 7, 10, 12, 14, 17, 19, 21, 24, 26, 28)
POOLED = (2, 7, 14, 21)
MAX_WEIGHT_BYTES = 2_000_000_000  # an ONNX file holds at most 2 GiB
# The graph scales its own input, and tells `mapnav` so.
NOTES = {"input_channels": "rgb", "input_normalization": "none"}

Affine = tuple[Floats, Floats]  # weights and bias


@dataclass(frozen=True, eq=False)
class VggNetVlad:
    """The weights, with k clusters of d channels. Making one raises ValueError if they misfit."""

    mean: Floats  # (3,) of RGB pixels from 0 to 255
    std: Floats  # (3,)
    convolutions: Sequence[Affine]  # (out, in, 3, 3) and (out,)
    assignment: Affine  # (d, k) and (k,)
    centroids: Floats  # (k, d)
    channel_major: bool  # the residuals are flattened as (d, k), not as (k, d)
    whitening: Affine | None  # (n, k * d) and (n,)

    def __post_init__(self) -> None:
        channels, clusters = 3, self.assignment[1].size
        parts: list[tuple[str, Floats, tuple[int, ...]]] = [("the mean image", self.mean, (3,))]
        for place, (weights, bias) in zip(CONVOLUTIONS, self.convolutions, strict=True):
            parts.append((f"layer {place}", weights, (bias.size, channels, 3, 3)))
            parts.append((f"layer {place}'s bias", bias, (channels := bias.size,)))
        parts.append(("the assignment", self.assignment[0], (channels, clusters)))
        parts.append(("the assignment's bias", self.assignment[1], (clusters,)))
        parts.append(("the centroids", self.centroids, (clusters, channels)))
        if self.whitening:
            weights, bias = self.whitening
            parts.append(("the whitening", weights, (bias.size, clusters * channels)))
            parts.append(("the whitening's bias", bias, (bias.size,)))
        for name, values, shape in parts:
            if values.shape != shape or not values.size:
                raise ValueError(f"{name} has the shape {values.shape}, not {shape}")
            if not np.isfinite(values).all():
                raise ValueError(f"{name} holds NaN or infinity")
        if sum(values.nbytes for _, values, _ in parts) > MAX_WEIGHT_BYTES:
            raise ValueError("it is too large for an ONNX file")

    @property
    def length(self) -> int:
        """The numbers in a descriptor."""
        return int(self.whitening[1].size if self.whitening else self.centroids.size)

    def to_onnx(self) -> bytes:
        """Return the graph from RGB (1, 3, height, width), 0 to 255, to a unit descriptor."""
        graph = Graph()
        tensor = graph.input("image", [1, 3, "height", "width"])
        tensor = graph.add("Sub", tensor, self.mean[:, None, None])
        tensor = graph.add("Div", tensor, self.std[:, None, None])
        for place, (weights, bias) in zip(CONVOLUTIONS, self.convolutions, strict=True):
            tensor = graph.add("Conv", tensor, weights, bias, kernel_shape=[3, 3], pads=[1] * 4)
            if place != CONVOLUTIONS[-1]:
                tensor = graph.add("Relu", tensor)
            if place in POOLED:
                tensor = graph.add("MaxPool", tensor, kernel_shape=[2, 2], strides=[2, 2])
        tensor = graph.add("Flatten", graph.add("Transpose", tensor, perm=[0, 2, 3, 1]), axis=3)
        tensor = add_netvlad(graph, graph.normalize(tensor), *self.assignment, self.centroids)
        if self.channel_major:
            tensor = graph.add("Transpose", tensor)
        tensor = graph.normalize(graph.add("Flatten", tensor, axis=0))
        if self.whitening:
            tensor = graph.normalize(graph.add("Gemm", tensor, *self.whitening, transB=1))
        graph.output("descriptor", tensor, [1, self.length])
        return graph.serialize(NOTES)
