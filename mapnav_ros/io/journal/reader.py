"""A mapper's journal, read as a teach drive."""

import logging
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.camera import Camera, Mount
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError
from mapnav_ros.io.calibration import describe_camera, override_camera
from mapnav_ros.io.folders.listing import retime
from mapnav_ros.io.image_files import decode_packed
from mapnav_ros.io.journal.records import PREAMBLE, JournalError, Record, read_records
from mapnav_ros.io.source import Source, describe_stream, fingerprint
from mapnav_ros.io.tf.convention import ROS_CONVENTION, Convention, Setup
from mapnav_ros.io.tf.inference import accept_convention, flatten_drive
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import AUTO, CameraSettings, OdometrySettings

REST_PERIODS = 3

logger = logging.getLogger(__name__)


def open_journal(
    path: Path,
    settings: OdometrySettings = OdometrySettings(),
    camera: CameraSettings = CameraSettings(),
    teaching: bool = True,
) -> Source:
    """Open the frames that the journal holds now. A mapper may go on writing to it."""
    with path.open("rb") as file:
        records = list(read_records(file))
    if not records:
        raise JournalError(f"the journal {path} holds no frames; drive with the mapper running")
    whole = len(PREAMBLE) + sum(record.length for record in records)
    if damaged := records[-1].start + records[-1].size - whole:
        logger.warning("%s: %d damaged bytes were passed over", path, damaged)

    given = override_camera(Camera(), camera)
    poses, setup, convention = _read_poses(path, records, settings.odom_axes, given.mount, teaching)
    lens = _last_lens(path, records)
    seen = override_camera(
        replace(lens, mount=convention.mount(setup)), camera, records[-1].notes.rectified
    )
    own_stamps = [record.nanoseconds for record in records]
    stamps, poses = _retime(own_stamps, poses, camera.clock_offset)

    def frames() -> Iterator[Frame]:
        jumped = False
        for record, stamp, (x, y, yaw, z) in zip(records, stamps, poses.tolist(), strict=True):
            jumped |= record.jumped
            pose = Pose(x, y, yaw) if math.isfinite(x) else None
            if pose or not teaching:
                read_image = partial(_read_image, path, record)
                yield Frame(stamp, pose, read_image, jumped=jumped, height=z if pose else 0.0)
                jumped = False

    said = {
        "images": describe_stream(len(records), "frames kept", own_stamps),
        "odometry": "as the mapper was given it",
        "axes": convention.note,
    }
    return Source(
        path,
        len(records),
        frames,
        fingerprint([], records, camera.clock_offset),
        from_odometry=any(record.from_odometry for record in records),
        frame_id=records[0].frame_id,
        camera=seen,
        odom_axes=convention.letters,
        assumptions=said | describe_camera(seen, camera, "the journal", "the journal"),
    )


def _read_poses(
    path: Path, records: list[Record], odom_axes: str, mount: Mount | None, teaching: bool
) -> tuple[Floats, Setup, Convention]:
    """Return (n, 4) x, y, yaw and height, and the last setup and convention.

    The mapper had to read each pose before it had seen the motion, so they are all read again.
    """
    parts = []
    for _, group in groupby(records, lambda one: (one.raw is None, *one.notes.setup[:2])):
        same = list(group)
        setup = same[-1].notes.setup  # TF may have come after the first frames
        setup = setup._replace(mount=mount or setup.mount)
        setup = setup._replace(odom_axes=setup.odom_axes if odom_axes == AUTO else odom_axes)
        if same[0].raw is None and odom_axes == AUTO:  # version 1 kept only the pose on the ground
            parts.append(np.array([(*record.pose, 0.0) for record in same]))
            convention = ROS_CONVENTION
            continue
        raws = [record.raw or Transform.from_pose(record.pose) for record in same]
        poses, convention = flatten_drive([one.nanoseconds / 1e9 for one in same], raws, setup)
        parts.append(poses if accept_convention(convention, path, teaching) else poses * np.nan)
    return np.concatenate(parts), setup, convention


def _retime(stamps: list[int], poses: Floats, offset: float) -> tuple[Sequence[int], Floats]:
    """Retime frames that were thinned: in a long gap, the robot rested until its last moment."""
    gaps = np.diff(stamps)
    period = int(np.median(gaps)) if len(gaps) else 0
    rests = np.flatnonzero(gaps > REST_PERIODS * period)
    starts = [stamps[rest + 1] - period for rest in rests]
    shifted, poses = retime([*stamps, *starts], np.vstack([poses, poses[rests]]), offset)
    return shifted[: len(stamps)], poses[: len(stamps)]


def _last_lens(path: Path, records: list[Record]) -> Camera:
    """Return the last calibration. The first frames may have come before any CameraInfo."""
    noted = (Camera(one.notes.intrinsics, None, one.notes.field_of_view) for one in records)
    lenses = [lens for lens, _ in groupby(lens for lens in noted if lens != Camera())]
    if len(lenses) > 1:
        logger.warning("%s: the calibration changed during the drive; the last one is used", path)
    return lenses[-1] if lenses else Camera()


def _read_image(path: Path, record: Record) -> Image:
    try:
        with path.open("rb") as file:
            file.seek(record.start)
            jpeg = file.read(record.size)
    except OSError as error:
        raise FrameError("unreadable", f"cannot read {path}: {error.strerror}") from None
    if zlib.crc32(jpeg) != record.checksum:
        raise FrameError("corrupt", f"{path}: the image at byte {record.start} is damaged")
    return decode_packed(jpeg, CameraSettings())  # the camera's settings were applied on the way in
