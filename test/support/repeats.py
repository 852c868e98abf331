"""Repeats through made-up sites, fed straight to a localizer."""

from typing import NamedTuple

import numpy as np

from mapnav_ros.estimate import State
from mapnav_ros.pose import Pose, wrap
from support.tracks import drive_along, mapped, views_at

ELLIPSE_95 = 5.991  # of the chi-squared distribution with two degrees of freedom


def looks(poses, noise=0.5, seed=1):
    return views_at(poses, width=512, noise=noise, seed=seed)


def site(*tracks, **settings):
    drives = [
        drive_along(track, f"drive {i}", start=1e4 * i, descriptors=looks(track, 0.3, seed=10 + i))
        for i, track in enumerate(tracks)
    ]
    return mapped(*drives, **{"alpha": 6.0} | settings)


class Outcome(NamedTuple):
    estimates: list
    poses: np.ndarray
    errors: np.ndarray
    turns: np.ndarray
    tracking: np.ndarray
    confidence: np.ndarray
    inside: np.ndarray  # whether the truth lies in the 95 % ellipse


def feed(localizer, truth, descriptors=None, odometry=None, rate=2.0, start=0.0):
    descriptors = looks(truth) if descriptors is None else descriptors
    stamps = start + np.arange(len(truth)) / rate
    wheels = [None] * len(truth) if odometry is None else [Pose(*row) for row in odometry]
    estimates = list(map(localizer.update, stamps.tolist(), descriptors, wheels))
    poses = np.array([estimate.pose for estimate in estimates])
    offsets = truth[:, :2] - poses[:, :2]
    inverses = np.linalg.inv([estimate.covariance[:2, :2] for estimate in estimates])
    return Outcome(
        estimates,
        poses,
        np.linalg.norm(offsets, axis=1),
        np.abs(wrap(truth[:, 2] - poses[:, 2])),
        np.array([estimate.state is State.TRACKING for estimate in estimates]),
        np.array([estimate.confidence for estimate in estimates]),
        np.einsum("ni,nij,nj->n", offsets, inverses, offsets) <= ELLIPSE_95,
    )


def wheels_for(truth):
    """Odometry with its own origin and a 2 % error of scale."""
    origin = Pose(5.0, -3.0, 2.0)
    return np.array([origin.then(Pose(1.02 * x, 1.02 * y, yaw)) for x, y, yaw in truth])
