"""What an ONNX network takes: read from its graph where that tells, and otherwise set."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import ModelError, SettingError
from mapnav_ros.features.images import IMAGENET_MEAN, IMAGENET_STD
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.settings.features import MAX_INPUT_SIDE, FeatureSettings

logger = logging.getLogger(__name__)

# The mean and deviation of pixels that run from 0 to 255.
NORMALIZATIONS: dict[str, tuple[tuple[float, ...], tuple[float, ...]]] = {
    "imagenet": (IMAGENET_MEAN, IMAGENET_STD),
    "unit": ((0.0,), (255.0,)),
    "signed": ((127.5,), (127.5,)),
    "none": ((0.0,), (1.0,)),
}
DTYPES = {
    "tensor(float)": "float32",
    "tensor(float16)": "float16",
    "tensor(double)": "float64",
    "tensor(uint8)": "uint8",
}
# Settings that a file may carry in its metadata, under their own names.
NOTED = ("input_width", "input_height", "input_layout", "input_channels", "input_normalization")
FREE_WIDTH, FREE_HEIGHT = 640, 480  # what NetVLAD networks are trained on


@dataclass(frozen=True)
class ModelInput:
    """A network's one input."""

    model: str  # the file's name
    name: str
    dtype: str
    sides: tuple[int, ...]  # the last three of its shape; 0 where a side is free
    batched: bool
    notes: dict[str, str]

    @classmethod
    def of(cls, session: Any, model: str) -> ModelInput:
        """Read an InferenceSession's input. Raises ModelError unless it is one image."""
        inputs = session.get_inputs()
        if len(inputs) == 1 and inputs[0].type in DTYPES:
            declared = inputs[0].shape or [None] * 4  # a graph need not declare its shapes
            shape = [side if isinstance(side, int) and side > 0 else 0 for side in declared]
            if len(shape) >= 3 and shape[:-3] in ([], [0], [1]):
                notes = session.get_modelmeta().custom_metadata_map
                dtype, sides = DTYPES[inputs[0].type], tuple(shape[-3:])
                return cls(model, inputs[0].name, dtype, sides, len(shape) == 4, notes)
        takes = ", ".join(f"{each.type} {each.shape}" for each in inputs) or "nothing"
        raise ModelError(
            f"{model} takes {takes}, not one image; export it with a single input such as "
            "[1, 3, height, width]"
        )

    def spec(self, features: FeatureSettings, digest: str) -> ModelSpec:
        """Settle every setting that was left open. Raises ModelError if they cannot fit."""
        features = self._with_notes(features)
        layout = features.input_layout
        if layout == "auto":
            layout = "nhwc" if self.sides[2] in (1, 3) and self.sides[0] not in (1, 3) else "nchw"
        depth, height, width = self._sides(layout)
        channels = features.input_channels
        if channels == "auto":
            channels = "grey" if depth == 1 else "rgb"
        if depth not in (0, 3) and (depth, channels) != (1, "grey"):
            raise ModelError(
                f"{self.model} takes {list(self.sides)}, which is no {channels} image in {layout} "
                "order; set input_channels and input_layout to what it takes"
            )
        one_channel = depth != 3 and channels == "grey"
        mean, std = NORMALIZATIONS[self._normalization(features, one_channel)]
        if one_channel:
            mean, std = (float(np.mean(mean)),), (float(np.mean(std)),)
        elif channels == "bgr":
            mean, std = mean[::-1], std[::-1]
        width = self._side("input_width", width, features.input_width, FREE_WIDTH)
        height = self._side("input_height", height, features.input_height, FREE_HEIGHT)
        return ModelSpec(
            self.model, digest, width, height, layout, channels, mean, std, features.crop
        )

    def is_grey(self, spec: ModelSpec) -> bool:
        """Whether the network is given one channel, not three."""
        return spec.channels == "grey" and self._sides(spec.layout)[0] != 3

    def feed(self, pixels: Floats) -> dict[str, Any]:
        """Return the inputs of a run."""
        return {
            self.name: np.ascontiguousarray(pixels[None] if self.batched else pixels, self.dtype)
        }

    def _sides(self, layout: str) -> tuple[int, ...]:
        """Return channels, height and width."""
        return self.sides if layout == "nchw" else (self.sides[2], *self.sides[:2])

    def _with_notes(self, features: FeatureSettings) -> FeatureSettings:
        unset = FeatureSettings()
        try:
            noted: dict[str, Any] = {
                name: type(getattr(unset, name))(self.notes[name])
                for name in NOTED
                if name in self.notes and getattr(features, name) == getattr(unset, name)
            }
            return replace(features, **noted)
        except (ValueError, OverflowError, SettingError) as error:
            raise ModelError(
                f"{self.model} has bad metadata ({error}); correct it, or override it by a setting"
            ) from error

    def _normalization(self, features: FeatureSettings, one_channel: bool) -> str:
        chosen = features.input_normalization
        if self.dtype == "uint8":
            if chosen not in ("auto", "none"):
                raise ModelError(f"{self.model} takes bytes; set input_normalization to none")
            return "none"
        if chosen == "auto":
            chosen = "unit" if one_channel else "imagenet"
            logger.warning(
                "%s does not say how pixels are scaled; taking input_normalization to be %s",
                self.model,
                chosen,
            )
        return chosen

    def _side(self, setting: str, fixed: int, wanted: int, free: int) -> int:
        if fixed and wanted not in (0, fixed):
            raise ModelError(f"{self.model} fixes {setting} at {fixed}, not {wanted}; drop it")
        if fixed > MAX_INPUT_SIDE:
            raise ModelError(
                f"{self.model} fixes {setting} at {fixed}, over the limit of {MAX_INPUT_SIDE}; "
                "export it for smaller images"
            )
        return fixed or wanted or free
