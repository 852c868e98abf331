"""A picture that can be sampled from far away without flicker."""

import cv2
import numpy as np

from mapnav_ros.arrays import Floats, Image

LEVELS = 6


class Texture:
    """A mipmap: the picture at full, half, quarter... size, stacked on one sheet."""

    def __init__(self, picture: Image, pixels_per_metre: float) -> None:
        self._pixels_per_metre = pixels_per_metre
        levels = [picture]
        for _ in range(LEVELS - 1):
            smaller = cv2.resize(levels[-1], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            levels.append(np.asarray(smaller, np.uint8))
        # A copy of its edge around each level keeps it from bleeding into the next.
        padded = [
            np.pad(level, ((1, 1), (0, picture.shape[1] - level.shape[1]), (0, 0)), mode="edge")
            for level in levels
        ]
        self._sheet = np.concatenate(padded)
        self._tops = np.cumsum([1] + [len(level) for level in padded[:-1]]).astype(np.float32)

    def sample(self, across: Floats, down: Floats, footprint: Floats) -> Image:
        """Return the colours at points in metres from the top left, each `footprint` m wide.

        The three arrays broadcast to the shape of the result.
        """
        texels = np.maximum(footprint * self._pixels_per_metre, 1)
        level = np.minimum(np.rint(np.log2(texels)), LEVELS - 1).astype(int)
        scale = (self._pixels_per_metre / 2.0**level).astype(np.float32)
        x, y = np.broadcast_arrays(
            across.astype(np.float32) * scale - 0.5,
            down.astype(np.float32) * scale + (self._tops[level] - 0.5),
        )
        colours = cv2.remap(
            self._sheet, x.copy(), y.copy(), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )
        return np.asarray(colours, np.uint8)
