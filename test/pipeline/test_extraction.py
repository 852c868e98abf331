"""Describing whole drives: order, dropped frames, memory, and resuming."""

import os
import threading
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import pytest

from mapnav_ros.cache import cache_folder
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError, InputError, ModelError
from mapnav_ros.features.encoder import open_encoder
from mapnav_ros.features.session import thread_count
from mapnav_ros.io.source import Source
from mapnav_ros.pipeline import spool
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pose import Pose
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support.networks import scene, write_echo

IMAGES = [scene(seed, (64, 48)) for seed in range(12)]
BLACK = np.zeros_like(IMAGES[0])
PLAIN, RUNTIME = FeatureSettings(), RuntimeSettings()


@pytest.fixture
def echo(tmp_path, monkeypatch):
    """Settings for a quick network, with an empty cache."""
    monkeypatch.setenv("MAPNAV_CACHE", str(tmp_path / "cache"))
    return FeatureSettings(model=write_echo(tmp_path / "echo.onnx", [1, 32, 32, 3], np.uint8))


def source_of(items, name="drive", jumps=(), read=None):
    """Each item is an image, a descriptor, or the exception that reading raises."""

    def image(number):
        if read is not None:
            read.append(number)
        if isinstance(items[number], BaseException):
            raise items[number]
        return items[number]

    ready = any(np.ndim(item) == 1 for item in items[:1])

    def frames():
        for n, item in enumerate(items):
            view = {"descriptor": item} if ready else {"read_image": partial(image, n)}
            yield Frame(n * 10**9, Pose(n, 0), jumped=n in jumps, **view)

    return Source(Path(name), len(items), frames, name, has_images=not ready)


def test_sources_share_one_fitted_model_and_keep_their_order():
    sources = [source_of(IMAGES[:7], "first"), source_of(IMAGES[7:], "second")]
    drives, model = describe_sources(sources, PLAIN, RUNTIME)
    encoder = open_encoder(model, PLAIN, RUNTIME)
    assert [(drive.name, len(drive)) for drive in drives] == [("first", 7), ("second", 5)]
    found = np.vstack([drive.descriptors for drive in drives])
    np.testing.assert_allclose(found, [encoder.describe(image) for image in IMAGES], atol=1e-6)
    picture = cv2.imdecode(np.frombuffer(drives[1].pictures[-1], np.uint8), cv2.IMREAD_COLOR)
    assert np.abs(picture[..., ::-1] - IMAGES[-1].astype(int)).mean() < 20


def test_teaching_drops_unusable_frames_but_not_their_jump(echo, caplog):
    items = [BLACK, IMAGES[0], FrameError("corrupt", "half a JPEG"), BLACK, *IMAGES[1:3]]
    (drive,), _ = describe_sources([source_of(items, jumps=[2])], echo, RUNTIME)
    assert drive.stamps.tolist() == drive.poses[:, 0].tolist() == [1, 4, 5]
    assert (drive.jumps.tolist(), len(drive.pictures)) == ([False, True, False], 3)
    assert "drive: dropped 3 of 6 frames (2 blank, 1 corrupt)" in caplog.text


def test_repeating_keeps_a_row_for_every_frame(echo):
    _, model = describe_sources([source_of(IMAGES[:1])], echo, RUNTIME)
    sources = [source_of([BLACK, IMAGES[0], BLACK], "dim", jumps=[0]), source_of([BLACK], "dark")]
    (dim, dark), _ = describe_sources(sources, echo, RUNTIME, model, teaching=False)
    assert np.isnan(dim.descriptors).mean(axis=1).tolist() == [1, 0, 1]
    assert (dim.jumps.tolist(), dim.pictures) == ([True, False, False], ())
    assert dark.descriptors.shape == (1, 32 * 32 * 3) and np.isnan(dark.descriptors).all()


def test_a_drive_with_nothing_usable_is_refused_with_the_reason(echo):
    with pytest.raises(InputError, match="drive has no frame that can be used: the image is black"):
        describe_sources([source_of([BLACK] * 3)], echo, RUNTIME)


def test_ready_descriptors_are_scaled_and_bad_rows_left_out():
    source = source_of(np.array([[np.nan, 1], [3, 4], [0, 0], [0, 2e30]], np.float32))
    (taught,), model = describe_sources([source], PLAIN, RUNTIME)
    np.testing.assert_allclose(taught.descriptors, [[0.6, 0.8], [0, 1]])
    assert (model, taught.pictures, taught.descriptors.dtype) == (None, (), np.float32)
    (repeated,), _ = describe_sources([source], PLAIN, RUNTIME, teaching=False)
    assert np.isnan(repeated.descriptors).all(axis=1).tolist() == [True, False, True, False]


def test_drives_that_cannot_be_compared_are_refused():
    narrow, wide = source_of(np.ones((3, 4)), "narrow"), source_of(np.ones((3, 8)), "wide")
    with pytest.raises(ModelError, match="wide has descriptors of 8 numbers, but narrow has 4"):
        describe_sources([narrow, wide], PLAIN, RUNTIME)
    with pytest.raises(ModelError, match="narrow holds ready descriptors"):
        describe_sources([source_of(IMAGES), narrow], PLAIN, RUNTIME)


def test_a_long_drive_is_never_held_in_memory(echo, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 1 << 18)
    frames = (Frame(n, read_image=IMAGES[n % 12].copy().view) for n in range(1000))
    source = Source(Path("long"), 1000, lambda: frames, "long")
    _, model = describe_sources([source_of(IMAGES)], echo, RUNTIME)
    tracemalloc.start()
    try:
        (drive,), _ = describe_sources([source], echo, RuntimeSettings(threads=2), model)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < drive.descriptors.nbytes / 4
    np.testing.assert_array_equal(drive.descriptors[12:], drive.descriptors[:-12])
    assert drive.pictures[12:] == drive.pictures[:-12]


@pytest.mark.parametrize("limit", [1, 2])
def test_as_many_frames_as_threads_are_worked_on_at_once(echo, limit):
    count, workers = thread_count(RuntimeSettings(threads=limit)), set()
    together = threading.Barrier(count, timeout=60)

    def read():
        workers.add(threading.get_ident())
        together.wait()
        return IMAGES[0]

    frames = [Frame(n, read_image=read) for n in range(8)]
    source = Source(Path("drive"), 8, partial(iter, frames), "drive")
    describe_sources([source], echo, RuntimeSettings(threads=limit))
    assert len(workers) == count


def test_an_interrupted_run_resumes_where_it_stopped(echo):
    with pytest.raises(KeyboardInterrupt):
        describe_sources([source_of([*IMAGES[:9], KeyboardInterrupt()])], echo, RUNTIME)
    (log,) = cache_folder("descriptors").iterdir()
    os.truncate(log, log.stat().st_size - 5)  # as a kill in mid-write leaves it
    (resumed,), _ = describe_sources([source_of(IMAGES, read=(read := []))], echo, RUNTIME)
    assert sorted(read) == [8, 9, 10, 11]
    (fresh,), _ = describe_sources([source_of(IMAGES, "fresh")], echo, RUNTIME)
    np.testing.assert_array_equal(resumed.descriptors, fresh.descriptors)
    assert list(resumed.pictures) == list(fresh.pictures)


def test_nothing_is_reused_once_the_source_crop_or_model_changes(echo, tmp_path):
    source = source_of(IMAGES, read=(read := []))
    other = write_echo(tmp_path / "echo.onnx.new", [1, 32, 32, 3], np.uint8, gain=2)
    for drive, features, expected in (
        (source, echo, 12),
        (source, echo, 0),
        (replace(source, fingerprint="edited"), echo, 12),
        (source, replace(echo, crop_top=0.1), 12),
        (source, replace(echo, model=other), 12),
    ):
        read.clear()
        describe_sources([drive], features, RUNTIME)
        assert len(read) == expected


def test_it_works_where_no_cache_can_be_made(tmp_path, monkeypatch):
    (tmp_path / "home").write_text("not a folder")
    monkeypatch.setenv("MAPNAV_CACHE", str(tmp_path / "home" / "cache"))
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 1000)
    (drive,), _ = describe_sources([source_of(IMAGES[:3])], PLAIN, RUNTIME)
    np.testing.assert_allclose(np.linalg.norm(drive.descriptors, axis=1), [1] * 3, atol=1e-5)
