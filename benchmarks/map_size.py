"""Bytes a landmark in the map file, and the recall that rounding the descriptors costs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.harness import SHARED, Row
from mapnav_ros.arrays import unit
from mapnav_ros.drive import Drive
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.map_file import decode_map, encode_map
from mapnav_ros.io.truth import read_truth
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.repeat import ESTIMATORS, describe_repeat, follow
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.localization import LocalizerSettings
from mapnav_ros.settings.mapping import MapSettings

ROUTES = SHARED / "routes"
LANDMARKS = 415
PAPER_BYTES = 4096 * 4
SETTINGS = FeatureSettings(), RuntimeSettings()


def run() -> Iterator[Row]:
    random, count = np.random.default_rng(0), 3 * LANDMARKS
    poses = np.column_stack([np.arange(count), np.zeros((count, 2))])
    descriptors = unit(random.standard_normal((count, 4096), np.float32))
    drive = Drive("random", np.arange(float(count)), poses, descriptors, np.zeros(count, bool))
    yield size_row("4,096 random numbers", build_map([drive], MapSettings(landmarks=LANDMARKS)))
    if not ROUTES.is_dir():
        return
    _, kitti = taught("kitti/teach", MapSettings(landmarks=LANDMARKS, alpha=12))
    yield size_row("KITTI, descriptors alone", replace(kitti, pictures=(), keyframes=None))
    yield size_row("the same with thumbnails and keyframes", kitti)

    teach, gardens = taught("gardens/teach", MapSettings(landmarks=67, alpha=6))
    gardens = replace(gardens, keyframes=None)
    stored = decode_map(encode_map(gardens))
    whole = teach.descriptors[np.searchsorted(teach.stamps, gardens.stamps)] - gardens.views.mean
    unrounded = replace(gardens, views=replace(gardens.views, descriptors=whole))
    for method in ("top1", "tracked"):
        ours, theirs = (recall(each, method, "gardens/night") for each in (stored, unrounded))
        work = f"recall of `{method}` on gardens/night from the stored map, camera only"
        yield Row(work, f"{ours:.1f} %", f"{theirs:.1f} %, float32", f"{ours - theirs:+.1f} points")


def size_row(what: str, site: LandmarkMap) -> Row:
    size = len(encode_map(site)) / len(site)
    return Row(
        f"map file, {len(site)} landmarks: {what}",
        f"{size:,.0f} bytes a landmark",
        f"{PAPER_BYTES:,} bytes, 4,096 float32",
        f"{size / PAPER_BYTES:.2f} times",
    )


def taught(name: str, settings: MapSettings) -> tuple[Drive, LandmarkMap]:
    drives, model = describe_sources([open_source(ROUTES / name, teaching=True)], *SETTINGS)
    return drives[0], build_map(drives, settings, model)


def recall(site: LandmarkMap, method: str, name: str) -> float:
    drive = describe_repeat(site, open_source(ROUTES / name), *SETTINGS)
    estimates = follow(site, ESTIMATORS[method](site, LocalizerSettings()), drive, False)
    found = np.array([estimate.pose[:2] for estimate in estimates])
    errors = np.linalg.norm(found - read_truth(ROUTES / name, drive.stamps).poses[:, :2], axis=1)
    return 100 * float(np.mean(errors <= 3))
