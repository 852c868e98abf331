"""The keyframes of a map as facts and arrays, and what must hold between them."""

import dataclasses
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.errors import InputError
from mapnav_ros.io.maps.container import Arrays
from mapnav_ros.io.paged import Blobs
from mapnav_ros.landmark_map import Keyframes

MAX_SIDE, MAX_CELLS = 4096, 16_384  # of an image in pixels, and of a grid
GREY_FRAME = b"\xff\xc0\x00\x0b\x08"  # starts a grey baseline JPEG's height and width


def flatten_keyframes(keyframes: Keyframes) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the facts and the arrays."""
    images = Blobs.of(keyframes.images)
    cameras = [
        {"intrinsics": each.intrinsics and dataclasses.asdict(each.intrinsics), "mount": each.mount}
        for each in keyframes.cameras
    ]
    return {"cameras": cameras, "unmeasured_reason": keyframes.unmeasured_reason}, {
        "patches": keyframes.patches,
        "patch_mean": keyframes.mean,
        "cell_centres": keyframes.cell_centres,
        "camera_ids": keyframes.camera_ids,
        "image_sizes": images.sizes,
        "images": images.content,
        "corners": keyframes.corners,
        "inverse_depths": keyframes.inverse_depths,
    }


def assemble_keyframes(facts: Mapping[str, Any], arrays: Arrays) -> Keyframes:
    """Put keyframes together from arrays of the right shapes. Raises ValueError or TypeError."""
    keyframes = Keyframes(
        patches=arrays["patches"],
        mean=arrays["patch_mean"],
        cell_centres=arrays["cell_centres"],
        cameras=tuple(map(_camera, facts["cameras"])),
        camera_ids=arrays["camera_ids"],
        images=Blobs(arrays["images"], arrays["image_sizes"]),
        corners=arrays["corners"],
        inverse_depths=arrays["inverse_depths"],
        unmeasured_reason=str(facts["unmeasured_reason"]),
    )
    count, rows, columns, width = keyframes.patches.shape
    if count != len(arrays["poses"]) or not 0 < width <= arrays["projection"].shape[1]:
        raise ValueError("impossible count or width of patches")
    if not 0 < rows * columns == keyframes.corners.shape[1] <= MAX_CELLS:
        raise ValueError("impossible grid of patches")
    if not 0 <= keyframes.camera_ids.min() <= keyframes.camera_ids.max() < len(keyframes.cameras):
        raise ValueError("impossible value in camera_ids")
    for landmark in range(count):
        _check_depths(keyframes, landmark)
    return keyframes


def _camera(facts: Mapping[str, Any]) -> Camera:
    lens, mount = facts["intrinsics"], facts["mount"] and Mount(*map(float, facts["mount"]))
    try:
        lens = lens and Intrinsics(**{**lens, "distortion": tuple(lens["distortion"])})
    except InputError as error:
        raise ValueError(str(error)) from None
    if lens and not all(
        type(side) is int and side <= MAX_SIDE for side in (lens.width, lens.height)
    ):
        raise ValueError("impossible image size")
    if mount and not np.isfinite(mount).all():
        raise ValueError("impossible mount")
    return Camera(lens or None, mount or None)


def _check_depths(keyframes: Keyframes, landmark: int) -> None:
    """A landmark with depths needs a lens, and a JPEG of that lens's size."""
    if keyframes.inverse_depths[landmark].any():
        lens, jpeg = (
            keyframes.cameras[keyframes.camera_ids[landmark]].intrinsics,
            keyframes.images[landmark],
        )
        start = jpeg.find(GREY_FRAME[:2]) if lens else -1
        if not lens or not jpeg.startswith(
            GREY_FRAME + struct.pack(">2H", lens.height, lens.width), start
        ):
            raise ValueError(f"impossible image of landmark {landmark}")
