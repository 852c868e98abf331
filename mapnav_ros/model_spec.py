"""The identity of a descriptor network, as a map carries it."""

from __future__ import annotations

from dataclasses import dataclass

from mapnav_ros.arrays import Floats


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """All that is needed, beside the weights, to describe a query as the landmarks were."""

    name: str
    digest: str  # SHA-256 of the weights, in hex
    width: int  # of the network's input, in pixels
    height: int
    layout: str  # "nchw" or "nhwc"
    channels: str  # "rgb", "bgr" or "grey"
    mean: tuple[float, ...]  # the input is (pixel - mean) / std, with pixels from 0 to 255
    std: tuple[float, ...]
    crop: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)  # fractions cut off: left, top, right, bottom
    centroids: Floats | None = None  # (clusters, channels) of the NetVLAD layer over a backbone
    sharpness: float = 0.0  # scale of that layer's soft assignment
    projection: Floats | None = None  # (channels, m): reduces a backbone's features
    centre: tuple[float, ...] = ()  # (m,) taken off projected features before NetVLAD pools them
