"""Any ONNX network that takes one image and gives one descriptor."""

from __future__ import annotations

import mmap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mapnav_ros.arrays import Floats, Image, unit
from mapnav_ros.errors import FrameError, ModelError
from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.images import rgb
from mapnav_ros.features.model_input import ModelInput
from mapnav_ros.features.session import open_session, reason_of
from mapnav_ros.features.weights import file_digest
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

MAX_FILE_BYTES = 2 << 30  # the limit of ONNX's own format
MAX_LENGTH = 1 << 17  # of a descriptor


class UserModel:
    """An ONNX file, loaded."""

    def __init__(self, path: Path, runtime: RuntimeSettings) -> None:
        self.name = path.name
        try:
            if not path.is_file():
                raise ModelError(
                    f"there is no model file {path}; check the path, or give one of "
                    f"{', '.join(BACKBONES)}"
                )
            if path.stat().st_size > MAX_FILE_BYTES:
                raise ModelError(f"{path} is over the limit of 2 GiB; give an ONNX file")
            self._session = open_session(path, str(path), runtime)
            self.digest = file_digest(path, *_weight_files(path))
        except OSError as error:
            raise ModelError(f"cannot read {path}: {error.strerror}; check the path") from error
        self._input = ModelInput.of(self._session, self.name)

    def spec(self, features: FeatureSettings) -> ModelSpec:
        """Return how images are to be prepared: by the settings, or else as the graph tells."""
        return self._input.spec(features, self.digest)

    def bind(self, spec: ModelSpec) -> tuple[Callable[[Image], tuple[Floats, None]], int]:
        """Return the function from a prepared image to descriptor and no patches, and d."""
        output, length = self._descriptor_output(spec)

        def run(image: Image) -> tuple[Floats, None]:
            (result,) = self._run([output], image, spec)
            with np.errstate(all="ignore"):
                descriptor = unit(result.astype(np.float64).ravel()).astype(np.float32)
            if len(descriptor) != length:
                raise ModelError(
                    f"{self.name} gives descriptors of varying length; export it with the "
                    "global descriptor as its only output"
                )
            if not (np.isfinite(descriptor).all() and descriptor.any()):
                raise FrameError(
                    "bad descriptor", f"{self.name} gave zero or NaN; check input_normalization"
                )
            return descriptor, None

        return run, length

    def _descriptor_output(self, spec: ModelSpec) -> tuple[str, int]:
        """Of several outputs, take the first that is a vector, as maps and keypoints are not."""
        names = [output.name for output in self._session.get_outputs()]
        ramp = np.arange(spec.height * spec.width).astype(np.uint8).reshape(spec.height, -1)
        fitting = {
            name: result
            for name, result in zip(names, self._run(names, ramp, spec), strict=True)
            if isinstance(result, np.ndarray) and result.dtype.kind == "f"
            if 1 < result.size <= MAX_LENGTH
        }
        if not fitting:
            raise ModelError(
                f"{self.name} gives no descriptor of 2 to {MAX_LENGTH} floating-point numbers; "
                "export the network with its pooling layer"
            )
        chosen = min(fitting, key=lambda name: fitting[name].squeeze().ndim > 1)
        return chosen, fitting[chosen].size

    def _run(self, outputs: list[str], image: Image, spec: ModelSpec) -> Any:
        pixels = image[..., None] if self._input.is_grey(spec) else rgb(image)
        if spec.channels == "bgr":
            pixels = pixels[..., ::-1]
        scaled = (pixels - np.array(spec.mean, np.float32)) / np.array(spec.std, np.float32)
        if spec.layout == "nchw":
            scaled = scaled.transpose(2, 0, 1)
        try:
            return self._session.run(outputs, self._input.feed(scaled))
        except Exception as error:  # onnxruntime's errors share no other base
            raise ModelError(
                f"{self.name} fails on a {spec.width} x {spec.height} {spec.channels} image in "
                f"{spec.layout} order ({reason_of(error)}); set input_width, input_height, "
                "input_channels and input_layout to what it takes"
            ) from error


def _weight_files(path: Path) -> list[Path]:
    """Return the files beside an ONNX file that hold its weights."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        # This spares parsing a large file a second time. onnxruntime's own format has no parts.
        if content.find(b"location") < 0 or content[4:8] == b"ORTM":
            return []
    import onnx

    graph = onnx.ModelProto.FromString(path.read_bytes()).graph
    entries = (entry for tensor in graph.initializer for entry in tensor.external_data)
    names = {entry.value for entry in entries if entry.key == "location"}
    return [part for name in sorted(names) if (part := path.parent / name).is_file()]
