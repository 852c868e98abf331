"""A route folder: frames.csv, with images or with descriptors.npy."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError
from mapnav_ros.io.calibration import CALIBRATION_FILE, describe_camera, folder_camera
from mapnav_ros.io.folders.columns import (
    geographic_fault,
    read_heights,
    read_poses,
    read_stamps,
    require_positions,
)
from mapnav_ros.io.folders.listing import even_stamps, image_frames, list_entries, retime
from mapnav_ros.io.folders.table import Table, read_table
from mapnav_ros.io.limits import MAX_DESCRIPTOR_LENGTH
from mapnav_ros.io.paged import paged
from mapnav_ros.io.paths import PathResolver
from mapnav_ros.io.source import Source, describe_stream, fingerprint
from mapnav_ros.io.tf.convention import ROS_CONVENTION, Convention, Setup
from mapnav_ros.io.tf.inference import accept_convention, flatten_drive, infer_convention
from mapnav_ros.io.tf.motion import MotionLog
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import CameraSettings, SourceSettings

logger = logging.getLogger(__name__)


def open_route(
    frames_csv: Path,
    settings: SourceSettings,
    camera: CameraSettings,
    teaching: bool,
    odometry: bool,
) -> Source:
    """Open the folder that holds this table."""
    folder, table = frames_csv.parent, read_table(frames_csv)
    count, resolver = len(table.lines), PathResolver(folder)
    timed = any(table.columns.get("t", ()))
    stamps = read_stamps(table) if timed else even_stamps(frames_csv, count, settings.frame_rate)
    poses, convention = np.full((count, 4), np.nan), ROS_CONVENTION
    if teaching or odometry:
        poses, convention = _poses(table, stamps, settings.odom_axes, teaching)
    entries = list_entries(frames_csv, *retime(stamps, poses, camera.clock_offset), teaching)
    facts = (settings.frame_rate, settings.odom_axes, camera, teaching, odometry)
    posed = sum(entry.pose is not None for entry in entries)
    said = {"odometry": f"{frames_csv.name}, {posed} poses", "axes": convention.note}
    said = {"images": describe_stream(count, "rows", stamps)} | (
        said if posed else {"odometry": "none"}
    )

    descriptor_file = resolver.find("descriptors.npy")
    if descriptor_file is None:
        images, seen = _images(table, resolver), folder_camera(folder, camera)
        return Source(
            folder,
            len(entries),
            image_frames(entries, images, camera),
            fingerprint([frames_csv, *images], *facts),
            camera=seen,
            odom_axes=convention.letters,
            assumptions=said | describe_camera(seen, camera, CALIBRATION_FILE),
        )

    rows = map_descriptors(descriptor_file, count)

    def frames() -> Iterator[Frame]:
        for row, nanoseconds, pose, jumped, height in entries:
            descriptor = descriptor_at(rows, row)
            yield Frame(nanoseconds, pose, descriptor=descriptor, jumped=jumped, height=height)

    digest = fingerprint([frames_csv, descriptor_file], *facts)
    return Source(folder, len(entries), frames, digest, has_images=False, assumptions=said)


def _poses(
    table: Table, stamps: Sequence[int], odom_axes: str, teaching: bool
) -> tuple[Floats, Convention]:
    """Return (n, 4) x, y, yaw and height, with NaN for what is unknown, and how they were read."""
    poses = np.column_stack([read_poses(table), read_heights(table)])
    whole = np.isfinite(poses[:, :3]).all(axis=1)
    if teaching:
        require_positions(table, poses)
    elif fault := geographic_fault(table, poses):
        # Not refused: the odometry of a robot that stands still looks just the same.
        logger.warning("%s. Localizing without odometry", fault)
        return poses * np.nan, ROS_CONVENTION
    elif np.isfinite(poses).any() and not whole.any():
        logger.warning("%s: odometry needs x, y and yaw. Localizing without it", table.path)
    if not whole.any():
        return poses, ROS_CONVENTION
    # A table has ROS's axes by definition. Its yaw may still be left at zero, or contradict it.
    raws = [Transform.from_pose(Pose(*pose)) for pose in poses[whole, :3].tolist()]
    setup = Setup(child_frame_id="base_link", odom_axes=odom_axes)
    convention = infer_convention(MotionLog(raws), setup)
    if not accept_convention(convention, table.path, teaching):
        return poses * np.nan, convention
    if not convention.agrees_with(ROS_CONVENTION):
        flat, _ = flatten_drive((np.array(stamps)[whole] / 1e9).tolist(), raws, setup)
        poses[whole, :3], poses[~whole] = flat[:, :3], np.nan
        poses[:, 3] *= convention.world[2, 2]
    return poses, convention


def _images(table: Table, resolver: PathResolver) -> list[Path]:
    if "image" not in table.columns:
        raise InputError(
            f"{table.path} has no column `image` and no descriptors.npy beside it; add either"
        )
    names, folder = table.columns["image"], table.path.parent
    found = [resolver.find(name) for name in names]
    if not any(found):
        raise table.fault(
            table.lines[0],
            f"the image {names[0]!r} is not there, nor is any other; paths start at {folder}",
        )
    return [path or folder / name for path, name in zip(found, names, strict=True)]


def map_descriptors(path: Path, count: int) -> Floats:
    """Map the file into memory, which allocates nothing and never unpickles."""
    cure = "save a (frames, length) array of numbers with numpy.save"
    try:
        rows = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # NumPy lets the errors of Python's own parser through
        raise InputError(
            f"{path} is not a whole .npy file of plain numbers ({str(error)[:100]}); {cure}"
        ) from None
    if rows.dtype.kind not in "fiub" or rows.ndim != 2 or not rows.shape[1]:
        raise InputError(f"{path} holds {rows.dtype} in the shape {rows.shape}; {cure}")
    if len(rows) != count:
        raise InputError(f"{path} has {len(rows)} rows for {count} frames; give each frame one")
    if rows.shape[1] > MAX_DESCRIPTOR_LENGTH:
        raise InputError(
            f"{path} has rows of {rows.shape[1]} numbers, over the limit of "
            f"{MAX_DESCRIPTOR_LENGTH}; project them to fewer"
        )
    return paged(rows)


def descriptor_at(rows: Floats, index: int) -> Floats:
    """Return a row as float32 of unit length; all NaN if it is zero or holds what is no number."""
    with np.errstate(invalid="ignore", over="ignore"):
        row = rows[index].astype(np.float64)
    largest = np.abs(row).max()
    if not 0 < largest < np.inf:
        return np.full(len(row), np.nan, np.float32)
    return unit(row / largest).astype(np.float32)
