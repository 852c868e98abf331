"""The default localizer on rendered images, through the default model."""

import numpy as np
import pytest

from mapnav_ros.drive import Drive
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.sim.drives import lookalike_runs, repeat_run, teach_run
from support.repeats import feed

either = pytest.mark.parametrize("measured", [False, True], ids=["camera", "odom"])


def images_of(run):
    return [frame.read_image() for frame in run.frames()]


def described(encoder, images):
    return np.array([encoder.describe(image) for image in images])


def taught(run):
    images = images_of(run)
    encoder = fit_encoder(images[::5], FeatureSettings(), RuntimeSettings(threads=1))
    descriptors = described(encoder, images)
    drive = Drive("teach", run.stamps, run.truth, descriptors, np.zeros(len(run), bool))
    return build_map([drive]), encoder


@pytest.fixture(scope="module")
def town():
    return taught(teach_run())


@pytest.fixture(scope="module")
def dusk(town):
    run = repeat_run()
    return run, described(town[1], images_of(run))


@pytest.fixture(scope="module")
def corridors():
    teach, repeat = lookalike_runs()
    landmarks, encoder = taught(teach)
    return landmarks, repeat, described(encoder, images_of(repeat))


@either
def test_off_the_taught_line_the_covariance_is_honest(town, dusk, measured):
    run, descriptors = dusk
    odometry = run.odometry if measured else None
    outcome = feed(TrackedLocalizer(town[0]), run.truth, descriptors, odometry, rate=5.0)
    assert outcome.tracking.mean() > 0.95
    assert outcome.inside[outcome.tracking].mean() >= 0.9
    widest = [np.linalg.eigvalsh(each.covariance[:2, :2]).max() for each in outcome.estimates]
    assert np.sqrt(np.median(widest)) < 3 * np.median(outcome.errors)  # and not merely huge


@either
def test_a_noisy_camera_at_30_hz_drives_and_rests(town, measured):
    run, random = repeat_run(rate=30.0), np.random.default_rng(0)
    order = np.minimum(np.arange(330), 179)
    frames = list(run.frames())
    images = (frames[i].read_image() + random.normal(0, 4, (240, 320, 3)) for i in order)
    descriptors = described(town[1], (image.clip(0, 255).astype(np.uint8) for image in images))
    odometry = run.odometry[order] if measured else None
    outcome = feed(TrackedLocalizer(town[0]), run.truth[order], descriptors, odometry, rate=30.0)
    assert outcome.tracking[100:].all()
    assert outcome.errors[100:].max() < 2
    # The last metre before the stop may still yield one view; the other 149 frames yield none.
    assert len(np.unique(outcome.poses[179:].round(6), axis=0)) <= 2
    assert len(np.unique(outcome.confidence[179:])) <= 2


@either
def test_between_look_alike_corridors_it_waits_and_never_jumps(corridors, measured):
    landmarks, run, descriptors = corridors
    odometry = run.odometry if measured else None
    outcome = feed(TrackedLocalizer(landmarks), run.truth, descriptors, odometry, rate=5.0)
    x, y = run.truth[:, :2].T
    first, second = (np.abs(y - 10) < 1) & (x < 30), (np.abs(y - 30) < 1) & (x > 5) & (x < 35)
    assert not outcome.tracking[first].any()  # it began here, and cannot know which this is
    assert outcome.tracking[second].mean() > 0.9  # it drove in, and knows
    assert outcome.errors[outcome.tracking].max() < 3
