"""What measuring a pose costs: in a frame, in mapping, and in a large map."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2

from benchmarks.features import CAMERA, ONE_THREAD, bare_backbone
from benchmarks.harness import Row, in_fresh_process, seconds
from benchmarks.towns import grown, town_map
from benchmarks.tracking import RATE, image_message
from mapnav_ros.features.encoder import DEFAULT_MODEL, open_encoder
from mapnav_ros.io.map_file import load_map, save_map
from mapnav_ros.io.messages.images import decode_image
from mapnav_ros.io.source import Source
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.pipeline.threads import limit_threads
from mapnav_ros.settings.features import FeatureSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.settings.sources import CameraSettings
from mapnav_ros.sim.drives import repeat_run, teach_run

LARGE = 20_000


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        old, small, large = (Path(folder, f"{name}.mapnav") for name in ("old", "small", "large"))
        (count, mapping, describing), megabytes = in_fresh_process(time_mapping, small)
        yield Row(
            f"mapping {count} images of 640x480, closing loops, one thread",
            f"{mapping:.1f} s",
            f"{describing:.1f} s, describing them",
            f"{mapping / describing:.2f} times",
            megabytes,
        )
        town = load_map(small)
        save_map(town_map(), old)
        size = len(save_map(grown(town, LARGE), large)) / LARGE
        yield Row("a landmark with its keyframe, on disk", f"{size / 1e3:.1f} KB")

        ((ours, before, bare), share), megabytes = in_fresh_process(time_frames, small, old)
        work = f"one frame with a measured pose, {len(town)} landmarks, one thread"
        measured = f"{ours * 1e3:.1f} ms ({share:.0%} of frames measured)"
        for name, baseline in (
            ("a frame on a version-1 map", before),
            ("the bare float backbone", bare),
        ):
            yield Row(
                work,
                measured,
                f"{baseline * 1e3:.1f} ms, {name}",
                f"{ours / baseline:.2f} times",
                megabytes,
            )
        ((ours, before, _), share), megabytes = in_fresh_process(time_frames, large, small)
        yield Row(
            f"the same with {LARGE:,} landmarks; the memory holds both maps",
            f"{ours * 1e3:.1f} ms ({share:.0%} of frames measured)",
            f"{before * 1e3:.1f} ms, with {len(town)}",
            f"{ours / before:.2f} times",
            megabytes,
        )


def time_mapping(path: Path) -> tuple[int, float, float]:
    """Map the town from JPEGs. Return the frames, and the seconds of all and of describing them."""
    limit_threads(1)
    os.environ["MAPNAV_CACHE"] = str(path.with_name("cache"))
    drive = teach_run()
    frames = [
        replace(
            frame, read_image=partial(cv2.imdecode, cv2.imencode(".jpg", frame.read_image())[1], 1)
        )
        for frame in drive.frames(CAMERA)
    ]
    source = Source(Path("town"), len(frames), partial(iter, frames), "", camera=drive.camera)
    features = FeatureSettings(), ONE_THREAD
    _, model = describe_sources([replace(source, frames=partial(iter, frames[:2]))], *features)
    start = time.perf_counter()
    save_map(
        teach([replace(source, fingerprint="a")], MapSettings(close_loops=True), *features), path
    )
    mapping, again = time.perf_counter() - start, replace(source, fingerprint="b")
    return len(frames), mapping, seconds(partial(describe_sources, [again], *features, model))


def time_frames(*paths: Path) -> tuple[list[float], float]:
    """Return the median seconds of a frame on each map and of the backbone, taken in turn.

    On the first map only frames with a measured pose count, and their share is returned too.
    """
    limit_threads(1)
    localizers = [_localizer(load_map(path)) for path in paths]
    backbone, camera = bare_backbone(DEFAULT_MODEL), CameraSettings()
    times: list[list[float]] = [[] for _ in range(len(paths) + 1)]
    for frame in repeat_run(RATE).frames(CAMERA):
        message = image_message(frame.read_image())
        for localizer, own in zip(localizers, times, strict=False):
            start = time.perf_counter()
            estimate = localizer.update_image(
                frame.stamp, decode_image(message, camera), frame.pose
            )
            if estimate.measured or own is not times[0]:
                own.append(time.perf_counter() - start)
        times[-1].append(seconds(backbone))
    return [statistics.median(each) for each in times], len(times[0]) / len(times[-1])


def _localizer(site: LandmarkMap) -> TrackedLocalizer:
    return TrackedLocalizer(site, encoder=open_encoder(site.model, FeatureSettings(), ONE_THREAD))
