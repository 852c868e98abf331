"""One landmark's view, unpacked for matching and measuring."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from mapnav_ros.arrays import Floats, Image, Ints
from mapnav_ros.camera import Camera
from mapnav_ros.features.images import decode_grey
from mapnav_ros.features.matching import dequantize_patches
from mapnav_ros.landmark_map import FEWEST_POINTS, Keyframes
from mapnav_ros.multiview.reprojection import rays_of


class Points(NamedTuple):
    """One point for each of c cells, seen from the keyframe's camera in the axes of its base."""

    rays: Floats  # (c, 3) unit
    inverse_depths: Floats  # (c,) 1/m
    deviations: Floats  # (c,) of those; zero where the cell has no point


@dataclass(frozen=True, eq=False)
class Keyframe:
    """The fields are one row of `Keyframes`. All that follows from them is computed on demand."""

    pose: Floats  # (3,) of the base
    patches: Floats  # (rows, columns, k) centred, of unit length
    cell_centres: Floats
    camera: Camera
    jpeg: bytes
    corners: Ints
    inverse_depths: Floats

    @classmethod
    def of(cls, keyframes: Keyframes, landmark: int, pose: Floats) -> Keyframe:
        """Unpack a landmark."""
        return cls(
            pose,
            dequantize_patches(keyframes.patches[landmark]),
            keyframes.cell_centres,
            keyframes.cameras[keyframes.camera_ids[landmark]],
            keyframes.images[landmark],
            keyframes.corners[landmark],
            keyframes.inverse_depths[landmark].astype(float),
        )

    @cached_property
    def measurable(self) -> bool:
        """Whether a pose can be measured against it."""
        return bool(np.count_nonzero(self.inverse_depths[:, 1]) >= FEWEST_POINTS)

    @cached_property
    def image(self) -> Image:
        """The grey image. One that is missing or damaged is black, so nothing aligns with it."""
        image = decode_grey(self.jpeg) if self.jpeg else None
        return image if image is not None and image.ndim == 2 else np.zeros((1, 1), np.uint8)

    @cached_property
    def corner_points(self) -> Points:
        """The corners."""
        return Points(rays_of(self.camera, self.corners.astype(float)), *self.inverse_depths.T)

    @cached_property
    def patch_points(self) -> Points:
        """The cells' centres. A patch spans its neighbours, so their depths widen its own."""
        depths, deviations = self.inverse_depths.T.reshape(2, *self.patches.shape[:2])
        known = (deviations > 0).astype(float)
        count, total, squares = (
            cv2.boxFilter(known * values, -1, (3, 3), normalize=False)
            for values in (1.0, depths, depths**2 + deviations**2)
        )
        mean = total / np.maximum(count, 1)
        spread = np.sqrt(np.maximum(squares / np.maximum(count, 1) - mean**2, 0.0))
        return Points(
            rays_of(self.camera, cell_pixels(self.cell_centres, self.camera).reshape(-1, 2)),
            np.where(known, depths, mean).ravel(),
            np.where(count > 0.5, np.maximum(spread, deviations), 0.0).ravel(),
        )


def cell_pixels(cell_centres: Floats, camera: Camera) -> Floats:
    """Return the pixels (rows, columns, 2) at which the cells look."""
    assert camera.intrinsics is not None
    return cell_centres * (camera.intrinsics.width, camera.intrinsics.height) - 0.5
