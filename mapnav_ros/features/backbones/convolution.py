"""A convolution with batch normalization, as ONNX operators: in floats, or in 8-bit integers.

Quantizing needs no calibration images, because batch normalization recorded each channel's mean
and deviation in training (Nagel et al., "Data-Free Quantization", ICCV 2019). Each channel gets
its own scale and offset, which the next layer's weights absorb.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from mapnav_ros.arrays import Floats
    from mapnav_ros.features.graph import Graph
    from mapnav_ros.features.weights import Tensors

DEVIATIONS = 6.0  # of a channel, that its 256 levels reach from its mean
NARROWEST_RANGE = 0.05  # for a channel that training left dead
TOP_LEVEL, MIDDLE_LEVEL, TOP_WEIGHT = 255, 128, 127
TOP_BIAS = 2**30
NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((rank + 0.5) / 64) for rank in range(64)])
ONE = np.float32(1)
TO_NCHW, TO_NHWC = [0, 3, 1, 2], [0, 2, 3, 1]


class Quantization(NamedTuple):
    """How a tensor's levels stand for values: offset + scale * (level - zero_point), by channel."""

    zero_point: np.uint8
    scale: Floats
    offset: Floats
    mean_level: Floats  # the mean of (level - zero_point)


@dataclass(frozen=True, eq=False)
class Convolution:
    """A convolution with its batch normalization folded in."""

    weights: Floats  # (out, in, side, side); `in` is 1 for a depthwise layer
    bias: Floats  # (out,)
    mean: Floats  # (out,) of the result on the training images
    deviation: Floats  # (out,) likewise
    stride: int = 1
    pad_end: bool = False  # as TensorFlow's SAME does: an odd pixel of padding goes at the end

    @classmethod
    def folded(
        cls, tensors: Tensors, name: str, norm: str, epsilon: float, **geometry: Any
    ) -> Convolution:
        """Read a convolution and the batch normalization after it from a checkpoint's tensors."""
        gamma, beta = tensors[f"{norm}.weight"], tensors[f"{norm}.bias"]
        variance = tensors[f"{norm}.running_var"]
        gain = gamma / np.sqrt(variance + epsilon)
        weights = tensors[f"{name}.weight"] * gain[:, None, None, None]
        bias = beta - gain * tensors[f"{norm}.running_mean"]
        return cls(weights, bias, beta, np.abs(gain) * np.sqrt(variance), **geometry)

    def ignoring_alpha(self) -> Convolution:
        """Take RGBA in place of RGB: onnxruntime's quick integer kernels need four channels."""
        return replace(self, weights=np.pad(self.weights, ((0, 0), (0, 1), (0, 0), (0, 0))))

    def add_float(self, graph: Graph, tensor: str) -> str:
        """Apply it to floats (1, in, height, width)."""
        return graph.add("Conv", tensor, self.weights, self.bias, **self._attributes)

    def add_quantized(
        self, graph: Graph, tensor: str, given: Quantization, made: Quantization
    ) -> str:
        """Apply it to levels (1, in, height, width). A result beyond the levels is clipped."""

        def by_input(values: Floats) -> Floats:
            return values[:, None, None, None] if self._depthwise else values[None, :, None, None]

        def applied(weights: Floats, values: Floats) -> Floats:
            return np.sum(weights * by_input(values), axis=(1, 2, 3))

        weights = self.weights * by_input(given.scale) / made.scale[:, None, None, None]
        bias = (self.bias + applied(self.weights, given.offset) - made.offset) / made.scale
        rows = weights.transpose(TO_NHWC).reshape(len(weights), -1)
        peak = np.abs(rows).max(axis=1) if self._depthwise else pair_peak(rows)
        scale = np.maximum(peak / TOP_WEIGHT, (np.abs(bias) + 1) / TOP_BIAS)
        exact = weights / scale[:, None, None, None]
        rounded = np.rint(exact)
        # Rounding shifts each output's mean; the bias shifts it back.
        whole_bias = np.rint(bias / scale + applied(exact - rounded, given.mean_level))
        return graph.add(
            "QLinearConv",
            *(tensor, ONE, given.zero_point),
            *(rounded.astype(np.int8), scale.astype(np.float32), np.zeros(len(scale), np.int8)),
            *(ONE, made.zero_point, whole_bias.astype(np.int32)),
            **self._attributes,
        )

    @property
    def _depthwise(self) -> bool:
        return bool(self.weights.shape[1] == 1)

    @property
    def _attributes(self) -> dict[str, Any]:
        side = self.weights.shape[-1]
        padding = {"auto_pad": "SAME_UPPER"} if self.pad_end else {"pads": [side // 2] * 4}
        groups = len(self.weights) if self._depthwise else 1
        return {"kernel_shape": [side] * 2, "strides": [self.stride] * 2, "group": groups} | padding


def pair_peak(rows: Floats) -> Floats:
    """Return the size (out,) that must fit in the range of 8-bit weights (out, in).

    x86 without VNNI adds neighbouring products in 16 bits. If each pair of weights fits too, that
    never overflows, and every CPU gives the same descriptor.
    """
    pairs = rows[:, :-1:2] + rows[:, 1::2]
    return np.maximum(np.abs(rows).max(axis=1), np.abs(pairs).max(axis=1))


def rectified(mean: Floats, deviation: Floats, scale: Floats) -> Quantization:
    """Return levels for normal values that start at zero, so that clipping is their ReLU."""
    values = mean + deviation * NORMAL_QUANTILES[:, None]
    mean_level = np.clip(values / scale, 0, TOP_LEVEL).mean(axis=0)
    return Quantization(np.uint8(0), scale, np.zeros(len(scale)), mean_level)


def add_dequantized(graph: Graph, tensor: str, levels: Quantization) -> str:
    """From levels (1, channels, rows, columns) to floats (1, rows, columns, channels)."""
    tensor = graph.add("Transpose", tensor, perm=TO_NHWC)
    tensor = graph.add("DequantizeLinear", tensor, ONE, levels.zero_point)
    tensor = graph.add("Mul", tensor, levels.scale.astype(np.float32))
    return graph.add("Add", tensor, levels.offset.astype(np.float32))
