"""DINOv2 ViT-S/14 (Oquab et al., TMLR 2024), cut within block 10.

A feature stacks a middle block's tokens, which are well localized, and a late block's attention
values, which change least with light and viewpoint (Keetha et al., "AnyLoc", RA-L 2023).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mapnav_ros.features.backbones.convolution import TO_NCHW, TO_NHWC, TOP_WEIGHT, pair_peak
from mapnav_ros.features.images import IMAGENET_MEAN, IMAGENET_STD, tiled_size
from mapnav_ros.features.weights import HubWeights, Tensors, Weights

if TYPE_CHECKING:
    from mapnav_ros.arrays import Floats
    from mapnav_ros.features.graph import Graph

TOKEN_BLOCK, VALUE_BLOCK = 7, 10  # counted from 0
PATCH = 14  # pixels a side
WIDTH, HEADS = 384, 6  # of a token
TRAINED_GRID = 37  # patches a side that the position embedding was learned for
LAYER_NORM_EPSILON = 1e-6


class DinoV2:
    """A vision transformer, trained without labels."""

    name = "dinov2"
    model_name = "dinov2-small-netvlad"
    weights: Weights = HubWeights(
        name=name,
        repository="facebook/dinov2-small",
        revision="ed25f3a31f01632728cabb09d1542f84ab7b0056",
        digest="ae1e99fcefd534ed978cdeb8326f08030c96e28b7a81ffcbc98a857c84d14be1",
        size=88_249_960,
    )
    channels = 2 * WIDTH

    def input_size(self, aspect: float) -> tuple[int, int]:
        """The input has the image's proportions."""
        return tiled_size(aspect, PATCH)

    def cell_centres(self, side: int) -> Floats:
        """Patches tile the image, and what is left over at the end is not seen."""
        return (np.arange(side // PATCH) + 0.5) * PATCH

    def add_layers(self, graph: Graph, image: str, tensors: Tensors, quantized: bool) -> str:
        """From RGBA bytes to features."""
        layers = _Layers(graph, tensors, quantized)
        patches = layers.patch_embedding(image)
        tokens = layers.tokens(patches)
        for block in range(VALUE_BLOCK + 1):
            name = f"encoder.layer.{block}"
            normed = layers.norm(tokens, f"{name}.norm1")
            value = layers.linear(normed, f"{name}.attention.attention.value")
            if block == TOKEN_BLOCK:
                middle = normed
            if block < VALUE_BLOCK:
                tokens = graph.add("Add", tokens, layers.attention(normed, value, name))
                tokens = graph.add("Add", tokens, layers.perceptron(tokens, name))
        features = graph.add("Concat", graph.normalize(middle), graph.normalize(value), axis=2)
        features = graph.add("Slice", features, _ints(1), _ints(2**31), _ints(1))  # no class token
        grid = graph.add("Shape", patches, start=2)
        shape = graph.add("Concat", _ints(1), grid, _ints(-1), axis=0)
        return graph.add("Reshape", features, shape)


@dataclass(frozen=True)
class _Layers:
    """The transformer's parts. Tokens are (1, 1 + patches, WIDTH), the class token first."""

    graph: Graph
    tensors: Tensors
    quantized: bool

    def patch_embedding(self, image: str) -> str:
        """From RGBA bytes to (1, WIDTH, rows, columns). The pixels' scaling is folded in."""
        name = "embeddings.patch_embeddings.projection"
        mean, std = np.array([IMAGENET_MEAN, IMAGENET_STD], np.float32)
        weights = self.tensors[f"{name}.weight"] / std[:, None, None]
        bias = self.tensors[f"{name}.bias"] - weights.sum(axis=(2, 3)) @ mean
        colours = self.graph.add("Slice", image, _ints(0), _ints(3), _ints(3))
        pixels = self.graph.cast(self.graph.add("Transpose", colours, perm=TO_NCHW))
        return self.graph.add("Conv", pixels, weights, bias, strides=[PATCH, PATCH])

    def tokens(self, patches: str) -> str:
        """Add the position embedding, resampled to this grid, and put the class token first."""
        add, learned = self.graph.add, self.tensors["embeddings.position_embeddings"]
        table = learned[0, 1:].reshape(TRAINED_GRID, TRAINED_GRID, WIDTH)

        def resampling(axis: int) -> str:
            """Return the bicubic weights (cells, TRAINED_GRID); resizing the table is slow."""
            cells = add("Shape", patches, start=axis, end=axis + 1)
            shape = add("Concat", cells, _ints(TRAINED_GRID), axis=0)
            identity = np.eye(TRAINED_GRID, dtype=np.float32)
            return add("Resize", identity, "", "", shape, mode="cubic")

        positions = add("MatMul", resampling(2), table.reshape(TRAINED_GRID, -1))
        positions = add("Reshape", positions, _ints(-1, TRAINED_GRID, WIDTH))
        positions = add("MatMul", resampling(3), positions)
        grid = add("Add", add("Transpose", patches, perm=TO_NHWC), positions)
        first = self.tensors["embeddings.cls_token"] + learned[:, :1]
        return add("Concat", first, add("Reshape", grid, _ints(1, -1, WIDTH)), axis=1)

    def attention(self, normed: str, value: str, block: str) -> str:
        """Return what a block's multi-head self-attention adds to the tokens."""
        add = self.graph.add
        query, key = (
            self.linear(normed, f"{block}.attention.attention.{part}") for part in ("query", "key")
        )

        def heads(tensor: str, order: list[int]) -> str:
            return add("Transpose", add("Reshape", tensor, _ints(1, 0, HEADS, -1)), perm=order)

        # onnxruntime's fused MultiHeadAttention is slower than this for a few hundred tokens.
        query = add("Mul", heads(query, [0, 2, 1, 3]), np.float32((WIDTH / HEADS) ** -0.5))
        shares = add("Softmax", add("MatMul", query, heads(key, [0, 2, 3, 1])), axis=-1)
        mixed = add("MatMul", shares, heads(value, [0, 2, 1, 3]))
        mixed = add("Reshape", add("Transpose", mixed, perm=[0, 2, 1, 3]), _ints(1, 0, -1))
        return self.linear(mixed, f"{block}.attention.output.dense", f"{block}.layer_scale1")

    def perceptron(self, tokens: str, block: str) -> str:
        """Return what a block's two-layer perceptron adds to the tokens."""
        hidden = self.linear(self.norm(tokens, f"{block}.norm2"), f"{block}.mlp.fc1")
        hidden = self.graph.add_contrib("Gelu", hidden)
        return self.linear(hidden, f"{block}.mlp.fc2", f"{block}.layer_scale2")

    def norm(self, tokens: str, name: str) -> str:
        """Apply a layer normalization."""
        gain, bias = self.tensors[f"{name}.weight"], self.tensors[f"{name}.bias"]
        return self.graph.add("LayerNormalization", tokens, gain, bias, epsilon=LAYER_NORM_EPSILON)

    def linear(self, tensor: str, name: str, layer_scale: str = "") -> str:
        """Apply a linear layer, with the LayerScale after it folded in."""
        gain = self.tensors[f"{layer_scale}.lambda1"] if layer_scale else np.ones(1, np.float32)
        weights = self.tensors[f"{name}.weight"] * gain[:, None]
        bias = self.tensors[f"{name}.bias"] * gain
        if not self.quantized:
            return self.graph.add("Add", self.graph.add("MatMul", tensor, weights.T), bias)
        scale = pair_peak(weights) / TOP_WEIGHT
        levels = np.rint(weights.T / scale).astype(np.int8)
        return self.graph.add_contrib("DynamicQuantizeMatMul", tensor, levels, scale, "", bias)


def _ints(*values: int) -> np.ndarray:
    return np.array(values, np.int64)
