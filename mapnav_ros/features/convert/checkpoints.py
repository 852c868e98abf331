"""The published NetVLAD checkpoints: where each keeps which weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import ModelError, SettingError
from mapnav_ros.features.convert import mat_file
from mapnav_ros.features.convert.torch_file import read_tensors
from mapnav_ros.features.convert.vgg import CONVOLUTIONS, VggNetVlad
from mapnav_ros.features.model_input import NORMALIZATIONS

VLAD_LAYER, WHITENING_LAYER = 30, 33  # in the MATLAB network
KNOWN = "Pitts30K_struct.mat, or a VGG16 checkpoint of pytorch-NetVlad or Patch-NetVLAD"


def read_checkpoint(path: Path) -> VggNetVlad:
    """Read a checkpoint of either kind, whatever its name. Raises ModelError."""
    try:
        with path.open("rb") as file:
            start = file.read(len(mat_file.MAGIC))
        if start == mat_file.MAGIC:
            return _from_matlab(mat_file.read_variables(path))
        if start.startswith((b"PK", b"\x80")):  # a zip archive, or a pickle
            return _from_torch(read_tensors(path))
        raise ValueError("it is neither a MATLAB nor a PyTorch file")
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}; check the path") from error
    except ValueError as error:
        raise ModelError(f"cannot import {path}: {error}; give {KNOWN}") from error


def shortened(network: VggNetVlad, length: int) -> VggNetVlad:
    """Keep the first whitened dimensions, which hold the most variance."""
    if network.whitening is None:
        raise SettingError("this checkpoint has no whitening, so --dimensions cannot shorten it")
    if not 2 <= length <= network.length:
        raise SettingError(f"--dimensions must be from 2 to {network.length}, not {length}")
    weights, bias = network.whitening
    return replace(network, whitening=(weights[:length], bias[:length]))


def _from_matlab(variables: Mapping[str, Any]) -> VggNetVlad:
    def numbers(*steps: str | int) -> Floats:
        found: Any = variables
        try:
            for step in steps:
                found = found[step]
        except (LookupError, TypeError):
            found = None
        if not isinstance(found, np.ndarray):
            name = "".join(f".{at}" if isinstance(at, str) else f"{{{at + 1}}}" for at in steps)
            raise ValueError(f"it has no {name[1:]}")
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(found, np.float32)

    def layer(place: int) -> tuple[Floats, Floats]:
        first, second = (numbers("net", "layers", place, "weights", part) for part in (0, 1))
        return first, second

    convolutions = []
    for weights, bias in map(layer, CONVOLUTIONS):
        # MATLAB drops trailing axes of length one.
        weights = weights.reshape(weights.shape + (1,) * (4 - weights.ndim))
        convolutions.append((weights.T.swapaxes(-1, -2), bias.ravel()))
    assignment, negated_centroids = (part.squeeze() for part in layer(VLAD_LAYER))
    whitening = None
    if len(variables["net"]["layers"]) > WHITENING_LAYER:
        weights, bias = layer(WHITENING_LAYER)
        whitening = weights.squeeze().T, bias.ravel()
    return VggNetVlad(
        mean=numbers("net", "meta", "normalization", "averageImage").ravel()[:3],
        std=np.ones(3, np.float32),
        convolutions=convolutions,
        assignment=(assignment, np.zeros(assignment.shape[-1:], np.float32)),
        centroids=-negated_centroids.T,
        channel_major=True,
        whitening=whitening,
    )


def _from_torch(saved: Mapping[str, Floats]) -> VggNetVlad:
    # Training on several GPUs wraps any part of a network in a `module`.
    tensors = {f".{name}".replace(".module.", ".")[1:]: value for name, value in saved.items()}

    def tensor(name: str) -> Floats:
        if name not in tensors:
            raise ValueError(f"it has no {name}")
        return tensors[name]

    def matrix(name: str) -> Floats:
        weights = tensor(name)
        return weights[..., 0, 0] if weights.shape[2:] == (1, 1) else weights

    convolutions = [
        (tensor(f"encoder.{place}.weight"), tensor(f"encoder.{place}.bias"))
        for place in CONVOLUTIONS
    ]
    assignment = matrix("pool.conv.weight")
    bias = tensors.get("pool.conv.bias", np.zeros(assignment.shape[:1], np.float32))
    whitened = any(name.startswith("WPCA.") for name in tensors)
    mean, std = (np.array(values, np.float32) for values in NORMALIZATIONS["imagenet"])
    return VggNetVlad(
        mean=mean,
        std=std,
        convolutions=convolutions,
        assignment=(assignment.T, bias),
        centroids=tensor("pool.centroids"),
        channel_major=False,
        whitening=(matrix("WPCA.0.weight"), tensor("WPCA.0.bias")) if whitened else None,
    )
