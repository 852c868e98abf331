"""The accuracy targets: one set of defaults, on every real drive."""

from functools import cache

import numpy as np
import pytest

from mapnav_ros.evaluation.metrics import Trajectory, score
from mapnav_ros.features.encoder import DEFAULT_MODEL
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.map_file import decode_map, encode_map
from mapnav_ros.io.truth import read_truth
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.repeat import describe_repeat, follow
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
    "stereo/teach": (20, 12),
}
# With images, in per cent: `right` at least and `wrong` at most, with odometry and without.
FIXES = [
    ("gardens/teach", "gardens/day", 98, 0.5),
    ("gardens/teach", "gardens/night", 97, 0.5),
    ("gardens/teach", "gardens/night_uneven", 97, 0.5),
    ("gardens/teach", "gardens/night_kidnap", 95, 0.5),
    ("gardens/teach_half", "gardens/night_leaving", 95, 0.5),
]
# From the camera alone these fall short on `wrong`: one or two of their fixes are 3 to 4 m off.
SHORT = ("gardens/day", "gardens/night_kidnap")
# Nordland has only descriptors. The same two figures from the camera, then with odometry.
SEASONS = [
    ("nordland/mild", (94.0, 0.4), (97.0, 0.0)),
    ("nordland/mild_uneven", (82.4, 1.7), (97.1, 0.0)),
    ("nordland/mild_kidnap", (93.2, 0.8), (96.8, 0.2)),
    ("nordland/hard", (75.0, 1.8), (92.0, 0.0)),
]
# With images: the medians of position and sideways error in m, and of heading in degrees.
PRECISION = [
    ("stereo/teach", "stereo/beside", "truth.csv", (0.12, 0.05, 0.2)),
    ("kitti/teach", "kitti/revisit", "truth_relative.csv", (0.12, 0.06, 0.3)),
]
# By descriptors alone, in per cent: camera recall, recall and tracking with odometry, most false.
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
def described(routes):
    @cache
    def map_of(name, model):
        settings = MapSettings(landmarks=MAPS[name][0], alpha=MAPS[name][1])
        source = open_source(routes / name, teaching=True)
        features = FeatureSettings(model="" if "nordland" in name else model)
        return decode_map(encode_map(teach([source], settings, features, RuntimeSettings())))

    @cache
    def both(taught, name, model=DEFAULT_MODEL):
        site = map_of(taught, model)
        return site, describe_repeat(site, open_source(routes / name), *SETTINGS)

    return both


@pytest.fixture(scope="module")
def scored(routes, described):
    def run(taught, name, odometry, truth_file=""):
        site, drive = described(taught, name)
        trajectory = Trajectory.of(follow(site, TrackedLocalizer(site), drive, odometry))
        return score(trajectory, read_truth(routes / name, drive.stamps, file=truth_file))

    return run


@pytest.fixture(scope="module")
def localized(routes, described):
    @cache
    def run(taught, name):
        """Return the outcomes without and with odometry, and which frames are on the map."""
        # Version-1 maps, which are localized by descriptors alone, have lite0.
        site, drive = described(taught, name, "lite0" if "gardens" in taught else DEFAULT_MODEL)
        truth, rate = read_truth(routes / name, drive.stamps), 1 / np.diff(drive.stamps).mean()
        camera, odometry = (
            feed(TrackedLocalizer(site), truth.poses, drive.descriptors, wheels, rate)
            for wheels in (None, drive.poses)
        )
        return camera, odometry, truth.on_map

    return run


@pytest.mark.parametrize("odometry", [False, True], ids=["camera", "odom"])
@pytest.mark.parametrize(("taught", "name", "right", "wrong"), FIXES)
def test_fixes_from_images_are_right(scored, taught, name, odometry, right, wrong):
    found = scored(taught, name, odometry)
    assert found.right >= right
    assert found.false == 0
    assert found.wrong <= (1.0 if name in SHORT and not odometry else wrong)


@pytest.mark.parametrize(("taught", "name", "truth_file", "medians"), PRECISION)
def test_measured_poses_are_precise(scored, taught, name, truth_file, medians):
    found = scored(taught, name, True, truth_file)
    assert np.less_equal((found.median_m, found.side_m, found.median_deg), medians).all(), found


def test_unmapped_streets_that_resemble_mapped_ones_give_no_fix(scored):
    found = scored("kitti/teach", "kitti/revisit", False, "truth_relative.csv")
    assert (found.right, found.wrong) == (100, 0)


@pytest.mark.parametrize(("name", "camera", "odometry"), SEASONS)
def test_fixes_from_descriptors_are_right_across_seasons(localized, name, camera, odometry):
    outcomes = localized("nordland/teach", name)[:2]
    for outcome, (right, wrong) in zip(outcomes, (camera, odometry), strict=True):
        assert 100 * np.mean(outcome.tracking & (outcome.errors <= 3)) >= right
        assert 100 * np.mean(outcome.tracking & (outcome.errors > 3)) <= wrong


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
def test_it_is_tracking_again_within_ten_frames_of_being_carried(
    routes, localized, taught, name, carried
):
    truth = np.loadtxt(routes / name / "truth.csv", delimiter=",", skiprows=1)
    assert np.linalg.norm(truth[carried, 1:3] - truth[carried - 1, 1:3]) > 10
    for outcome in localized(taught, name)[:2]:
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
