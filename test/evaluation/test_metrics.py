import csv
import json
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pytest
from scipy.linalg import block_diag

from mapnav_ros.estimate import Estimate, State
from mapnav_ros.evaluation.metrics import (
    Metrics,
    Trajectory,
    accuracy,
    best_of,
    on_taught_ground,
    score,
)
from mapnav_ros.io.map_file import load_map
from mapnav_ros.io.pose_files import format_csv
from mapnav_ros.io.truth import Truth
from mapnav_ros.pose import Pose
from mapnav_ros.settings.evaluation import ScoreSettings
from support.commands import road, write_map


def at_origin(on_map):
    return Truth(np.zeros((len(on_map), 3)), np.array(on_map, bool))


def trajectory(poses, fixes, covariance=((1, 0), (0, 1))):
    covariances = np.tile(block_diag(covariance, 0.003), (len(poses), 1, 1))
    return Trajectory(
        np.array(poses, float), np.array(fixes, bool), covariances, np.arange(len(poses)) < 2
    )


FIVE = trajectory(
    [(1, 0, 0), (0, 3, 2 * np.pi - 0.1), (0, 10, 0.2), (20, 0, np.pi), (0, 11, 0)], [1, 1, 1, 0, 1]
)


def test_a_case_worked_out_on_paper():
    assert score(FIVE, at_origin([1, 1, 1, 1, 0])) == Metrics(
        recall=50,  # 3 m counts
        tracking=75,
        false=20,  # 10 m does not count, and a fix off the map does
        median_m=6.5,
        median_deg=pytest.approx(np.degrees(0.15)),
        coverage=25,
        right=50,
        wrong=40,
        side_m=1.5,
        measured=50,
        pose_coverage=25,
    )


def test_the_distances_are_settings():
    indoors = score(FIVE, at_origin([1] * 5), ScoreSettings(recall_distance=1, false_distance=2))
    assert (indoors.recall, indoors.false) == (20, 60)


def test_an_honest_ellipse_holds_95_percent_and_a_turned_one_does_not():
    honest, turned = [[4, 1.9], [1.9, 1]], [[4, -1.9], [-1.9, 1]]
    offsets = np.random.default_rng(0).multivariate_normal([0, 0], honest, 20_000)
    poses, every = np.column_stack([offsets, np.zeros(len(offsets))]), [1] * len(offsets)
    assert score(trajectory(poses, every, honest), at_origin(every)).coverage == pytest.approx(
        95, abs=0.5
    )
    assert score(trajectory(poses, every, turned), at_origin(every)).coverage < 50
    assert score(trajectory(poses, every, np.zeros((2, 2))), at_origin(every)).coverage == 0


def test_a_heading_outside_its_deviation_counts_only_with_heading():
    found = score(
        trajectory([(0, 0, 0.1), (0, 0, 0.2), (0, 0, 2 * np.pi)], [1] * 3), at_origin([1] * 3)
    )
    assert (found.coverage, found.pose_coverage) == (100, pytest.approx(200 / 3))


def test_frames_without_truth_do_not_count():
    truth = at_origin([1] * 5)
    truth.poses[2:] = np.nan
    found = score(FIVE, truth)
    assert (found.recall, found.false, found.median_m) == (100, 0, 2)


def test_figures_with_nothing_to_go_by_are_none():
    assert score(trajectory([(0, 0, 0)], [0]), at_origin([0])) == Metrics(
        None, None, None, None, wrong=0, false=0
    )
    assert score(Trajectory(np.full((1, 3), np.nan)), at_origin([1])) == Metrics(
        0, None, None, None
    )


def test_accuracy_at_the_recall_distance_is_recall():
    shares = accuracy(FIVE, at_origin([1, 1, 1, 1, 0]), np.array([0.5, 3, 10, 99]))
    assert shares.tolist() == [0, 50, 75, 100]


def test_the_truth_picks_the_nearest_candidate():
    candidates = np.array([[(9, 0, 0), (2, 0, 1), (-4, 0, 0)], [[np.nan] * 3] * 3])
    np.testing.assert_equal(best_of(candidates, at_origin([1, 1])).poses, [(2, 0, 1), [np.nan] * 3])


def test_taught_ground_is_near_the_route_and_not_facing_back(tmp_path):
    site = load_map(write_map(tmp_path, road()))
    assert on_taught_ground(road(), site, 0.1).all()
    x, y, yaw = road()[5]
    poses = [(x, y + 2.5, yaw), (x, y, np.nan), (x, y + 5, yaw), (x, y, yaw + 3), [np.nan] * 3]
    assert on_taught_ground(np.array(poses), site, 3).tolist() == [1, 1, 0, 0, 0]


def test_the_figures_are_those_of_the_scorer_that_comes_with_the_real_drives(routes, tmp_path):
    truth_file = routes / "kitti" / "revisit" / "truth.csv"
    rows = list(csv.DictReader(truth_file.read_text().splitlines()))
    truth = Truth(
        np.array([[float(row[name]) for name in ("x", "y", "yaw")] for row in rows]),
        np.array([row["on_map"] == "1" for row in rows]),
    )
    random = np.random.default_rng(1)
    estimates = [
        Estimate(Pose(*pose), np.eye(3), list(State)[random.integers(3)], 0, 1.0)
        for pose in truth.poses + random.normal(0, 5, truth.poses.shape)
    ]
    (tmp_path / "poses.csv").write_text(format_csv(enumerate(estimates)))
    scorer = [sys.executable, routes.parent / "tools" / "score", tmp_path / "poses.csv", truth_file]
    theirs = json.loads(subprocess.check_output(scorer))
    ours = asdict(score(Trajectory.of(estimates), truth))
    assert theirs == {name: round(ours[name], 2 if "_" in name else 1) for name in theirs}
