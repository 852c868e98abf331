"""ResNet-18 (He et al., CVPR 2016) with timm's ImageNet weights, cut after its third stage.

Late blocks change least with light and viewpoint, and earlier ones are better localized. So a
feature stacks three: a hypercolumn (Hariharan et al., CVPR 2015).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mapnav_ros.features.backbones.convolution import (
    DEVIATIONS,
    MIDDLE_LEVEL,
    NARROWEST_RANGE,
    ONE,
    TO_NCHW,
    TO_NHWC,
    TOP_LEVEL,
    Convolution,
    Quantization,
    add_dequantized,
    rectified,
)
from mapnav_ros.features.images import IMAGENET_MEAN, IMAGENET_STD, tiled_size
from mapnav_ros.features.weights import HubWeights, Tensors, Weights

if TYPE_CHECKING:
    from mapnav_ros.arrays import Floats
    from mapnav_ros.features.graph import Graph

STAGES = (("layer1.0", "layer1.1"), ("layer2.0", "layer2.1"), ("layer3.0", "layer3.1"))
TAPS = 3  # the last blocks, whose outputs a feature stacks
STRIDE = 16  # pixels from one cell to the next
FIELD_OFFSET = 5.5  # pixels from a receptive field's geometric centre to its effective one
BATCH_NORM_EPSILON = 1e-5
POOL: dict[str, Any] = {"kernel_shape": [3, 3], "strides": [2, 2], "pads": [1] * 4}
PIXEL_MEAN, PIXEL_STD = np.array([*IMAGENET_MEAN, 0]), np.array([*IMAGENET_STD, 1])  # RGBA
SIGNED_SCALE = np.float32(2)  # signed levels are twice as coarse, to reach as far either way
AS_SIGNED, AS_RECTIFIED = (SIGNED_SCALE, np.uint8(MIDDLE_LEVEL)), (ONE, np.uint8(0))


class ResNet18:
    """A convolutional network of about 2 G multiply-adds an image."""

    name = "resnet18"
    model_name = "resnet18-netvlad"
    weights: Weights = HubWeights(
        name=name,
        repository="timm/resnet18.a1_in1k",
        revision="491b427b45c94c7fb0e78b5474cc919aff584bbf",
        digest="80c49dee3da4822c009c5a7fe591e9223c5a2cfcf95a4067ca4dfb5a7b89c612",
        size=46_807_446,
    )
    channels = 128 + 256 + 256

    def input_size(self, aspect: float) -> tuple[int, int]:
        """The input has the image's proportions."""
        return tiled_size(aspect, STRIDE)

    def cell_centres(self, side: int) -> Floats:
        """Padding is alike on both sides, so the first field is built around the first pixel."""
        return np.arange(0, side, STRIDE) + 0.5 + FIELD_OFFSET

    def add_layers(self, graph: Graph, image: str, tensors: Tensors, quantized: bool) -> str:
        """From RGBA bytes to features."""
        stem = Convolution.folded(tensors, "conv1", "bn1", BATCH_NORM_EPSILON, stride=2)
        stages = [[_read_block(tensors, name) for name in stage] for stage in STAGES]
        image = graph.add("Transpose", image, perm=TO_NCHW)
        add = _add_quantized if quantized else _add_float
        fine, middle, last = add(graph, image, stem.ignoring_alpha(), stages)
        fine = graph.add("AveragePool", graph.add("Transpose", fine, perm=TO_NCHW), **POOL)
        fine = graph.add("Transpose", fine, perm=TO_NHWC)
        return graph.add("Concat", *map(graph.normalize, (fine, middle, last)), axis=3)


class _Block(NamedTuple):
    """Its output is relu(second(relu(first(x))) + shortcut(x))."""

    first: Convolution
    second: Convolution
    shortcut: Convolution | None  # none for the identity


_Stages = Sequence[Sequence[_Block]]


def _read_block(tensors: Tensors, block: str) -> _Block:
    def read(name: str, norm: str, stride: int = 1) -> Convolution:
        names = f"{block}.{name}", f"{block}.{norm}"
        return Convolution.folded(tensors, *names, BATCH_NORM_EPSILON, stride=stride)

    if f"{block}.downsample.0.weight" not in tensors:
        return _Block(read("conv1", "bn1"), read("conv2", "bn2"), None)
    shortcut = read("downsample.0", "downsample.1", stride=2)
    return _Block(read("conv1", "bn1", stride=2), read("conv2", "bn2"), shortcut)


def _add_float(graph: Graph, image: str, stem: Convolution, stages: _Stages) -> list[str]:
    """Return the sums (1, rows, columns, channels) of the last TAPS blocks, before their ReLU."""
    tensor = graph.add("Sub", graph.cast(image), PIXEL_MEAN.astype(np.float32)[:, None, None])
    tensor = graph.add("Div", tensor, PIXEL_STD.astype(np.float32)[:, None, None])
    sums = [graph.add("MaxPool", stem.add_float(graph, tensor), **POOL)]
    for first, second, shortcut in (block for stage in stages for block in stage):
        tensor = graph.add("Relu", sums[-1])
        branch = second.add_float(graph, graph.add("Relu", first.add_float(graph, tensor)))
        skip = shortcut.add_float(graph, tensor) if shortcut else tensor
        sums.append(graph.add("Add", branch, skip))
    return [graph.add("Transpose", tensor, perm=TO_NHWC) for tensor in sums[-TAPS:]]


def _add_quantized(graph: Graph, image: str, stem: Convolution, stages: _Stages) -> list[str]:
    """As `_add_float`, in 8-bit integers."""
    padding = np.uint8(np.mean(IMAGENET_MEAN))  # one level must stand for every colour's mean
    given = Quantization(padding, 1 / PIXEL_STD, (padding - PIXEL_MEAN) / PIXEL_STD, np.zeros(4))
    sums = []
    for stage in stages:
        # Levels can only be added if their scales agree, so all that a stage sums shares one.
        summed = _rectified_sum([stage[0].shortcut or stem, *(block.second for block in stage)])
        none = np.zeros(len(summed.scale))
        signed = Quantization(np.uint8(MIDDLE_LEVEL), SIGNED_SCALE * summed.scale, none, none)
        if stage is stages[0]:
            tensor = graph.add("MaxPool", stem.add_quantized(graph, image, given, summed), **POOL)
            given = summed
        for first, second, shortcut in stage:
            inner = _rectified_sum([first])
            branch = first.add_quantized(graph, tensor, given, inner)
            terms = [second.add_quantized(graph, branch, inner, signed), *AS_SIGNED]
            if shortcut:
                terms += [shortcut.add_quantized(graph, tensor, given, signed), *AS_SIGNED]
            else:
                terms += [tensor, *AS_RECTIFIED]
            tensor, given = graph.add_contrib("QLinearAdd", *terms, *AS_RECTIFIED), summed
            sums.append((terms, signed))
    return [
        add_dequantized(graph, graph.add_contrib("QLinearAdd", *terms, *AS_SIGNED), levels)
        for terms, levels in sums[-TAPS:]
    ]


def _rectified_sum(terms: Sequence[Convolution]) -> Quantization:
    """Return levels that hold each of these results, and their sum."""
    means = np.array([term.mean for term in terms], float)
    deviation = np.linalg.norm([term.deviation for term in terms], axis=0)
    reach = np.maximum(means, 0).sum(axis=0) + DEVIATIONS * deviation
    return rectified(means.sum(axis=0), deviation, np.maximum(reach, NARROWEST_RANGE) / TOP_LEVEL)
