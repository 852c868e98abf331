"""What each backbone costs and recognizes, and describing a drive on all cores."""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import PIL.Image

from benchmarks.harness import SHARED, Row, in_fresh_process, median_seconds, seconds
from mapnav_ros.arrays import Floats, Image, Ints, unit
from mapnav_ros.drive import Frame
from mapnav_ros.features.backbones import BACKBONES
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.features.graph import Graph
from mapnav_ros.features.images import rgba
from mapnav_ros.features.matching import centre_patches, match_patches, vote_shift
from mapnav_ros.features.session import open_session, thread_count
from mapnav_ros.io.source import Source
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.threads import limit_threads
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

ONE_THREAD = RuntimeSettings(threads=1)
CAMERA = (640, 480)
REPEATS = 50
DRIVE_FRAMES = 600
GARDENS = SHARED / "routes" / "gardens" / "images"
PASSES = (("day_left", "day_right"), ("night_right", "day_right"), ("night_right", "day_left"))
SAME_PLACE = 2  # frames
CANDIDATES = 8  # that patches re-rank


def run() -> Iterator[Row]:
    for model in BACKBONES:
        (ours, bare), megabytes = in_fresh_process(time_extract, model)
        yield Row(
            f"{model}: descriptor and patches of a 640x480 image, one thread",
            f"{ours * 1e3:.1f} ms",
            f"{bare * 1e3:.1f} ms, its bare float backbone",
            f"{ours / bare:.2f} times",
            megabytes,
        )
        if GARDENS.is_dir():
            found, _ = in_fresh_process(recalls, model)
            yield Row(
                f"{model}: single-image recall by day, at night, at night on the other side",
                ", ".join(f"{reranked:.1f} %" for _, reranked in found) + ", re-ranked by patches",
                ", ".join(f"{alone:.1f} %" for alone, _ in found) + ", by the descriptor",
            )
    (one, every, resumed), megabytes = in_fresh_process(time_extraction)
    work, baseline = f"describe {DRIVE_FRAMES} JPEG frames", f"{one:.1f} s on one core"
    cores = thread_count(RuntimeSettings())
    for how, time in ((f"on {cores} cores", every), ("again, from the cache", resumed)):
        yield Row(
            f"{work} {how}", f"{time:.2f} s", baseline, f"{one / time:.1f} times faster", megabytes
        )


def photo(size: tuple[int, int] = CAMERA, seed: int = 0) -> Image:
    """Return a made-up RGB image. What a network costs does not depend on what it sees."""
    patches = np.random.default_rng(seed).integers(256, size=(24, 32, 3), dtype=np.uint8)
    return cv2.resize(patches, size, interpolation=cv2.INTER_CUBIC)


def read_photo(path: Path) -> Image:
    return np.asarray(PIL.Image.open(path).convert("RGB"))


def bare_backbone(model: str = "lite0") -> Callable[[], object]:
    """Return one run of a float backbone alone, on one thread."""
    graph, backbone = Graph(), BACKBONES[model]
    size = backbone.input_size(CAMERA[0] / CAMERA[1])
    image = graph.input("image", [1, *size[::-1], 4], np.uint8)
    tensors = backbone.weights.read(backbone.weights.locate())
    grid = backbone.add_layers(graph, image, tensors, quantized=False)
    graph.output("grid", grid, [1, "rows", "columns", "depth"])
    session = open_session(graph.serialize(), "the backbone", ONE_THREAD)
    return partial(session.run, None, {"image": rgba(photo(size))[None]})


def time_extract(model: str) -> list[float]:
    limit_threads(1)
    encoder = fit_encoder([photo()], FeatureSettings(model=model), ONE_THREAD)
    return median_seconds(partial(encoder.extract, photo()), bare_backbone(model), repeats=REPEATS)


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


def recalls(model: str) -> list[tuple[float, float]]:
    """Return the per cent of images that find their place: by descriptor, and after re-ranking."""
    limit_threads(1)
    paths = {name: sorted((GARDENS / name).iterdir()) for pair in PASSES for name in pair}
    teach = map(read_photo, paths["day_right"])
    encoder = fit_encoder(teach, FeatureSettings(model=model), ONE_THREAD)
    descriptors, patches = {}, {}
    for name, files in paths.items():
        features = [encoder.extract(read_photo(path)) for path in files]
        vectors, grids = map(np.array, zip(*features, strict=True))
        descriptors[name] = unit(vectors - vectors.mean(axis=0))
        patches[name] = centre_patches(grids, grids.mean(axis=0))

    def recall(places: Ints) -> float:
        return 100 * float(np.mean(np.abs(places - np.arange(len(places))) <= SAME_PLACE))

    found = []
    for seen, taught in PASSES:
        ranked = np.argsort(-descriptors[seen] @ descriptors[taught].T)[:, :CANDIDATES]
        verified = [
            max(places, key=lambda place: _score(patches[taught][place], query))
            for places, query in zip(ranked, patches[seen], strict=True)
        ]
        found.append((recall(ranked[:, 0]), recall(np.array(verified))))
    return found


def _score(reference: Floats, query: Floats) -> float:
    return vote_shift(match_patches(reference, query), query.shape).score
