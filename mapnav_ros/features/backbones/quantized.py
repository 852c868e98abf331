"""The backbone in 8-bit integers, which a CPU runs much faster.

No calibration images are needed: batch normalization recorded each channel's mean and deviation
in training. Each channel gets its own offset and step, which the next layer's weights absorb.
"""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.features.backbones.efficientnet import PIXEL_MEAN, PIXEL_STD, RELU_CEILING, Layer
from mapnav_ros.features.graph import RUNTIME_DOMAIN, Graph

DEVIATIONS = 6.0  # of a channel, that its 256 levels reach from its mean
NARROWEST_RANGE = 0.05  # for a channel that training left dead
TOP_LEVEL, MIDDLE_LEVEL, TOP_WEIGHT = 255, 128, 127
TOP_BIAS = 2**30
NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((rank + 0.5) / 64) for rank in range(64)])
ONE = np.float32(1)


class Coding(NamedTuple):
    """How a tensor's levels stand for values: offset + step * (level - zero), by channel."""

    zero: np.uint8
    step: Floats
    offset: Floats
    typical: Floats  # the mean of (level - zero)


def add_quantized_backbone(graph: Graph, image: str, layers: Sequence[Layer]) -> str:
    """From bytes (1, height, width, colours) to local features (1, rows, columns, channels)."""
    tensor = graph.add("Transpose", image, perm=[0, 3, 1, 2])
    none = np.zeros(layers[0].weights.shape[1])
    given = Coding(np.uint8(PIXEL_MEAN), none + 1 / PIXEL_STD, none, none)
    outputs: list[str] = []
    for layer, made in zip(layers, _codings(layers), strict=True):
        tensor = _add_convolution(graph, tensor, layer, given, made)
        if layer.skip is not None:
            scaling = (ONE, made.zero)
            terms = (tensor, *scaling, outputs[layer.skip], *scaling)
            tensor = graph.add("QLinearAdd", *terms, *scaling, domain=RUNTIME_DOMAIN)
        outputs.append(tensor)
        given = made
    tensor = graph.add("Transpose", tensor, perm=[0, 2, 3, 1])
    tensor = graph.add("DequantizeLinear", tensor, ONE, given.zero)
    tensor = graph.add("Mul", tensor, given.step.astype(np.float32))
    return graph.add("Add", tensor, given.offset.astype(np.float32))


def _codings(layers: Sequence[Layer]) -> list[Coding]:
    codings: list[Coding] = []
    for layer in layers:
        none = np.zeros(len(layer.bias))
        reach = DEVIATIONS * layer.deviation.astype(float)
        if layer.relu:  # running out of levels at either end is the activation
            step = np.clip(layer.mean + reach, NARROWEST_RANGE, RELU_CEILING) / TOP_LEVEL
            values = layer.mean + layer.deviation * NORMAL_QUANTILES[:, None]
            typical = np.clip(values / step, 0, TOP_LEVEL).mean(axis=0)
            codings.append(Coding(np.uint8(0), step, none, typical))
            continue
        step, offset = np.maximum(reach, NARROWEST_RANGE) / MIDDLE_LEVEL, layer.mean
        if layer.skip is not None:
            step = np.hypot(step, codings[layer.skip].step)
            offset = offset + codings[layer.skip].offset
        codings.append(Coding(np.uint8(MIDDLE_LEVEL), step, offset, none))
    for layer, coding in zip(layers[::-1], codings[::-1], strict=True):
        if layer.skip is not None:  # levels can only be added if their steps agree
            codings[layer.skip].step[:] = coding.step
    return codings


def _add_convolution(graph: Graph, tensor: str, layer: Layer, given: Coding, made: Coding) -> str:
    def by_input(values: Floats) -> Floats:
        return values[:, None, None, None] if layer.depthwise else values[None, :, None, None]

    def applied(weights: Floats, values: Floats) -> Floats:
        return np.sum(weights * by_input(values), axis=(1, 2, 3))

    weights = layer.weights * by_input(given.step) / made.step[:, None, None, None]
    bias = layer.bias + applied(layer.weights, given.offset) - (0 if layer.relu else layer.mean)
    bias = bias / made.step
    scale = np.maximum(_peak(weights, layer) / TOP_WEIGHT, (np.abs(bias) + 1) / TOP_BIAS)
    exact = weights / scale[:, None, None, None]
    rounded = np.rint(exact)
    # Rounding shifts each output's mean; the bias shifts it back.
    whole_bias = np.rint(bias / scale + applied(exact - rounded, given.typical))
    return graph.add(
        "QLinearConv",
        *(tensor, ONE, given.zero),
        *(rounded.astype(np.int8), scale.astype(np.float32), np.zeros(len(scale), np.int8)),
        *(ONE, made.zero, whole_bias.astype(np.int32)),
        **layer.geometry,
    )


def _peak(weights: Floats, layer: Layer) -> Floats:
    """Return the size (out,) that must fit in a weight's range.

    x86 without VNNI adds neighbouring products in 16 bits. If each pair of weights fits too, that
    never overflows, and every CPU gives the same descriptor.
    """
    rows = weights.transpose(0, 2, 3, 1).reshape(len(weights), -1)
    peak = np.abs(rows).max(axis=1)
    if layer.depthwise:
        return peak
    return np.maximum(peak, np.abs(rows[:, :-1:2] + rows[:, 1::2]).max(axis=1))
