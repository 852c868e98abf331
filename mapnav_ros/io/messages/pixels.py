"""From a camera's samples to 8-bit RGB or grey."""

from typing import Any, cast

import cv2
import numpy as np
from numpy.typing import NDArray

from mapnav_ros.arrays import Image
from mapnav_ros.errors import FrameError
from mapnav_ros.features.images import GLANCE_SIZE

Samples = NDArray[Any]  # (height, width, channels) or (height, width), of 8 or 16 bits

USUAL_BIT_DEPTHS = (10, 12, 14, 16)
# A 16-bit scene is narrow, as a thermal camera's is, if it spans fewer grey levels than this or
# less of its own brightness. At half of that it is fully stretched.
NARROW_LEVELS, NARROW_CONTRAST = 24, 0.11
STRETCHED_LEVELS = 130  # given to the middle 70 % of its pixels
BLANK_NOISES, STRETCHED_NOISES = 4, 12  # in pixel noise: the least span, and the least window

# Layout: samples a pixel, and OpenCV's conversion to RGB if one is needed.
LAYOUTS: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "rgb": (3, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "rgba": (4, cv2.COLOR_RGBA2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    # OpenCV names a Bayer tile by the second and third pixels of its second row.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2RGB),
    "uyvy": (2, cv2.COLOR_YUV2RGB_UYVY),
    "yuyv": (2, cv2.COLOR_YUV2RGB_YUY2),
    "nv12": (1, cv2.COLOR_YUV2RGB_NV12),
    "nv21": (1, cv2.COLOR_YUV2RGB_NV21),
}
SYNONYMS = {
    "8uc1": "mono8",
    "8uc3": "bgr8",
    "8uc4": "bgra8",
    "yuv422": "uyvy",
    "yuv422_yuy2": "yuyv",
}


def layout_of(encoding: str) -> tuple[str, int]:
    """Split a ROS encoding into its layout and the bytes of one sample."""
    name = encoding.strip().lower()
    name = SYNONYMS.get(name, name)
    if name.endswith("16"):
        return name[:-2], 2
    return name.removesuffix("8"), 1


def to_image(samples: Samples, layout: str, bit_depth: int) -> Image:
    """Convert samples in one of `LAYOUTS`. Those of rgb8 and mono8 are not even copied."""
    if samples.itemsize == 2:
        samples = _eight_bits(samples.astype(np.uint16, copy=False), bit_depth)
    conversion = LAYOUTS[layout][1]
    if conversion is None:
        return samples
    try:
        return cast(Image, cv2.cvtColor(samples, conversion))
    except cv2.error:
        raise FrameError(
            "encoding", f"no {layout} image has this width and height; set `encoding`"
        ) from None


def _eight_bits(samples: Samples, bit_depth: int) -> Samples:
    if bit_depth:
        return cv2.convertScaleAbs(samples, alpha=255 / (2**bit_depth - 1))
    used = int(samples.max()).bit_length()
    bit_depth = next(depth for depth in USUAL_BIT_DEPTHS if depth >= used)
    gain, black = _window(samples, 255 / (2**bit_depth - 1))
    return cv2.addWeighted(samples, gain, samples, 0, -gain * black, dtype=cv2.CV_8U)


def _window(samples: Samples, gain: float) -> tuple[float, float]:
    """Return the gain and the black level: those of the whole range, unless the scene is narrow.

    Both follow quantiles smoothly, so neither a hot spot nor a drift makes the frames flicker.
    """
    glance = cv2.resize(samples, GLANCE_SIZE, interpolation=cv2.INTER_AREA)
    darkest, dark, bright, brightest = np.percentile(glance, (2, 15, 85, 98)).tolist()
    span = brightest - darkest
    width = min(span * gain / NARROW_LEVELS, span / (NARROW_CONTRAST * brightest + 1))
    if width >= 1:
        return gain, 0.0
    rows = samples[:: max(len(samples) // GLANCE_SIZE[1], 1)].astype(np.float32)
    steps = np.abs(rows[:, 2:] - rows[:, :-2])  # two apart, to stay on one Bayer colour
    noise = max(float(np.median(steps)) if steps.size else 0.0, 1.0)
    if span < BLANK_NOISES * noise:  # stretched, a lens cap would pass for a scene
        return gain, 0.0
    stretch = STRETCHED_LEVELS / max(bright - dark, STRETCHED_NOISES * noise)
    share, middle = min(2 * (1 - width), 1.0), (dark + bright) / 2
    shade = (1 - share) * gain * middle + share * 128
    gain = gain ** (1 - share) * stretch**share
    return gain, middle - shade / gain
