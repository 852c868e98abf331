"""What the commands that read drives share: their flags, and opening a SOURCE by them."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mapnav_ros.cli.flags import add_settings, read_settings
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.sources import CameraSettings, KeepSettings, SourceSettings

if TYPE_CHECKING:
    from mapnav_ros.io.detect import Source


def add_reading_settings(parser: argparse.ArgumentParser, teaching: bool) -> None:
    """Add the flags for sources, cameras and the network."""
    add_settings(parser, SourceSettings)
    if teaching:
        add_settings(parser, KeepSettings)
    add_settings(parser, CameraSettings)
    add_settings(parser, FeatureSettings, common=["model"])
    add_settings(parser, RuntimeSettings)


def open_drive(path: Path, arguments: argparse.Namespace, teaching: bool, **changes: Any) -> Source:
    """Open a SOURCE as the flags say, but for `changes` to its `SourceSettings`."""
    from mapnav_ros.io.detect import open_source

    return open_source(
        path,
        replace(read_settings(arguments, SourceSettings), **changes),
        read_settings(arguments, CameraSettings),
        teaching=teaching,
        keep=read_settings(arguments, KeepSettings),
        odometry=getattr(arguments, "odometry", True),
    )


def prepare_network(arguments: argparse.Namespace) -> tuple[FeatureSettings, RuntimeSettings]:
    """Return the network's settings, having put the thread limit in force."""
    from mapnav_ros.pipeline.threads import limit_threads

    runtime = read_settings(arguments, RuntimeSettings)
    limit_threads(runtime.threads)
    return read_settings(arguments, FeatureSettings), runtime


def side_inputs(arguments: argparse.Namespace) -> list[str]:
    """Return the files that the settings name, which no output may replace."""
    return [
        read_settings(arguments, FeatureSettings).model,
        read_settings(arguments, SourceSettings).pose_file,
        read_settings(arguments, CameraSettings).camera,
    ]
