"""The map file: what is stored comes back, and whatever else is refused with the reason."""

import hashlib
import io
import json
import os
import pickle
import signal
import subprocess
import sys
import tracemalloc
import zlib
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from mapnav_ros.arrays import unit
from mapnav_ros.errors import MapFileError, PlanningError
from mapnav_ros.estimate import State
from mapnav_ros.features.encoder import open_encoder
from mapnav_ros.io.atomic import write_atomically
from mapnav_ros.io.map_file import decode_map, encode_map, load_map, save_map
from mapnav_ros.io.maps import container
from mapnav_ros.io.maps.container import PREAMBLE
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose
from mapnav_ros.quantization import dequantize, quantize
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.planning import PlannerSettings
from mapnav_ros.sim.drives import repeat_run
from support.recordings import mutations
from support.tracks import drive_along, mapped, poses_through

VERSION_1 = Path(__file__).parent / "data" / "version1.mapnav"


@pytest.fixture(scope="module")
def small():
    return mapped(poses_through((0, 0), (10, 0), (10, 8)), landmarks=8, alpha=6.0)


def sealed(header, body, version=1):
    """A file with a right checksum, whatever it holds."""
    size = PREAMBLE.size + len(header) + len(body) + 32
    data = PREAMBLE.pack(container.MAGIC, version, len(header), size) + header + body
    return data + hashlib.sha256(data).digest()


def opened(data):
    end = PREAMBLE.size + PREAMBLE.unpack_from(data)[2]
    return data[PREAMBLE.size : end], data[end:-32]


def test_a_version_1_map_opens_whole_and_still_localizes():
    town = load_map(VERSION_1)
    assert (len(town), len(town.edges), len(town.edges.curves)) == (36, 37, 208)
    assert town.poses[7] == pytest.approx([24.6157603, -0.0457125, 0.0217548], abs=1e-6)
    assert (town.edges.lengths.sum(), town.edges.seen.sum()) == pytest.approx((113.634111, 37))
    assert (town.views.descriptors.shape, np.abs(town.views.descriptors.astype(int)).sum()) == (
        (43, 3584),
        330805,
    )
    assert (town.alpha, town.frame_id, town.flow.arcs) == (12.0, "map", 11942)
    assert (town.closures.tolist(), town.drives[0].frames) == ([[2, 2], [23, 23]], 299)
    assert sum(map(len, town.pictures)) == 139734
    run = repeat_run()
    encoder = open_encoder(town.model, FeatureSettings(), RuntimeSettings(threads=1))
    localizer = TrackedLocalizer(town)
    for frame in list(run.frames())[:45]:
        estimate = localizer.update(frame.stamp, encoder.describe(frame.read_image()), frame.pose)
    assert estimate.state is State.TRACKING
    assert estimate.pose.distance_to(Pose(*run.truth[44])) < 2


def test_every_field_comes_back():
    town = load_map(VERSION_1)
    np.testing.assert_equal(asdict(decode_map(encode_map(town))), asdict(town))


def test_a_fresh_map_comes_back_exactly(small, tmp_path):
    utm = replace(small, poses=small.poses + np.array([620_056.123456, 5_735_980.654321, 0]))
    data = save_map(utm, tmp_path / "new" / "site.mapnav")
    assert data == (tmp_path / "new" / "site.mapnav").read_bytes()
    np.testing.assert_equal(asdict(load_map(tmp_path / "new" / "site.mapnav")), asdict(utm))


def test_a_landmark_of_4096_numbers_takes_under_2_kb():
    poses = poses_through((0, 0), (830, 0), step=1.0)
    descriptors = unit(np.random.default_rng(0).standard_normal((len(poses), 4096), np.float32))
    built = mapped(drive_along(poses, descriptors=descriptors), landmarks=415)
    assert len(encode_map(built)) / len(built) < 2000


@pytest.mark.parametrize("width", [64, 3584, 8448])
def test_rounding_keeps_the_direction(width):
    descriptors = np.random.default_rng(0).standard_normal((5, width), np.float32)
    descriptors[0, 1:] /= 1000  # sparse
    kept = (dequantize(quantize(descriptors, np.zeros(width))) * unit(descriptors)).sum(axis=1)
    assert kept.min() > 0.97


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda data: b"", "empty"),
        (lambda data: data[:10], "truncated"),
        (lambda data: data[:-1], "truncated"),
        (lambda data: data + b"\n", "altered"),
        (lambda data: data[:-50] + bytes([data[-50] ^ 1]) + data[-49:], "altered"),
        (lambda data: pickle.dumps(os.system), "not a mapnav map"),
        (lambda data: sealed(*opened(data), version=3), "version 3.*upgrade"),
        (lambda data: sealed(b"[" * 100_000, b""), "malformed"),
        (lambda data: sealed(opened(data)[0].replace(b"<f8", b"|O8"), opened(data)[1]), "type"),
    ],
)
def test_a_bad_file_is_refused_with_the_reason(small, tmp_path, damage, reason):
    (tmp_path / "bad.mapnav").write_bytes(damage(encode_map(small)))
    with pytest.raises(MapFileError, match=f"bad.mapnav.*{reason}"):
        load_map(tmp_path / "bad.mapnav")


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(MapFileError, match=path.name):
            load_map(path)


@pytest.mark.parametrize(
    ("shape", "content", "reason"),
    [([1 << 40], 10, "limit"), ([1 << 31], 10, "size"), ([100], 50_000_000, "size")],
)
def test_sizes_are_checked_before_memory_is_taken(shape, content, reason):
    blob = zlib.compress(bytes(content))
    entry = {"name": "poses", "dtype": "|u1", "shape": shape, "bytes": len(blob)}
    data = sealed(json.dumps({"facts": {}, "arrays": [entry]}).encode(), blob)
    tracemalloc.start()
    try:
        with pytest.raises(MapFileError, match=reason):
            decode_map(data)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_an_oversized_file_is_not_read(tmp_path):
    with (tmp_path / "huge.mapnav").open("wb") as file:
        file.write(container.MAGIC)
        file.truncate(container.MAX_FILE_BYTES + 1)
    with pytest.raises(MapFileError, match="limit of 2 GiB"):
        load_map(tmp_path / "huge.mapnav")


def test_every_mutation_of_the_bytes_is_refused(small):
    data = encode_map(small)
    for mutant in set(map(bytes, mutations(data, 400))) - {data}:
        with pytest.raises(MapFileError):
            decode_map(mutant)


def test_mutations_under_a_right_checksum_are_refused_or_usable(small):
    header, body = opened(encode_map(small))
    files = [sealed(bytes(mutant), body) for mutant in mutations(header, 600)]
    files += [sealed(header, bytes(mutant)) for mutant in mutations(body, 200)]
    facts, arrays = container.unpack(io.BytesIO(encode_map(small)))
    random = np.random.default_rng(0)
    for name in random.choice([name for name in arrays if arrays[name].size], 200):
        changed = arrays[name].copy()
        extreme = random.choice(
            [-1, 0, 3, 100, *([np.nan, 1e8] if changed.dtype.kind == "f" else [])]
        )
        changed.flat[random.integers(changed.size)] = np.array(extreme).astype(changed.dtype)
        files.append(container.pack(facts, {**arrays, name: changed}))

    usable = []
    for data in files:
        try:
            usable.append(decode_map(data))
        except MapFileError:
            continue
    assert 0 < len(usable) < len(files) / 2
    descriptors = drive_along(poses_through((0, 0), (3, 0), step=1.0)).descriptors
    for each in usable:
        localizer = TrackedLocalizer(each)
        for stamp, descriptor in enumerate(descriptors):
            assert np.isfinite(localizer.update(float(stamp), descriptor).pose).all()
        with suppress(PlanningError):
            assert Planner(each, PlannerSettings()).plan(Pose(1, 0), Pose(10, 6)).length >= 0


def test_a_map_that_could_not_be_read_back_is_not_written(small, tmp_path):
    with pytest.raises(MapFileError, match="poses"):
        save_map(replace(small, poses=small.poses * np.nan), tmp_path / "site.mapnav")
    assert not list(tmp_path.iterdir())


def test_each_replaced_map_is_kept(small, tmp_path):
    for alpha in (6.0, 7.0, 7.0, 8.0):
        save_map(replace(small, alpha=alpha), tmp_path / "site.mapnav")
    alphas = {path.name: load_map(path).alpha for path in tmp_path.iterdir()}
    assert alphas == {"site.mapnav": 8.0, "site.1.mapnav": 6.0, "site.2.mapnav": 7.0}


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_atomically(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_bytes() == b"new"


@pytest.mark.parametrize("killed", [False, True], ids=["full disk", "killed"])
def test_a_save_cut_short_leaves_the_previous_map(small, tmp_path, killed):
    before = save_map(small, tmp_path / "site.mapnav")
    # The limit on file size stops the write half way: with an error, or with a fatal signal.
    script = f"""
import resource, signal, sys
sys.path[:] = {sys.path}
from mapnav_ros.io.map_file import load_map, save_map
town = load_map({str(VERSION_1)!r})
signal.signal(signal.SIGXFSZ, signal.SIG_DFL if {killed} else signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
save_map(town, "site.mapnav")
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (tmp_path / "site.mapnav").read_bytes() == before
    if killed:
        assert result.returncode == -signal.SIGXFSZ
    else:
        assert b"earlier map there is unchanged" in result.stderr
        assert [path.name for path in tmp_path.iterdir()] == ["site.mapnav"]
