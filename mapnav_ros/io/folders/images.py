"""A folder of images: bare, or with a TUM or KITTI pose file."""

from __future__ import annotations

import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import InputError
from mapnav_ros.io.calibration import CALIBRATION_FILE, describe_camera, folder_camera
from mapnav_ros.io.folders.columns import MAX_SECONDS
from mapnav_ros.io.folders.listing import even_stamps, image_frames, list_entries, retime
from mapnav_ros.io.folders.trajectory import (
    PoseLines,
    is_trajectory,
    read_rows,
    read_times,
    read_trajectory,
)
from mapnav_ros.io.paths import PathResolver, natural_order
from mapnav_ros.io.source import Source, describe_stream, fingerprint
from mapnav_ros.io.sync.pose_track import poses_at
from mapnav_ros.io.tf.axes import BODY
from mapnav_ros.io.tf.convention import Setup
from mapnav_ros.io.tf.inference import accept_convention
from mapnav_ros.settings.sources import CameraSettings, SourceSettings

IMAGE_SUFFIXES = {".jpg", ".jpeg", ".png", ".pgm", ".ppm", ".pnm", ".bmp", ".tif", ".tiff"}
POSE_SUFFIXES = {".txt", ".tum", ".kitti", ".csv"}
CAMERA_FOLDERS = ("images", "rgb", "image_0", "image_2")  # the usual, TUM's and KITTI's left
STAMP_NAME = re.compile(r"\d+\.\d+|\d{18,19}", re.ASCII)  # seconds, or nanoseconds


def find_images(folder: Path) -> list[Path]:
    """Return the images of a folder, or else of its camera's subfolder, in natural order."""
    entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
    inner = {entry.name.lower(): entry for entry in entries if entry.is_dir()}
    images = _images_in(folder)
    for name in CAMERA_FOLDERS:
        # A stray picture beside the camera's folder is not the drive.
        if name in inner and len(found := _images_in(inner[name])) > len(images):
            return found
    return images or (_images_in(*inner.values()) if len(inner) == 1 else [])


def open_images(
    folder: Path,
    images: list[Path],
    settings: SourceSettings,
    camera: CameraSettings,
    teaching: bool,
    odometry: bool,
) -> Source:
    """Open a folder, given its images."""
    pose_file = _pose_file(folder, settings.pose_file, teaching) if teaching or odometry else None
    stamps = _own_stamps(folder, images)
    seen, offset = folder_camera(folder, camera), round(camera.clock_offset * 1e9)
    poses, said, letters = np.full((len(images), 4), np.nan), {"odometry": "none"}, BODY
    if pose_file is not None:
        trajectory = read_trajectory(pose_file, Setup(odom_axes=settings.odom_axes))
        if accept_convention(trajectory.convention, pose_file, teaching):
            letters, count = trajectory.convention.letters, len(trajectory.poses)
            said["odometry"] = (
                f"{pose_file.name}, {describe_stream(count, 'poses', trajectory.stamps or ())}"
            )
            said["axes"] = trajectory.convention.note
            if stamps and trajectory.stamps:  # matched by time, so one interpolation will do
                stamps, offset = [stamp + offset for stamp in stamps], 0
            stamps, poses = _match(pose_file, trajectory, stamps, len(images))
    stamps = stamps or even_stamps(folder, len(images), settings.frame_rate)
    entries = list_entries(pose_file or folder, *retime(stamps, poses, offset / 1e9), teaching)
    return Source(
        folder,
        len(entries),
        image_frames(entries, images, camera),
        fingerprint(images, entries, camera),
        camera=seen,
        odom_axes=letters,
        assumptions={"images": describe_stream(len(images), "files", stamps)}
        | said
        | describe_camera(seen, camera, CALIBRATION_FILE),
    )


def _images_in(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if file.suffix.lower() in IMAGE_SUFFIXES)
    return sorted((file for file in files if not file.name.startswith(".")), key=natural_order)


def _pose_file(folder: Path, named: str, teaching: bool) -> Path | None:
    if named:
        return PathResolver(folder).find(named) or Path(named)
    files = sorted(file for file in folder.iterdir() if file.suffix.lower() in POSE_SUFFIXES)
    if not teaching:  # the truth is for scoring, and is never taken for odometry unasked
        files = [file for file in files if "truth" not in file.name.lower()]
    found = [file for file in files if is_trajectory(file)]
    if len(found) > 1:
        lines = "".join(f"\n  --pose-file {file.name}" for file in found)
        raise InputError(f"{folder} has several pose files; choose one:{lines}")
    if teaching and not found:
        others = f". Neither format fits {', '.join(f.name for f in files[:3])}" if files else ""
        raise InputError(
            f"{folder} has images but no poses, which mapping needs; add a frames.csv, or a TUM "
            f"(8 numbers a line) or KITTI (12) pose file, or name one with --pose-file{others}"
        )
    return found[0] if found else None


def _own_stamps(folder: Path, images: list[Path]) -> list[int] | None:
    """Return the stamps of TUM's rgb.txt, of KITTI's times.txt, or in the images' names."""
    resolver = PathResolver(folder)
    if listing := resolver.find("rgb.txt"):
        names = [row[-1] for _, row in read_rows(listing)]
        stamp_of = dict(zip(map(resolver.find, names), read_times(listing), strict=True))
        if all(image in stamp_of for image in images):
            return [stamp_of[image] for image in images]
    if times := resolver.find("times.txt"):
        stamps = read_times(times)
        if len(stamps) != len(images):
            raise InputError(
                f"{times} has {len(stamps)} times for {len(images)} images; give each one"
            )
        return stamps
    if all(STAMP_NAME.fullmatch(image.stem) for image in images):
        stamps = [round(Decimal(i.stem) * (10**9 if "." in i.stem else 1)) for i in images]
        return stamps if max(stamps) <= MAX_SECONDS * 10**9 else None
    return None


def _match(
    path: Path, trajectory: PoseLines, stamps: list[int] | None, count: int
) -> tuple[list[int] | None, Floats]:
    """Give each image its pose: by time where both have stamps, else line by line."""
    if stamps and trajectory.stamps:
        poses = poses_at(stamps, trajectory.stamps, trajectory.poses)
        if np.isnan(poses[:, 0]).all():
            raise InputError(
                f"{path} starts at {trajectory.stamps[0] / 1e9:.3f} s and the images at "
                f"{stamps[0] / 1e9:.3f} s, and their stamps never meet; put both on one clock"
            )
        return stamps, poses
    if len(trajectory.poses) != count:
        raise InputError(
            f"{path} has {len(trajectory.poses)} poses for {count} images; give each image one, "
            "or use a TUM file and name the images by their stamps"
        )
    return stamps or trajectory.stamps, trajectory.poses
