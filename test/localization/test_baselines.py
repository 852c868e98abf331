from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.estimate import State
from mapnav_ros.io.map_file import load_map
from mapnav_ros.landmark_map import Views
from mapnav_ros.localization.baselines.paper import locate_sequence
from mapnav_ros.localization.baselines.seqslam import SeqSlam, normalize_contrast
from mapnav_ros.localization.baselines.top1 import Top1, candidates, distance_matrix
from mapnav_ros.localization.socp.reference import solve_reference
from mapnav_ros.localization.socp.window import Window, huber_costs
from mapnav_ros.quantization import quantize
from mapnav_ros.settings.localization import LocalizerSettings
from support.commands import road, views, write_map
from support.tracks import mapped, poses_through, views_at


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return load_map(write_map(tmp_path_factory.mktemp("site"), road(0, 200), landmarks=70))


def run(estimator, descriptors, period=1.0):
    return [estimator.update(1e9 + period * frame, seen) for frame, seen in enumerate(descriptors)]


def recall(estimates, truth):
    found = np.array([estimate.pose[:2] for estimate in estimates])
    return np.mean(np.linalg.norm(found - truth[:, :2], axis=1) <= 3)


@pytest.mark.parametrize("period", [1.6, 1.0, 0.55])
def test_seqslam_finds_the_speed_and_beats_single_images(site, period):
    truth = road(20, 180)
    noisy = views(truth, noise=4)
    assert recall(run(Top1(site), noisy), truth) < 0.7
    assert recall(run(SeqSlam(site), noisy, period)[15:], truth[15:]) > 0.9


def test_seqslam_spans_the_same_ground_at_any_frame_rate(site):
    truth = np.repeat(road(20, 80), 10, axis=0)
    noisy = np.repeat(views(road(20, 80), noise=4), 10, axis=0)
    assert recall(run(SeqSlam(site), noisy, period=0.1)[150:], truth[150:]) > 0.9


def test_seqslam_starts_afresh_when_the_clock_goes_back(site):
    seqslam = SeqSlam(site)
    assert run(seqslam, views(road(100, 130)))[-1].state is State.TRACKING
    (first,) = run(seqslam, views(road(10, 11)))
    assert (recall([first], road(10, 11)), first.state) == (1, State.LOST)


@pytest.mark.parametrize("baseline", [Top1, SeqSlam])
def test_a_baseline_claims_no_fix_off_the_map(site, baseline):
    elsewhere = views(road(0, 30, origin=(900, 900)) * 100)  # thirty unrelated places
    estimates = run(baseline(site), np.vstack([elsewhere[:10], views(road(50, 80)), elsewhere]))
    states = [estimate.state for estimate in estimates]
    assert set(states[:10]) == {State.SEARCHING}
    assert set(states[25:40]) == {State.TRACKING}
    assert set(states[55:]) == {State.LOST}


def test_algorithm_2_is_the_papers_program_on_descriptors_that_were_never_centred():
    taught, truth = poses_through((0, 0), (40, 0)), poses_through((5, 0), (20, 0), step=1.0)
    site, seen = mapped(taught, alpha=6.0), views_at(truth, noise=0.6, seed=1)
    seen[0] = views_at(taught[-1:])[0]  # only the frames after it can correct this one
    frames = np.linalg.norm(site.positions[:, None] - taught[:, :2], axis=2).argmin(axis=1)
    costs = huber_costs(seen @ views_at(taught)[frames].T)
    expected = solve_reference(Window(costs, site.positions, np.full(len(truth) - 1, 2.0)))
    poses = locate_sequence(site, np.arange(len(truth)) / 2, seen, LocalizerSettings(top_speed=4))
    assert poses[:, :2] == pytest.approx(expected.positions, abs=0.05)
    assert poses[0, 0] < 15


def test_contrast_is_measured_against_the_neighbourhood():
    distances = np.concatenate([np.tile([1.0, 1.2], 20), np.tile([0.5, 0.52], 20)])
    contrast = normalize_contrast(distances, 10)
    assert contrast[10:12] == pytest.approx(contrast[60:62])
    assert contrast[11] - contrast[10] == pytest.approx(2)
    assert normalize_contrast(np.ones(5), 10).tolist() == [0] * 5


def test_a_landmarks_later_views_count(site):
    at_night = views(road(0, 1, origin=(900, 900)))
    quantized = np.vstack([site.views.descriptors, quantize(at_night, site.views.mean)])
    both = replace(
        site, views=Views(quantized, np.append(site.views.landmarks, 33), site.views.mean)
    )
    assert run(Top1(both), at_night)[0].landmark == 33


def test_candidates_hold_the_best_match_and_skip_unusable_frames(site):
    seen = views(road(20, 30), noise=4)
    seen[4] = np.nan
    matrix = distance_matrix(site, seen)
    poses = candidates(site, matrix, 10)
    assert poses.shape == (10, 10, 3) and np.isnan(poses[4]).all()
    best = run(Top1(site), np.delete(seen, 4, axis=0))
    for estimate, ten in zip(best, np.delete(poses, 4, axis=0), strict=True):
        assert list(estimate.pose) in ten.tolist()
    assert candidates(site, matrix, 1000).shape == (10, len(site), 3)
