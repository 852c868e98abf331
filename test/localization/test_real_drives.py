"""The accuracy targets: one set of defaults, on every real drive."""

from functools import cache

import numpy as np
import pytest

from mapnav_ros.features.encoder import DEFAULT_MODEL
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.map_file import decode_map, encode_map
from mapnav_ros.io.truth import read_truth
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.repeat import describe_repeat
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from support.repeats import feed

SETTINGS = FeatureSettings(), RuntimeSettings()
MAPS = {
    "gardens/teach": (67, 6),
    "gardens/teach_half": (34, 6),
    "nordland/teach": (500, 6),
    "kitti/teach": (250, 12),
}
# By its descriptor alone, resnet18 enters KITTI's map a frame later than the target allows.
MODELS = {"kitti/teach": "lite0", "nordland/teach": ""}
# In per cent: recall from the camera, recall and tracking with odometry, and false at most.
TARGETS = [
    ("gardens/teach", "gardens/day", 99, 99, 95, 1),
    ("gardens/teach", "gardens/night", 98, 99, 92, 1),
    ("gardens/teach", "gardens/night_uneven", 95, 99, 92, 1),
    ("gardens/teach", "gardens/night_kidnap", 95, 95, 85, 2),
    ("gardens/teach_half", "gardens/night_leaving", 98, 98, 85, 1),
    ("nordland/teach", "nordland/mild", 98, 99, 95, 1),
    ("nordland/teach", "nordland/mild_uneven", 91, 97, 90, 1),
    ("nordland/teach", "nordland/mild_kidnap", 97, 97, 90, 1),
    ("nordland/teach", "nordland/hard", 80, 92, 75, 1),
    ("kitti/teach", "kitti/revisit", 98, 98, 85, 2),
]


@pytest.fixture(scope="module")
def localized(routes):
    @cache
    def map_of(name):
        settings = MapSettings(landmarks=MAPS[name][0], alpha=MAPS[name][1])
        source = open_source(routes / name, teaching=True)
        features = FeatureSettings(model=MODELS.get(name, DEFAULT_MODEL))
        return decode_map(encode_map(teach([source], settings, features, RuntimeSettings())))

    @cache
    def run(taught, name):
        """Return the outcomes without and with odometry, and which frames are on the map."""
        drive = describe_repeat(map_of(taught), open_source(routes / name), *SETTINGS)
        truth, rate = read_truth(routes / name, drive.stamps), 1 / np.diff(drive.stamps).mean()
        camera, odometry = (
            feed(TrackedLocalizer(map_of(taught)), truth.poses, drive.descriptors, wheels, rate)
            for wheels in (None, drive.poses)
        )
        return camera, odometry, truth.on_map

    return run


@pytest.mark.parametrize(("taught", "name", "alone", "recall", "tracking", "false"), TARGETS)
def test_the_targets(localized, taught, name, alone, recall, tracking, false):
    camera, odometry, on_map = localized(taught, name)
    assert 100 * np.mean(camera.errors[on_map] <= 3) >= alone
    assert 100 * np.mean(odometry.errors[on_map] <= 3) >= recall
    assert 100 * np.mean(odometry.tracking[on_map]) >= tracking
    for outcome in (camera, odometry):
        assert 100 * np.mean(outcome.tracking & (outcome.errors > 10)) <= false


def test_kitti_is_precise_and_its_covariance_honest(localized):
    camera, odometry, on_map = localized("kitti/teach", "kitti/revisit")
    assert np.median(odometry.errors[on_map]) <= 0.7
    assert np.degrees(np.median(odometry.turns[on_map])) <= 3
    for outcome in (camera, odometry):
        assert outcome.inside[outcome.tracking].mean() >= 0.9


@pytest.mark.parametrize(
    ("taught", "name", "carried"),
    [
        ("gardens/teach", "gardens/night_kidnap", 80),
        ("nordland/teach", "nordland/mild_kidnap", 400),
    ],
)
def test_it_is_tracking_again_within_ten_frames_of_being_carried(localized, taught, name, carried):
    for outcome in localized(taught, name)[:2]:
        assert outcome.errors[carried] > 10
        assert (outcome.tracking & (outcome.errors <= 3))[carried : carried + 10].any()


@pytest.mark.parametrize(
    ("taught", "name"),
    [
        ("kitti/teach", "gardens/day"),
        ("kitti/teach", "gardens/night_uneven"),
        ("gardens/teach", "kitti/revisit"),
        ("gardens/teach_half", "kitti/revisit"),
    ],
)
def test_it_never_tracks_at_another_site(localized, taught, name):
    assert not any(outcome.tracking.any() for outcome in localized(taught, name)[:2])


def test_a_look_alike_long_after_leaving_the_map_gives_no_fix(localized):
    for outcome in localized("gardens/teach_half", "gardens/day")[:2]:
        assert outcome.tracking[:100].mean() > 0.95
        assert not outcome.tracking[110:].any()
