"""From an image to its descriptor: fitted when teaching, and opened from the map to repeat."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.errors import FrameError, InputError, ModelError
from mapnav_ros.features import default_model
from mapnav_ros.features.default_model import DefaultModel
from mapnav_ros.features.images import check_image, cropped, grey, is_blank, is_grey, resized
from mapnav_ros.features.model_input import NORMALIZATIONS
from mapnav_ros.features.user_model import UserModel
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

MOST_SAMPLES = 128  # images that centroids are fitted to


class Encoder:
    """A network and the way that images are prepared for it. Threads may share one."""

    def __init__(self, spec: ModelSpec, model: DefaultModel | UserModel) -> None:
        self.spec = spec
        self._run, self.length = model.bind(spec)  # `length` is d

    def describe(self, image: Image) -> Floats:
        """Return the descriptor (d,), float32 of unit length. Raises FrameError."""
        return self._run(prepare(image, self.spec))


def fit_encoder(
    images: Iterable[Image | Callable[[], Image]],
    features: FeatureSettings,
    runtime: RuntimeSettings,
) -> Encoder:
    """Return the encoder for a new map. Only the built-in model looks at the teach images.

    An image may be given as the function that reads it, which is called only if it is needed.
    """
    model = _open_model(features, runtime)
    spec = model.spec(features)
    if isinstance(model, DefaultModel):
        sample = _sample(images, partial(prepare, spec=spec))
        if features.input_channels == "auto" and all(map(is_grey, sample)):
            spec = replace(spec, channels="grey")  # so that a colour camera can repeat it
        spec = model.fitted(spec, sample)
    return Encoder(spec, model)


def open_encoder(
    spec: ModelSpec,
    features: FeatureSettings = FeatureSettings(),
    runtime: RuntimeSettings = RuntimeSettings(),
) -> Encoder:
    """Return the encoder of a map, or refuse another model. Raises ModelError."""
    made_with = f"the map was made with the model {spec.name} ({spec.digest[:12]})"
    cure = "leave model unset" if spec.digest == default_model.DIGEST else "set model to that file"
    if not features.model and spec.digest != default_model.DIGEST:
        raise ModelError(f"{made_with}, not the built-in {default_model.NAME}; {cure}")
    model = _open_model(features, runtime)
    if model.digest != spec.digest:
        raise ModelError(f"{made_with}, not {model.name} ({model.digest[:12]}); {cure}")
    _check_input_settings(spec, features)
    return Encoder(replace(spec, crop=features.crop) if any(features.crop) else spec, model)


def prepare(image: Image, spec: ModelSpec) -> Image:
    """Crop and resize an image for the network. Raises FrameError if it shows nothing."""
    check_image(image)
    image = resized(cropped(image, spec.crop), (spec.width, spec.height))
    if is_blank(image):
        raise FrameError("blank", "the image is black or blank; check the lens and the exposure")
    return grey(image) if spec.channels == "grey" else image


def _open_model(features: FeatureSettings, runtime: RuntimeSettings) -> DefaultModel | UserModel:
    if features.model:
        return UserModel(Path(os.path.expanduser(features.model)), runtime)  # noqa: PTH111
    return DefaultModel(runtime, quantized=runtime.provider == "cpu")  # accelerators want floats


def _sample(
    images: Iterable[Image | Callable[[], Image]], prepared: Callable[[Image], Image]
) -> list[Image]:
    """Take usable images evenly from a stream of unknown length, in bounded memory."""
    sample: list[Image] = []
    stride, due, trouble = 1, 0, "there is none"
    for index, image in enumerate(images):
        if index < due:
            continue
        try:
            sample.append(np.array(prepared(image() if callable(image) else image)))
        except FrameError as error:
            trouble = str(error)
            continue
        if len(sample) > MOST_SAMPLES:
            sample, stride = sample[::2], stride * 2
        due = index + stride
    if not sample:
        raise InputError(f"no teach image can be used: {trouble}")
    return sample


def _check_input_settings(spec: ModelSpec, features: FeatureSettings) -> None:
    """Refuse a setting that would describe queries otherwise than the landmarks."""
    scalings = {name: np.mean(std) for name, (_, std) in NORMALIZATIONS.items()}
    taught = {
        "input_width": spec.width,
        "input_height": spec.height,
        "input_layout": spec.layout,
        "input_channels": spec.channels,
        "input_normalization": min(scalings, key=lambda name: abs(scalings[name] - spec.std[0])),
    }
    for name, value in taught.items():
        if (given := getattr(features, name)) not in (0, "auto", value):
            raise ModelError(f"the map was made with {name} {value}, not {given}; leave it unset")
