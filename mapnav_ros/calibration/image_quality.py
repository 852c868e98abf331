"""How sharp an image is, and how well exposed."""

from typing import NamedTuple

import cv2
import numpy as np

from mapnav_ros.arrays import Image

REBLUR = 9  # px
BLACK, WHITE = 8, 250  # grey levels beyond which a pixel shows nothing


class ImageQuality(NamedTuple):
    """Each is a fraction of one."""

    blur: float  # about 0.3 for a sharp photo
    brightness: float
    black: float  # of the pixels
    white: float


def image_quality(image: Image) -> ImageQuality:
    """Measure a grey image, at the size at which it is matched."""
    shares = float(np.mean(image <= BLACK)), float(np.mean(image >= WHITE))
    return ImageQuality(_blur(image), float(image.mean()) / 255, *shares)


def _blur(image: Image) -> float:
    """The share of the edges that outlives more blurring, in the worse direction.

    This is the metric of Crete, Dolmiere, Ladret and Nicolas (SPIE 2007), on squared differences,
    so that the noise on a plain wall counts for little.
    """
    shades, kept = image.astype(np.float32), []
    for axis, kernel in ((0, (1, REBLUR)), (1, (REBLUR, 1))):
        edges, left = (np.diff(one, axis=axis) ** 2 for one in (shades, cv2.blur(shades, kernel)))
        kept.append(np.sqrt(np.minimum(edges, left).sum() / max(float(edges.sum()), 1.0)))
    return float(max(kept))
