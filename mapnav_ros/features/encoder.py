"""From an image to its features: fitted when teaching, and opened from the map to repeat."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.errors import DownloadError, FrameError, InputError, ModelError, SettingError
from mapnav_ros.features.backbone_model import BackboneModel
from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.images import check_image, cropped, grey, is_blank, is_grey, resized
from mapnav_ros.features.model_input import NORMALIZATIONS
from mapnav_ros.features.user_model import UserModel
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

logger = logging.getLogger(__name__)

DEFAULT_MODEL, OFFLINE_MODEL = "resnet18", "lite0"
DEFAULT_VARIABLE = "MAPNAV_DEFAULT_MODEL"  # in the environment; replaces DEFAULT_MODEL
MOST_SAMPLES = 128  # images that the centroids and the projection are fitted to

Model = BackboneModel | UserModel


class Features(NamedTuple):
    """What one pass of the network makes of an image."""

    descriptor: Floats  # (d,), float32 of unit length
    patches: Floats | None  # (rows, columns, k), float32; neither centred nor normalized


class Encoder:
    """A network and the way that images are prepared for it. Threads may share one.

    `cell_centres` (rows, columns, 2) is where each patch looks: the centre of its receptive field,
    as x and y fractions of the cropped image. It is None, and so are the patches, for a user's
    ONNX file and for the model of a version-1 map.
    """

    def __init__(self, spec: ModelSpec, model: Model) -> None:
        self.spec = spec
        self._run, self.length = model.bind(spec)  # `length` is d
        self.cell_centres: Floats | None = None
        if isinstance(model, BackboneModel) and spec.projection is not None:
            self.cell_centres = model.cell_centres(spec)

    def extract(self, image: Image, crop: bool = True) -> Features:
        """Return the descriptor and the patch features. Raises FrameError."""
        spec = self.spec if crop else replace(self.spec, crop=ModelSpec.crop)
        return Features(*self._run(prepare(image, spec)))

    def describe(self, image: Image) -> Floats:
        """Return the descriptor (d,), float32 of unit length. Raises FrameError."""
        return self.extract(image).descriptor


def fit_encoder(
    images: Iterable[Image | Callable[[], Image]],
    features: FeatureSettings,
    runtime: RuntimeSettings,
) -> Encoder:
    """Return the encoder for a new map. A user's ONNX file does not look at the teach images.

    An image may be given as the function that reads it, which is called only if it is needed.
    """
    try:
        model = _open_model(_model_name(None, features), features, runtime)
    except DownloadError as error:
        if features.model:
            raise
        logger.warning("mapping with %s in place of the default model: %s", OFFLINE_MODEL, error)
        model = _open_model(OFFLINE_MODEL, features, runtime)
    if isinstance(model, UserModel):
        return Encoder(model.spec(features), model)
    spec, sample = _sample(images, partial(model.spec, features))
    if features.input_channels == "auto" and all(map(is_grey, sample)):
        spec = replace(spec, channels="grey")  # so that a colour camera can repeat it
    return Encoder(model.fitted(spec, sample), model)


def open_encoder(
    spec: ModelSpec,
    features: FeatureSettings = FeatureSettings(),
    runtime: RuntimeSettings = RuntimeSettings(),
) -> Encoder:
    """Return the encoder of a map, or refuse another model. Raises ModelError."""
    own, name = _backbone_name(spec), _model_name(spec, features)
    made_with = f"the map was made with the model {spec.name} ({spec.digest[:12]})"
    cure = "leave model unset" if own else "set model to that file"
    if not name:
        raise ModelError(f"{made_with}, not the built-in ones; {cure}")
    if name in BACKBONES and name != own:
        raise ModelError(f"{made_with}, not {name}; {cure}")
    model = _open_model(name, features, runtime)
    if model.digest != spec.digest:
        raise ModelError(f"{made_with}, not {model.name} ({model.digest[:12]}); {cure}")
    _check_input_settings(spec, features)
    return Encoder(replace(spec, crop=features.crop) if any(features.crop) else spec, model)


def pending_download(spec: ModelSpec, features: FeatureSettings) -> str:
    """Return the backbone that `open_encoder` would first have to download, or nothing."""
    name = _backbone_name(spec)
    if not name or name != _model_name(spec, features):
        return ""
    return name if BACKBONES[name].weights.needs_download(_folder(features)) else ""


def default_model() -> str:
    """Return the model of a new map for which none is set."""
    name = os.environ.get(DEFAULT_VARIABLE) or DEFAULT_MODEL
    if name not in BACKBONES:
        raise SettingError(
            f"{DEFAULT_VARIABLE} must be one of {', '.join(BACKBONES)}, not {name!r}"
        )
    return name


def prepare(image: Image, spec: ModelSpec) -> Image:
    """Crop and resize an image for the network. Raises FrameError if it shows nothing."""
    check_image(image)
    image = resized(cropped(image, spec.crop), (spec.width, spec.height))
    if is_blank(image):
        raise FrameError("blank", "the image is black or blank; check the lens and the exposure")
    return grey(image) if spec.channels == "grey" else image


def _backbone_name(spec: ModelSpec) -> str:
    """Return the name of a map's backbone, or nothing if its model is a user's file."""
    return {each.weights.digest: name for name, each in BACKBONES.items()}.get(spec.digest, "")


def _model_name(spec: ModelSpec | None, features: FeatureSettings) -> str:
    """Return the model that is set, or else the map's, or else the default for a new map."""
    return features.model or (_backbone_name(spec) if spec else default_model())


def _open_model(name: str, features: FeatureSettings, runtime: RuntimeSettings) -> Model:
    if name not in BACKBONES:
        return UserModel(_expanded(name), runtime)
    quantized = runtime.provider == "cpu"  # accelerators want floats
    return BackboneModel(BACKBONES[name], _folder(features), runtime, quantized)


def _folder(features: FeatureSettings) -> Path | None:
    return _expanded(features.model_folder) if features.model_folder else None


def _expanded(path: str) -> Path:
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises for an unknown user)


def _sample(
    images: Iterable[Image | Callable[[], Image]], spec_for: Callable[[Image], ModelSpec]
) -> tuple[ModelSpec, list[Image]]:
    """Take usable images evenly from a stream of unknown length, in bounded memory.

    They are prepared by the spec that suits the first, which is returned with them.
    """
    sample: list[Image] = []
    stride, due, trouble = 1, 0, "there is none"
    for index, given in enumerate(images):
        if index < due:
            continue
        try:
            check_image(image := given() if callable(given) else given)
            if not sample:
                spec = spec_for(image)
            sample.append(np.array(prepare(image, spec)))
        except FrameError as error:
            trouble = str(error)
            continue
        if len(sample) > MOST_SAMPLES:
            sample, stride = sample[::2], stride * 2
        due = index + stride
    if not sample:
        raise InputError(f"no teach image can be used: {trouble}")
    return spec, sample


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
