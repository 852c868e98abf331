"""Cropping and resizing images, telling blank ones, and the small pictures that a map keeps."""

from collections.abc import Sequence

import cv2
import numpy as np

from mapnav_ros.arrays import Image
from mapnav_ros.errors import FrameError

IMAGENET_MEAN, IMAGENET_STD = (123.675, 116.28, 103.53), (58.395, 57.12, 57.375)  # RGB, 0 to 255
# At this size, sensor noise has averaged out and a scene has not.
GLANCE_SIZE = (32, 24)
BLANK_SPREAD = 4  # grey levels
OUTLYING_SHARE = 0.02  # of the picture, at each extreme: hot pixels, or a clock drawn on it
CELLS = 300  # of a backbone's grid; each costs time in every frame, and bytes in every landmark
MOST_ASPECT = 8.0  # a longer image is squeezed, to leave its grid some rows and columns
THUMBNAIL_SIDE = 160
THUMBNAIL_QUALITY = 60


def check_image(image: Image) -> None:
    """Raise FrameError unless this is an RGB or a grey image of bytes."""
    if image.dtype != np.uint8 or image.shape[2:] not in ((), (3,)) or image.ndim < 2:
        raise FrameError(
            "bad image", f"an image must be RGB or grey bytes, not {image.dtype} {image.shape}"
        )
    if image.size == 0:
        raise FrameError("bad image", "the image has no pixels")


def cropped(image: Image, fractions: Sequence[float]) -> Image:
    """Cut fractions off the left, top, right and bottom. At least one pixel is left."""
    left, top, right, bottom = fractions
    height, width = image.shape[:2]
    row, column = int(top * height), int(left * width)
    return image[row : height - int(bottom * height), column : width - int(right * width)]


def resized(image: Image, size: tuple[int, int]) -> Image:
    """Stretch to (width, height).

    Shrinking by at most half at a time lets every pixel count, as INTER_AREA does, at a fraction
    of its cost.
    """
    while image.shape[1::-1] != size:
        width, height = max(size[0], image.shape[1] // 2), max(size[1], image.shape[0] // 2)
        even = image[: 2 * height, : 2 * width]  # an odd pixel would put a halving out of step
        image = np.asarray(cv2.resize(even, (width, height), interpolation=cv2.INTER_LINEAR))
    return image


def tiled_size(aspect: float, cell: int) -> tuple[int, int]:
    """Return the (width, height) that about CELLS squares of `cell` pixels tile, in proportion."""
    rows = round((CELLS / np.clip(aspect, 1 / MOST_ASPECT, MOST_ASPECT)) ** 0.5)
    return round(CELLS / rows) * cell, rows * cell


def grey(image: Image) -> Image:
    """Return the image as (height, width)."""
    return image if image.ndim == 2 else np.asarray(cv2.cvtColor(image, cv2.COLOR_RGB2GRAY))


def rgb(image: Image) -> Image:
    """Return the image as (height, width, 3)."""
    return image if image.ndim == 3 else np.asarray(cv2.cvtColor(image, cv2.COLOR_GRAY2RGB))


def rgba(image: Image) -> Image:
    """Return the image as (height, width, 4)."""
    conversion = cv2.COLOR_RGB2RGBA if image.ndim == 3 else cv2.COLOR_GRAY2RGBA
    return np.asarray(cv2.cvtColor(image, conversion))


def is_grey(image: Image) -> bool:
    """Whether the image has no colour, in however many channels it comes."""
    return image.ndim == 2 or bool((image == image[..., :1]).all())


def is_blank(image: Image) -> bool:
    """Whether the image shows nothing: black, white or any one shade, give or take noise."""
    shades = np.sort(resized(grey(image), GLANCE_SIZE), axis=None, kind="stable")
    outliers = int(OUTLYING_SHARE * len(shades))
    return bool(shades[-1 - outliers] - shades[outliers] < BLANK_SPREAD)


def thumbnail(image: Image) -> bytes:
    """Return a JPEG of a few kilobytes, in the image's own proportions."""
    height, width = image.shape[:2]
    scale = min(THUMBNAIL_SIDE / max(height, width), 1.0)
    small = resized(image, (max(round(width * scale), 1), max(round(height * scale), 1)))
    options = [cv2.IMWRITE_JPEG_QUALITY, THUMBNAIL_QUALITY, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    _, jpeg = cv2.imencode(".jpg", small if small.ndim == 2 else small[..., ::-1], options)
    return jpeg.tobytes()


def encode_grey(image: Image, quality: int) -> bytes:
    """Return a grey image as a JPEG."""
    options = [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1]
    return cv2.imencode(".jpg", image, options)[1].tobytes()


def decode_grey(jpeg: bytes) -> Image:
    """Return the image that `encode_grey` packed."""
    return np.asarray(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE))
