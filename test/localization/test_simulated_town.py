"""The default localizer on rendered images, through the default model."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from mapnav_ros.features.encoder import open_encoder
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.settings.features import RuntimeSettings
from mapnav_ros.sim.drives import lookalike_runs, repeat_run, teach_run
from support.repeats import feed
from support.town import day_and_dusk, lookalike_streets

either = pytest.mark.parametrize("measured", [False, True], ids=["camera", "odom"])


@pytest.fixture(scope="module")
def town(once):
    model, (day, _) = once(day_and_dusk)
    return build_map([replace(day, poses=teach_run().truth)], model=model)


@pytest.fixture(scope="module")
def noisy(town):
    """The truth, descriptors and odometry of 6 s of driving and 5 s of rest, at 30 Hz."""
    run, random = repeat_run(rate=30.0), np.random.default_rng(0)
    order = np.minimum(np.arange(330), 179)
    clean = [frame.read_image() for frame in islice(run.frames(), 180)]
    images = (clean[i] + random.normal(0, 4, (240, 320, 3)) for i in order)
    encoder = open_encoder(town.model, runtime=RuntimeSettings(threads=1))
    descriptors = [encoder.describe(image.clip(0, 255).astype(np.uint8)) for image in images]
    return run.truth[order], descriptors, run.odometry[order]


@pytest.fixture(scope="module")
def corridors(once):
    (teach, repeat), (_, (day, dusk)) = lookalike_runs(), once(lookalike_streets)
    return build_map([replace(day, poses=teach.truth)]), repeat, dusk.descriptors


@either
def test_off_the_taught_line_the_covariance_is_honest(town, once, measured):
    run, (_, (_, dusk)) = repeat_run(), once(day_and_dusk)
    odometry = run.odometry if measured else None
    outcome = feed(TrackedLocalizer(town), run.truth, dusk.descriptors, odometry, rate=5.0)
    assert outcome.tracking.mean() > 0.95
    assert outcome.inside[outcome.tracking].mean() >= 0.9
    widest = [np.linalg.eigvalsh(each.covariance[:2, :2]).max() for each in outcome.estimates]
    assert np.sqrt(np.median(widest)) < 3 * np.median(outcome.errors)  # and not merely huge


@either
def test_a_noisy_camera_at_30_hz_drives_and_rests(town, noisy, measured):
    truth, descriptors, odometry = noisy
    outcome = feed(TrackedLocalizer(town), truth, descriptors, odometry if measured else None, 30.0)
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
