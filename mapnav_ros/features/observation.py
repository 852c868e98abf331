"""All that the localizer takes from one image, seen as the map's camera would have seen it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import cv2
import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.camera import ASPECT_TOLERANCE, Camera, Intrinsics
from mapnav_ros.errors import InputError
from mapnav_ros.features.images import check_image, cropped, grey, resized
from mapnav_ros.landmark_map import LandmarkMap

if TYPE_CHECKING:
    from mapnav_ros.features.encoder import Encoder

WORKING_PIXELS = 320 * 240  # of the grey image in which corners are tracked and aligned
SAME_VIEW = 0.03  # of the image's side: lenses that differ by less give patches that match
MID_GREY = (128, 128, 128)


class Observation(NamedTuple):
    """One frame's features. Only the descriptor is always there."""

    descriptor: Floats  # (d,) of unit length
    patches: Floats | None = None  # (rows, columns, k)
    image: Image | None = None  # grey, cropped, of at most WORKING_PIXELS


class Observer:
    """Turns one camera's images of one size into observations. Threads may share one.

    The camera of the map `site` stands in for what is not known of `camera`, and the images of a
    lens that differs from it are warped into its view. `self.camera` describes the observations'
    images. If it has no intrinsics, `unmeasured_reason` may say why.
    """

    def __init__(
        self, encoder: Encoder, size: tuple[int, int], camera: Camera, site: LandmarkMap | None
    ) -> None:
        self._encoder, self.unmeasured_reason = encoder, ""
        crop = encoder.spec.crop
        outline = Intrinsics.pinhole(*size, 1.0).cropped(crop)
        scale = min(math.sqrt(WORKING_PIXELS / (outline.width * outline.height)), 1.0)
        self.working_size = (
            max(round(outline.width * scale), 1),
            max(round(outline.height * scale), 1),
        )
        self._warp: Floats | None = None
        taught = site.keyframes.camera if site and site.keyframes else Camera()
        wanted, lens = taught.intrinsics, None
        try:
            if whole := camera.intrinsics_at(*size):
                lens = whole.cropped(crop)
            elif wanted and site and site.model:
                lens = _borrowed(wanted, site.model.crop, crop, self.working_size)
        except InputError as error:
            self.unmeasured_reason = str(error)
        if lens and wanted and _differ(lens, wanted):
            self._shrunk, self._warp = _warp(lens, wanted)
            lens, self.working_size = wanted, (wanted.width, wanted.height)
        self.camera = Camera(
            lens and lens.resized(*self.working_size), camera.mount or taught.mount
        )

    def observe(self, image: Image) -> Observation:
        """Run the network on an RGB or grey image. Raises FrameError."""
        check_image(image)
        image = cropped(image, self._encoder.spec.crop)
        if self._warp is not None:
            shrunk = resized(image, self._shrunk)
            image = np.asarray(
                cv2.remap(shrunk, self._warp, None, cv2.INTER_LINEAR, borderValue=MID_GREY)  # type: ignore[call-overload]
            )
        descriptor, patches = self._encoder.extract(image, crop=False)
        return Observation(descriptor, patches, resized(grey(image), self.working_size))


def size_of(image: Image) -> tuple[int, int]:
    """Return an image's width and height. Raises FrameError."""
    check_image(image)
    return image.shape[1], image.shape[0]


def _borrowed(
    taught: Intrinsics, taught_crop: Sequence[float], crop: Sequence[float], size: tuple[int, int]
) -> Intrinsics:
    """Take an uncalibrated camera to be the map's, unless its images show that it is not."""
    stretch = size[0] * taught.height / (size[1] * taught.width)
    if tuple(crop) != tuple(taught_crop) or abs(stretch - 1) > ASPECT_TOLERANCE:
        raise InputError(
            "the camera has no calibration, and its images have other proportions or another crop "
            "than the map's; give camera_info, or set camera or field_of_view"
        )
    return taught


def _differ(lens: Intrinsics, wanted: Intrinsics) -> bool:
    shares = np.array([(x, y) for x in (0.1, 0.5, 0.9) for y in (0.1, 0.5, 0.9)])
    seen = lens.project(wanted.rays(shares * (wanted.width, wanted.height) - 0.5))
    return not np.abs((seen + 0.5) / (lens.width, lens.height) - shares).max() < SAME_VIEW


def _warp(lens: Intrinsics, wanted: Intrinsics) -> tuple[tuple[int, int], Floats]:
    """Return the size to shrink to against aliasing, and where each wanted pixel then lies."""
    scale = min(wanted.fx / lens.fx, 1.0)
    size = max(round(lens.width * scale), 1), max(round(lens.height * scale), 1)
    pixels = np.stack(np.meshgrid(np.arange(wanted.width), np.arange(wanted.height)), axis=-1)
    rays, lens = wanted.rays(pixels.astype(float)), lens.resized(*size)
    seen = lens.project(rays)
    # A polynomial folds back outside the field in which it was fitted.
    with np.errstate(all="ignore"):
        seen[~(np.einsum("...i,...i", lens.rays(seen), rays) > 1 - 1e-6)] = -10
    return size, seen.astype(np.float32)
