"""What the map keeps of each landmark for matching: its patches, its image and its depths."""

import logging
from collections.abc import Sequence

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.features.images import decode_grey, encode_grey
from mapnav_ros.features.matching import centre_patches, quantize_patches
from mapnav_ros.landmark_map import FEWEST_POINTS, Keyframes
from mapnav_ros.mapping.frames import Frames
from mapnav_ros.multiview.keyframe import Keyframe
from mapnav_ros.multiview.structure import find_structure

logger = logging.getLogger(__name__)

IMAGE_BYTES = 13_000  # of a landmark's JPEG, at most
QUALITIES = (70, 50, 30, 15, 5)
MEAN_SAMPLE = 256  # frames of a drive from which each cell's mean is taken
OWN_MEAN_LENGTH = 6.0  # landmark spacings of driving after which a cell's mean is half believed
FEWEST_MEASURABLE = 0.3  # of a drive's landmarks; below it, those that pass do so by chance
NO_CALIBRATION = "the camera has no calibration; give camera_info, or set camera or field_of_view"
NO_DEPTHS = (
    "the images do not move as the poses say, so no depth was found; check the calibration, the "
    "mount and the clocks with `mapnav check`"
)


def gather_keyframes(frames: Frames, rows: Ints, spacing: float) -> Keyframes | None:
    """Return the keyframes of the landmarks in `rows`, or none if they have no patch features."""
    if not have_patches(frames):
        return None
    old = frames.base and frames.base.keyframes
    parts = [old] if old else []
    for index, drive in enumerate(frames.drives):
        own = rows[frames.drive_of(rows) == index] - frames.starts[index]
        if len(own):
            mean = cell_means(drive, spacing, parts[0].mean if parts else None)
            parts.append(_pack(drive, own, mean, spacing))
    return _join(parts)


def have_patches(frames: Frames) -> bool:
    """Tell whether every drive has patch features, and the map being extended too."""
    drives = all(drive.patches is not None for drive in frames.drives)
    return drives and not (frames.base and frames.base.keyframes is None)


def cell_means(drive: Drive, spacing: float, prior: Floats | None = None) -> Floats:
    """Return each cell's mean over the ground driven. A short drive leans on `prior`."""
    assert drive.patches is not None
    steps = np.hypot(*np.diff(drive.positions, axis=0, prepend=drive.positions[:1]).T)
    progress = np.cumsum(np.minimum(steps, spacing))
    sample = np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], MEAN_SAMPLE)))
    mean = drive.patches[sample].mean(axis=0, dtype=np.float32)
    own = float(progress[-1] / (progress[-1] + OWN_MEAN_LENGTH * spacing))
    return own * mean + (1 - own) * (mean.mean(axis=(0, 1)) if prior is None else prior)


def make_keyframe(drive: Drive, frame: int, mean: Floats, spacing: float) -> Keyframe:
    """Return any frame of a drive as a keyframe, with depths if the drive allows."""
    assert drive.patches is not None and drive.cell_centres is not None
    patches, shape = centre_patches(drive.patches[frame], mean), (mean[..., 0].size, 2)
    jpeg = drive.images[frame] if len(drive.images) else b""
    if jpeg and drive.camera.intrinsics:
        corners, depths = find_structure(drive, frame, spacing)
    else:
        corners, depths = np.zeros(shape, int), np.zeros(shape)
    return Keyframe(
        drive.poses[frame], patches, drive.cell_centres, drive.camera, jpeg, corners, depths
    )


def _pack(drive: Drive, frames: Ints, mean: Floats, spacing: float) -> Keyframes:
    assert drive.cell_centres is not None
    patches = np.empty((len(frames), *mean.shape), np.int8)
    corners = np.empty((len(frames), mean[..., 0].size, 2), np.int16)
    depths, images = np.empty(corners.shape, np.float16), []
    for row, frame in enumerate(frames.tolist()):
        keyframe = make_keyframe(drive, frame, mean, spacing)
        patches[row], corners[row] = quantize_patches(keyframe.patches), keyframe.corners
        depths[row] = keyframe.inverse_depths
        images.append(keyframe.jpeg and _shrink(keyframe.jpeg))
    reason = ""
    if (np.count_nonzero(depths[..., 1], axis=1) >= FEWEST_POINTS).mean() < FEWEST_MEASURABLE:
        depths[:] = 0
        reason = drive.unmeasured_reason or (
            NO_DEPTHS if drive.camera.intrinsics else NO_CALIBRATION
        )
        logger.warning("%s: places can be recognized, but no pose measured: %s", drive.name, reason)
    ids = np.zeros(len(frames), np.int64)
    return Keyframes(
        patches, mean, drive.cell_centres, (drive.camera,), ids, images, corners, depths, reason
    )


def _shrink(jpeg: bytes) -> bytes:
    image = decode_grey(jpeg)
    for quality in QUALITIES:
        if len(jpeg := encode_grey(image, quality)) <= IMAGE_BYTES:
            break
    return jpeg


def _join(parts: Sequence[Keyframes]) -> Keyframes:
    if len(parts) == 1:
        return parts[0]
    cameras = list(dict.fromkeys(camera for part in parts for camera in part.cameras))
    ids = [
        np.array([cameras.index(each) for each in part.cameras])[part.camera_ids] for part in parts
    ]
    return Keyframes(
        patches=np.concatenate([part.patches for part in parts]),
        mean=parts[0].mean,
        cell_centres=parts[0].cell_centres,
        cameras=tuple(cameras),
        camera_ids=np.concatenate(ids),
        images=[image for part in parts for image in part.images],
        corners=np.concatenate([part.corners for part in parts]),
        inverse_depths=np.concatenate([part.inverse_depths for part in parts]),
        unmeasured_reason=next(
            (part.unmeasured_reason for part in parts if part.unmeasured_reason), ""
        ),
    )
