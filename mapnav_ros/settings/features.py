"""Settings of the descriptor network, and of what runs it."""

from dataclasses import dataclass

from mapnav_ros.errors import SettingError
from mapnav_ros.settings.base import Settings, setting

MAX_CROP = 0.9
MIN_INPUT_SIDE, MAX_INPUT_SIDE = 32, 4096


def _crop(edge: str) -> float:
    meaning = f"Fraction of the image cut off at the {edge}. With no crop set, a map's own applies."
    return setting(0.0, meaning, low=0.0, high=MAX_CROP)


def _input_side(side: str) -> int:
    return setting(
        0,
        f"{side} of the network's input. Derived: the network's own.",
        unit="pixels",
        low=MIN_INPUT_SIDE,
        high=MAX_INPUT_SIDE,
        derived=True,
    )


@dataclass(frozen=True, kw_only=True)
class FeatureSettings(Settings):
    """How an image becomes a descriptor."""

    model: str = setting(
        "",
        "The network: resnet18, dinov2, lite0, or an ONNX file. Empty: a map's own, and the "
        "default for a new map.",
    )
    model_folder: str = setting(
        "",
        "Folder of weights from `mapnav model fetch -o`; nothing is then downloaded. Empty: "
        "Hugging Face's cache.",
    )
    crop_left: float = _crop("left")
    crop_top: float = _crop("top")
    crop_right: float = _crop("right")
    crop_bottom: float = _crop("bottom")
    input_width: int = _input_side("Width")
    input_height: int = _input_side("Height")
    input_layout: str = setting(
        "auto",
        "Order of the axes of an ONNX model's input.",
        choices=("auto", "nchw", "nhwc"),
    )
    input_channels: str = setting(
        "auto",
        "Colours that the network is given.",
        choices=("auto", "rgb", "bgr", "grey"),
    )
    input_normalization: str = setting(
        "auto",
        "Scaling of an ONNX model's pixels: ImageNet's mean and deviation, 0 to 1 (unit), "
        "-1 to 1 (signed) or 0 to 255 (none).",
        choices=("auto", "imagenet", "unit", "signed", "none"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for first, second in (("crop_left", "crop_right"), ("crop_top", "crop_bottom")):
            if round(getattr(self, first) + getattr(self, second), 9) > MAX_CROP:
                raise SettingError(f"{first} and {second} must add up to at most {MAX_CROP}")

    @property
    def crop(self) -> tuple[float, ...]:
        """The fractions cut off: left, top, right, bottom."""
        return (self.crop_left, self.crop_top, self.crop_right, self.crop_bottom)


@dataclass(frozen=True, kw_only=True)
class RuntimeSettings(Settings):
    """What the network may run on."""

    threads: int = setting(
        0, "Most threads for onnxruntime, OpenCV and Clarabel. 0: all cores.", low=0, high=1024
    )
    provider: str = setting(
        "cpu",
        "The onnxruntime execution provider.",
        choices=("cpu", "cuda", "tensorrt", "openvino"),
    )
