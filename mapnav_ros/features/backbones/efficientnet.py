"""The default backbone: EfficientNet-Lite0, trained on ImageNet, cut after block 10."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import TensorProto

from mapnav_ros.arrays import Floats
from mapnav_ros.features.graph import Graph

# Earlier blocks see texture, which light changes; later ones see objects, which places share.
BLOCKS = 11
HALVING_BLOCKS = (1, 3, 5)
BLOCKS_WITHOUT_SKIP = (0, 1, 3, 5, 8)
BATCH_NORM_EPSILON = 1e-3
RELU_CEILING = 6.0
PIXEL_MEAN, PIXEL_STD = 127, 128


@dataclass(frozen=True, eq=False)
class Layer:
    """A convolution with its batch normalization folded in."""

    weights: Floats  # (out, in, side, side); `in` is 1 for a depthwise layer
    bias: Floats  # (out,)
    mean: Floats  # (out,) of the result on the training images, before any ReLU or skip
    deviation: Floats  # (out,) likewise
    stride: int = 1
    relu: bool = True
    skip: int | None = None  # the earlier layer whose output is added to this one's

    @property
    def depthwise(self) -> bool:
        """Whether each channel is filtered on its own."""
        return bool(self.weights.shape[1] == 1)

    @property
    def geometry(self) -> dict[str, Any]:
        """The attributes of the ONNX convolution."""
        side = self.weights.shape[-1]
        padding = {"pads": [side // 2] * 4} if self.stride == 1 else {"auto_pad": "SAME_UPPER"}
        groups = len(self.weights) if self.depthwise else 1
        return {"kernel_shape": [side] * 2, "strides": [self.stride] * 2, "group": groups} | padding


def read_layers(tensors: Mapping[str, Floats]) -> list[Layer]:
    """Return the layers in order, from the checkpoint's tensors."""

    def layer(convolution: str, norm: str, **role: Any) -> Layer:
        deviation, mean = tensors[f"{norm}.weight"], tensors[f"{norm}.bias"]
        variance = tensors[f"{norm}.running_var"]
        gain = deviation / np.sqrt(variance + BATCH_NORM_EPSILON)
        weights = tensors[f"{convolution}.weight"] * gain[:, None, None, None]
        bias = mean - gain * tensors[f"{norm}.running_mean"]
        return Layer(weights, bias, mean, np.abs(gain) * np.sqrt(variance), **role)

    layers = [layer("_conv_stem", "_bn0", stride=2)]
    for block in range(BLOCKS):
        name = f"_blocks.{block}"
        stride = 2 if block in HALVING_BLOCKS else 1
        skip = None if block in BLOCKS_WITHOUT_SKIP else len(layers) - 1
        if block > 0:
            layers.append(layer(f"{name}._expand_conv", f"{name}._bn0"))
        layers.append(layer(f"{name}._depthwise_conv", f"{name}._bn1", stride=stride))
        layers.append(layer(f"{name}._project_conv", f"{name}._bn2", relu=False, skip=skip))
    return layers


def add_float_backbone(graph: Graph, image: str, layers: Sequence[Layer]) -> str:
    """From bytes (1, height, width, colours) to local features (1, rows, columns, channels)."""
    tensor = graph.add("Transpose", image, perm=[0, 3, 1, 2])
    tensor = graph.add("Cast", tensor, to=TensorProto.FLOAT)
    tensor = graph.add("Sub", tensor, np.float32(PIXEL_MEAN))
    tensor = graph.add("Mul", tensor, np.float32(1 / PIXEL_STD))
    outputs: list[str] = []
    for layer in layers:
        tensor = graph.add("Conv", tensor, layer.weights, layer.bias, **layer.geometry)
        if layer.relu:
            tensor = graph.add("Clip", tensor, np.float32(0), np.float32(RELU_CEILING))
        if layer.skip is not None:
            tensor = graph.add("Add", tensor, outputs[layer.skip])
        outputs.append(tensor)
    return graph.add("Transpose", tensor, perm=[0, 2, 3, 1])
