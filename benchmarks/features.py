"""Describing an image against the bare backbone, and describing a drive on all cores."""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import PIL.Image

from benchmarks.harness import SHARED, Row, in_fresh_process, median_seconds, seconds
from mapnav_ros.arrays import Image, unit
from mapnav_ros.drive import Frame
from mapnav_ros.features.backbone_model import BackboneModel
from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.encoder import Encoder, fit_encoder
from mapnav_ros.features.graph import Graph
from mapnav_ros.features.images import rgba
from mapnav_ros.features.session import open_session, thread_count
from mapnav_ros.io.source import Source
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.threads import limit_threads
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

ONE_THREAD = RuntimeSettings(threads=1)
CAMERA = (640, 480)
REPEATS = 200
DRIVE_FRAMES = 600
GARDENS = SHARED / "routes" / "gardens" / "images"
VARIANTS = (("int8", 320, 240), ("float", 320, 240), ("int8", 256, 192), ("int8", 448, 336))


def run() -> Iterator[Row]:
    (ours, bare), megabytes = in_fresh_process(time_describe)
    yield Row(
        "describe a 640x480 image, one thread",
        f"{ours * 1e3:.1f} ms",
        f"{bare * 1e3:.1f} ms, the bare float backbone",
        f"{ours / bare:.2f} times",
        megabytes,
    )
    (one, every, resumed), megabytes = in_fresh_process(time_extraction)
    work, baseline = f"describe {DRIVE_FRAMES} JPEG frames", f"{one:.1f} s on one core"
    cores = thread_count(RuntimeSettings())
    for how, time in ((f"on {cores} cores", every), ("again, from the cache", resumed)):
        yield Row(
            f"{work} {how}", f"{time:.2f} s", baseline, f"{one / time:.1f} times faster", megabytes
        )
    for precision, width, height in VARIANTS if GARDENS.is_dir() else ():
        (recalls, ratio), _ = in_fresh_process(try_variant, precision, width, height)
        yield Row(
            f"{precision} at {width}x{height}: single-image recall by day, at night, at night on "
            "the other side",
            ", ".join(f"{recall:.1f} %" for recall in recalls),
            "the bare float backbone",
            f"{ratio:.2f} times",
        )


def photo(size: tuple[int, int] = CAMERA, seed: int = 0) -> Image:
    """Return a made-up RGB image. What a network costs does not depend on what it sees."""
    patches = np.random.default_rng(seed).integers(256, size=(24, 32, 3), dtype=np.uint8)
    return cv2.resize(patches, size, interpolation=cv2.INTER_CUBIC)


def read_photo(path: Path) -> Image:
    return np.asarray(PIL.Image.open(path).convert("RGB"))


def bare_backbone() -> Callable[[], object]:
    """Return one run of the float backbone alone, at 320x240 on one thread."""
    graph, backbone = Graph(), BACKBONES["lite0"]
    size = backbone.input_size(CAMERA[0] / CAMERA[1])
    image = graph.input("image", [1, *size[::-1], 4], np.uint8)
    tensors = backbone.weights.read(backbone.weights.locate())
    grid, _ = backbone.add_layers(graph, image, tensors, quantized=False)
    graph.output("grid", grid, [1, "rows", "columns", "depth"])
    session = open_session(graph.serialize(), "the backbone", ONE_THREAD)
    return partial(session.run, None, {"image": rgba(photo(size))[None]})


def time_describe() -> list[float]:
    limit_threads(1)
    encoder = fit_encoder([photo()], FeatureSettings(), ONE_THREAD)
    return median_seconds(partial(encoder.describe, photo()), bare_backbone(), repeats=REPEATS)


def time_extraction() -> list[float]:
    jpeg = cv2.imencode(".jpg", photo())[1]
    frames = [
        Frame(number, read_image=partial(cv2.imdecode, jpeg, cv2.IMREAD_COLOR))
        for number in range(DRIVE_FRAMES)
    ]

    def describe(fingerprint: str, threads: int) -> float:
        source = Source(Path("drive"), len(frames), partial(iter, frames), fingerprint)
        settings = FeatureSettings(), RuntimeSettings(threads=threads)
        cv2.setNumThreads(threads or -1)
        return seconds(partial(describe_sources, [source], *settings, model))

    with tempfile.TemporaryDirectory() as cache:
        os.environ["MAPNAV_CACHE"] = cache
        model = fit_encoder([photo()], FeatureSettings(), ONE_THREAD).spec
        return [describe("first", 1), describe("second", 0), describe("second", 0)]


def try_variant(precision: str, width: int, height: int) -> tuple[list[float], float]:
    """Return the share of centred descriptors matched within two frames, and the relative time."""
    limit_threads(1)
    passes = [
        [cv2.imread(str(path))[..., ::-1] for path in sorted((GARDENS / name).iterdir())]
        for name in ("day_right", "day_left", "night_right")
    ]
    features = FeatureSettings(input_width=width, input_height=height)
    spec = fit_encoder(passes[0], features, ONE_THREAD).spec
    encoder = Encoder(
        spec, BackboneModel(BACKBONES["lite0"], None, ONE_THREAD, precision == "int8")
    )
    described = (np.array([encoder.describe(image) for image in images]) for images in passes)
    right, left, night = (unit(each - each.mean(axis=0)) for each in described)
    recalls = [
        100 * float(np.mean(np.abs((seen @ taught.T).argmax(axis=1) - np.arange(len(seen))) <= 2))
        for seen, taught in ((left, right), (night, right), (night, left))
    ]
    ours, bare = median_seconds(partial(encoder.describe, photo()), bare_backbone(), repeats=50)
    return recalls, ours / bare
