"""Opening a SOURCE: one path, whose format is detected.

Each reader is imported where it is needed, so that descriptors load neither rosbags nor OpenCV.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from mapnav_ros.camera import Camera
from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.files import first_bytes, is_bag
from mapnav_ros.io.calibration import describe_camera, override_camera
from mapnav_ros.io.folders.images import find_images, open_images
from mapnav_ros.io.folders.route import open_route
from mapnav_ros.io.journal.records import MAGIC as JOURNAL_MAGIC
from mapnav_ros.io.paths import PathResolver
from mapnav_ros.io.source import Source
from mapnav_ros.settings.sources import CameraSettings, KeepSettings, SourceSettings

__all__ = ["Source", "open_source"]

# By their first bytes, not their names: FFmpeg also opens playlists, which name other things.
VIDEO_MAGICS = (b"RIFF", b"\x1a\x45\xdf\xa3", b"OggS", b"FLV", b"\0\0\x01\xba", b"\x30\x26\xb2\x75")
VIDEO_BOXES = (b"ftyp", b"moov", b"mdat", b"wide")  # MP4 and QuickTime, after a length
FORMATS = (
    "a SOURCE is a bag, a folder with frames.csv, a folder of images, a video or a mapper's journal"
)


def open_source(
    path: Path | str,
    settings: SourceSettings = SourceSettings(),
    camera: CameraSettings = CameraSettings(),
    teaching: bool = False,
    keep: KeepSettings = KeepSettings(),
    odometry: bool = True,
) -> Source:
    """Open a drive. Raises InputError.

    When `teaching`, every frame has a pose, and a bag's frames are thinned by `keep`. Otherwise
    every image gives a frame, whose pose is odometry, if there is any and `odometry` is set.
    """
    path = Path(path)
    try:
        if not path.exists():
            raise InputError(f"{path} does not exist; check the path")
        if table := _frames_table(path):
            source = open_route(table, settings, camera, teaching, odometry)
        elif is_bag(path):
            from mapnav_ros.io.bags.drive import open_bag

            source = open_bag(path, settings, camera, teaching, keep, odometry)
        elif path.is_file():
            source = _open_file(path, settings, camera, teaching)
        elif path.is_dir() and (images := find_images(path)):
            source = open_images(path, images, settings, camera, teaching, odometry)
        else:
            raise InputError(f"{path} holds no drive{_drives_within(path)}; {FORMATS}")
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None

    def retimed(clock_offset: float) -> Source:
        shifted = replace(camera, clock_offset=clock_offset)
        return open_source(path, settings, shifted, teaching, keep, odometry)

    return replace(
        source,
        clock_offset=camera.clock_offset,
        estimate_clock_offset=camera.estimate_clock_offset,
        retimed=source.retimed or retimed,
    )


def _frames_table(path: Path) -> Path | None:
    if path.is_dir():
        return PathResolver(path).find("frames.csv")
    return path if path.suffix.lower() == ".csv" else None


def _open_file(
    path: Path, settings: SourceSettings, camera: CameraSettings, teaching: bool
) -> Source:
    start = first_bytes(path)
    if start.startswith(JOURNAL_MAGIC):
        from mapnav_ros.io.journal.reader import open_journal

        return open_journal(path, settings, camera, teaching)
    if not (start.startswith(VIDEO_MAGICS) or start[4:8] in VIDEO_BOXES):
        raise InputError(f"{path} is {'not a drive' if start else 'empty'}; {FORMATS}")
    if teaching:
        raise InputError(
            f"the video {path} has no poses, which mapping needs; map from a bag or a route folder"
        )
    from mapnav_ros.io.folders.video import open_video

    video, seen = open_video(path, settings.frame_rate), override_camera(Camera(), camera)
    said = {"images": f"about {video.count} frames of video", "odometry": "none"}
    return replace(video, camera=seen, assumptions=said | describe_camera(seen, camera, "a video"))


def _drives_within(path: Path) -> str:
    tables = sorted(path.glob("*/frames.csv"))
    return f", though {tables[0].parent} does" if tables else ""
