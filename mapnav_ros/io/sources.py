"""Opening a SOURCE: one path, whose format is detected."""

from __future__ import annotations

from pathlib import Path

from mapnav_ros.errors import InputError
from mapnav_ros.io.folders.image_paths import Finder
from mapnav_ros.io.folders.route import open_route
from mapnav_ros.io.journal_format import MAGIC as JOURNAL_MAGIC
from mapnav_ros.io.source import Source
from mapnav_ros.settings.sources import CameraSettings, KeepSettings, SourceSettings

__all__ = ["Source", "open_source"]

DEFAULT_SOURCE, DEFAULT_CAMERA, DEFAULT_KEEP = SourceSettings(), CameraSettings(), KeepSettings()


def open_source(
    path: Path | str,
    settings: SourceSettings = DEFAULT_SOURCE,
    camera: CameraSettings = DEFAULT_CAMERA,
    teaching: bool = False,
    keep: KeepSettings = DEFAULT_KEEP,
    odometry: bool = True,
) -> Source:
    """Open a drive. Raises InputError."""
    path = Path(path)
    if path.is_dir() and (table := Finder(path).find("frames.csv")):
        return open_route(table, settings, camera, teaching, odometry)
    if path.is_file() and path.open("rb").read(8) == JOURNAL_MAGIC:
        from mapnav_ros.io.journal_source import open_journal

        return open_journal(path)
    raise InputError(f"{path} is not a drive")
