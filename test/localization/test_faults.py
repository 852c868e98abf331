"""What happens to real robots, on real images: with patch features, and by appearance alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mapnav_ros.drive import Frame
from mapnav_ros.estimate import State
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.source import Source
from mapnav_ros.io.truth import read_truth
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.repeat import describe_repeat, follow
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.pose import Pose, wrap
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings

SETTINGS = FeatureSettings(), RuntimeSettings(threads=1)
TAUGHT = 100  # frames of the gardens, a metre apart
APPROACH = np.arange(16, 26)  # the frames driven before each fault
STOP = APPROACH[-1]


@pytest.fixture(scope="module")
def day(routes):
    """The images, odometry and true poses of the repeat."""
    frames = list(open_source(routes / "gardens/day").frames())
    truth = read_truth(routes / "gardens/day", np.array([frame.stamp for frame in frames])).poses
    return frames, np.array([frame.pose for frame in frames]), truth


@pytest.fixture(scope="module")
def run(routes):
    """Localize images on the map, with its patch features and without. Yield both outcomes."""
    frames = list(open_source(routes / "gardens/teach", teaching=True).frames())[:TAUGHT]
    taught = Source(Path("teach"), TAUGHT, lambda: iter(frames), "the first half of the gardens")
    site = teach([taught], MapSettings(landmarks=34, alpha=6, use_flow=False), *SETTINGS)

    def outcomes(stamps, images, odometry, truth):
        frames = [
            Frame(round(stamp * 1e9), Pose(*pose), lambda image=image: image)
            for stamp, image, pose in zip(stamps, images, odometry, strict=True)
        ]
        source = Source(Path("repeat"), len(frames), lambda: iter(frames), str(hash(frames[0])))
        drive = describe_repeat(site, source, *SETTINGS)
        for each in (site, replace(site, keyframes=None)):
            estimates = list(follow(each, TrackedLocalizer(each), drive))
            errors = np.array([estimate.pose for estimate in estimates]) - truth
            fixes = np.array([estimate.state is State.TRACKING for estimate in estimates])
            yield fixes, np.hypot(*errors[:, :2].T), np.abs(wrap(errors[:, 2])), estimates[-1]

    return outcomes


def images_of(frames, rows, noise=2):
    random, images = np.random.default_rng(0), [frames[row].read_image() for row in rows]
    return [
        (each + random.normal(0, noise, each.shape)).clip(0, 255).astype("u1") for each in images
    ]


def staying(count, at=STOP):
    return np.r_[APPROACH, [at] * count]


@pytest.mark.parametrize("noise", [0, 2], ids=["the camera hangs", "the wheels slip"])
def test_a_frozen_picture_ends_the_fix_and_is_named(day, run, noise):
    (frames, odometry, truth), seen = day, staying(8)
    driven = APPROACH[0] + np.arange(len(seen))
    true = truth[seen if noise else driven]
    for fixes, metres, _, last in run(
        driven, images_of(frames, seen, noise), odometry[driven], true
    ):
        assert fixes[len(APPROACH) - 1]
        assert metres[fixes].max() < 5
        assert last.state is State.LOST
        assert "wheels turn" in last.reason


def test_carried_in_the_dark_and_parked_it_drops_its_fix(day, run):
    (frames, odometry, truth), seen = day, staying(8, at=80)
    images = images_of(frames, seen)
    for image in images[len(APPROACH) :][:4]:
        image[:] = 0
    for fixes, metres, _, _ in run(np.arange(len(seen)), images, odometry[staying(8)], truth[seen]):
        assert fixes[len(APPROACH) - 1]
        assert metres[fixes].max() < 5


def test_once_a_passer_by_has_gone_it_tracks_again_without_moving(day, run):
    (frames, odometry, truth), seen = day, staying(12)
    images = images_of(frames, seen)
    for image, middle in zip(images[-11:], (0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9), strict=False):
        across = np.linspace(0, 1, image.shape[1])
        image[:, np.abs(across - middle) < 0.4] = 35
    stamps = np.r_[APPROACH, STOP + 0.2 * np.arange(1, 9), STOP + np.arange(2, 6)]
    for fixes, metres, _, _ in run(stamps, images, odometry[seen], truth[seen]):
        assert (fixes & (metres < 3))[-3:].all()


def test_switched_on_at_rest_it_needs_no_hint(day, run):
    (frames, odometry, truth), seen = day, [40] * 8
    for fixes, metres, _, _ in run(
        np.arange(8) / 5, images_of(frames, seen), odometry[seen], truth[seen]
    ):
        assert (fixes & (metres < 3))[-2:].all()


def test_parked_it_keeps_its_heading_while_the_gyro_drifts(day, run):
    (frames, odometry, truth), seen = day, staying(15)
    stamps = np.r_[APPROACH, STOP + 120 * np.arange(1, 16)]
    drifting = odometry[seen] + np.outer(np.maximum(stamps - STOP, 0) / 1800, (0, 0, np.pi / 2))
    for fixes, _, turns, _ in run(stamps, images_of(frames, seen), drifting, truth[seen]):
        assert fixes[-1]
        assert np.degrees(turns[-1]) < 10
