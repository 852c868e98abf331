"""What format version 2 adds to a map."""

import io
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest

from mapnav_ros.camera import Mount
from mapnav_ros.errors import MapFileError
from mapnav_ros.features.images import decode_grey, encode_grey
from mapnav_ros.features.observation import Observation
from mapnav_ros.io.map_file import decode_map, encode_map, load_map
from mapnav_ros.io.maps import container
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pose import Pose
from mapnav_ros.sim.world import World

VERSION_2 = Path(__file__).parent / "data" / "version2.mapnav"


@pytest.fixture(scope="module")
def street():
    return load_map(VERSION_2)


def test_a_version_2_map_opens_whole_and_still_measures(street, hub_weights):
    keyframes = street.keyframes
    assert VERSION_2.read_bytes()[8] == 2
    assert (len(street), len(street.edges), street.model.projection.shape) == (4, 3, (640, 128))
    assert (np.abs(keyframes.patches.astype(int)).sum(), keyframes.corners.sum()) == (
        170207,
        330798,
    )
    assert np.count_nonzero(keyframes.inverse_depths[..., 1]) == 778
    assert sum(map(len, keyframes.images)) == 40785
    assert keyframes.camera.mount == Mount(0.6, 0.1, 1.1, 0.03, 0.2, 0)
    assert keyframes.camera.intrinsics.distortion == (-0.25, 0.06, 0.001, -0.001, 0.0)
    pose = Pose(9.2, 0.4, -0.1)
    image = World().render(pose, "dusk", keyframes.camera)
    estimate = TrackedLocalizer(street).update_image(1.0, image)
    assert estimate.measured
    assert estimate.pose == pytest.approx(pose, abs=0.05)


@pytest.mark.parametrize("in_memory", [container.IN_MEMORY_BYTES, 100])
def test_every_field_comes_back_from_memory_or_from_disk(street, monkeypatch, in_memory):
    monkeypatch.setattr(container, "IN_MEMORY_BYTES", in_memory)
    again = decode_map(encode_map(street))
    assert isinstance(again.keyframes.patches.base, np.memmap) == (in_memory == 100)
    np.testing.assert_equal(asdict(again.keyframes)["cameras"], asdict(street.keyframes)["cameras"])
    assert encode_map(again) == encode_map(street)


def test_a_landmark_takes_under_30_kb(street):
    _, arrays = container.unpack(io.BytesIO(encode_map(street)))
    once = ("centroids", "projection", "patch_mean", "cell_centres", "mean")
    each = container.pack({}, {name: arrays[name] for name in arrays if name not in once})
    assert len(each) / len(street) < 30_000


def test_an_image_of_another_size_than_its_lens_is_refused(street):
    small = encode_grey(decode_grey(street.keyframes.images[0])[:100], 50)
    keyframes = replace(street.keyframes, images=[small] * len(street))
    with pytest.raises(MapFileError, match="image of landmark 0"):
        encode_map(replace(street, keyframes=keyframes))


def test_mutations_under_a_right_checksum_are_refused_or_usable(street):
    facts, arrays = container.unpack(io.BytesIO(encode_map(street)))
    names = ("patch_mean", "cell_centres", "camera_ids", "image_sizes", "images", "corners")
    random, usable = np.random.default_rng(0), []
    for name in (*names, "inverse_depths") * 4:
        changed = arrays[name].copy()
        places = random.integers(changed.size, size=1 + changed.size // 200)
        changed.flat[places] = np.array(random.choice([-1, 0, 30_000])).astype(changed.dtype)
        with suppress(MapFileError):
            usable.append(decode_map(container.pack(facts, {**arrays, name: changed})))
    assert 0 < len(usable) < 28
    keyframes = street.keyframes
    patches = keyframes.mean + keyframes.patches[1] / 32
    seen = Observation(street.views.mean, patches, decode_grey(keyframes.images[1]))
    for site in usable:
        estimate = TrackedLocalizer(site).locate(1.0, seen, keyframes.camera, None, False)
        assert np.isfinite(estimate.pose).all()
