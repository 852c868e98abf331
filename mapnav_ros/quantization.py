"""Scalar quantization of descriptors to int8, which is how maps hold them in memory and on disk."""

import math

import numpy as np
from numpy.typing import NDArray

from mapnav_ros.arrays import Floats, unit

Quantized = NDArray[np.int8]

# Rounding errors average out over a wide descriptor, so it can take fewer bits a component.
# That keeps more recall than a random projection to the same size, and is a quarter of float16's.
BITS_PER_VIEW = 12_500
FEWEST_BITS, MOST_BITS = 2.5, 6.5
GAUSSIAN_ENTROPY = math.log2(math.sqrt(math.tau * math.e))  # bits, at one step per deviation


def quantize(descriptors: Floats, mean: Floats) -> Quantized:
    """Centre descriptors (n, d) on `mean` and round them. Only their direction is kept."""
    width = descriptors.shape[-1]
    bits = min(max(BITS_PER_VIEW / width, FEWEST_BITS), MOST_BITS)
    scaled = unit(descriptors - mean) * (math.sqrt(width) * 2 ** (bits - GAUSSIAN_ENTROPY))
    # A sparse descriptor is scaled down to fit, since clipping would turn it.
    peak = np.abs(scaled).max(axis=-1, keepdims=True)
    return np.rint(scaled / np.maximum(peak / np.iinfo(np.int8).max, 1.0)).astype(np.int8)


def dequantize(quantized: Quantized) -> Floats:
    """Return the centred descriptors, as float32 of unit length."""
    return unit(quantized.astype(np.float32))
