"""The window of measured poses and odometry."""

import cvxpy as cp
import numpy as np
import pytest

from mapnav_ros.geometry import compose
from mapnav_ros.localization.socp.fusion import (
    HUBER,
    PoseWindow,
    Reading,
    difference,
    minimize_huber,
)
from mapnav_ros.multiview.relative_pose import Measurement
from mapnav_ros.pose import Pose

DEVIATIONS = np.array([0.03, 0.03, 0.004])
START = np.array([620_000.0, 5_700_000.0, 3.0])  # UTM, and about to turn through pi


def drive(count):
    """Yield the truth and odometry that is 4 % short, veers, and overstates its turns."""
    truth, odometry, reading = START, np.zeros(3), None
    for k in range(count):
        turn = 0.08 * np.sin(k / 9)
        truth = compose(truth, np.array([0.2, 0, turn]))
        odometry = compose(odometry, np.array([0.2 * 0.96, 0, 1.04 * turn - 0.002]))
        reading = reading.then(k / 5, Pose(*odometry)) if reading else Reading(0.0, Pose(*odometry))
        yield truth, reading


def seen(pose, aligned=0.0):
    return Measurement(
        Pose(*pose).then(Pose(0, 0)) + np.zeros(3), np.diag(DEVIATIONS**2), 50, aligned
    )


def fused(frames):
    window, random, errors = PoseWindow.empty(1.5, 10), np.random.default_rng(0), []
    for truth, reading in frames:
        window, pose = window.update(reading, seen(truth + random.normal(0, DEVIATIONS)))
        errors.append(difference(pose.mean, truth))
    return window, np.array(errors)


def test_the_cone_program_has_the_optimum_of_the_huber_loss():
    random = np.random.default_rng(0)
    residuals, jacobians = random.normal(0, 4, (7, 3)), random.normal(size=(7, 3, 5))
    offset, prior = random.normal(size=2), np.eye(2, 5)
    x = cp.Variable(5)
    losses = [
        cp.huber(cp.norm(r + j @ x), HUBER) for r, j in zip(residuals, jacobians, strict=True)
    ]
    cp.Problem(cp.Minimize(sum(losses) + cp.sum_squares(offset + prior @ x))).solve(cp.CLARABEL)
    assert minimize_huber(residuals, jacobians, offset, prior) == pytest.approx(x.value, abs=1e-3)
    plain = np.linalg.lstsq(np.vstack([*jacobians, prior]), -np.r_[residuals.ravel(), offset], None)
    assert np.abs(plain[0] - x.value).max() > 0.05


def test_fusing_beats_single_measurements_and_then_coasts_on_what_it_learnt():
    frames = list(drive(175))
    window, errors = fused(frames[:150])
    assert (np.sqrt((errors[30:] ** 2).mean(axis=0)) < 0.7 * DEVIATIONS).all()
    assert len(window.nodes) == 10
    truth, reading = frames[-1]
    raw = Pose(*frames[149][0]).then(frames[149][1].pose.step_to(reading.pose))
    assert np.hypot(*(window.predict(reading).mean - truth)[:2]) < raw.distance_to(Pose(*truth)) / 3
    assert window.newest.mean[3:] == pytest.approx((1 / 0.96 - 1, 0.015, 1 / 1.04 - 1), abs=0.005)


def test_one_wild_measurement_is_refused_and_a_lasting_one_is_a_push():
    frames = list(drive(80))
    window, _ = fused(frames[:60])
    poses = []
    for truth, reading in frames[60:]:
        window, pose = window.update(reading, seen(np.add(truth, (0, 1.0, 0))))
        poses.append(pose)
    assert poses[0] is None
    assert difference(poses[-1].mean, truth) == pytest.approx((0, 1, 0), abs=0.03)


def test_aligned_corners_are_believed_at_once():
    *frames, (truth, reading) = drive(40)
    _, pose = fused(frames)[0].update(reading, seen(np.add(truth, (0, 0.4, 0.2)), aligned=0.7))
    assert difference(pose.mean, truth) == pytest.approx((0, 0.4, 0.2), abs=0.02)


def test_a_few_aligned_corners_do_not_overrule_odometry():
    *frames, (truth, reading) = drive(40)
    _, pose = fused(frames)[0].update(reading, seen(np.add(truth, (0, 0.4, 0.2)), aligned=0.25))
    assert pose is None


def test_standing_still_adds_no_certainty():
    window, variances = PoseWindow.empty(1.5, 10), []
    for k in range(100):
        window, pose = window.update(Reading(k / 10, Pose(0, 0)), seen(START))
        variances.append(pose.covariance[0, 0])
    assert variances[-1] == pytest.approx(variances[2], rel=0.05)
