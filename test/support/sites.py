"""Made-up sites for loop closing: views that depend on the pose alone, and drifting odometry."""

from dataclasses import replace
from zlib import crc32

import numpy as np

from mapnav_ros.arrays import unit
from mapnav_ros.drive import Drive
from mapnav_ros.geometry import align_rigidly
from mapnav_ros.pose import Pose
from mapnav_ros.sim.kinematics import Wheels, follow, track

WORN = Wheels(scale=1.02, yaw_bias=1e-3, slip=0.02, yaw_noise=2e-3)
EXACT = Wheels(scale=1, yaw_bias=0, slip=0, yaw_noise=0)


def path(*waypoints, step=0.5, left=0.0):
    """Return true poses, `step` metres apart, through the waypoints."""
    return follow(track(waypoints, left), speed=step, rate=1)


def views(poses, site=0, sight=1.5, noise=0.5, width=512, seed=0):
    """Return descriptors that fade over `sight` metres, or half a radian, of movement."""
    waves = np.random.default_rng(site).normal(size=(5, width))
    x, y, yaw = poses.T
    phases = np.c_[x / sight, y / sight, 2 * np.cos(yaw), 2 * np.sin(yaw)] @ waves[:4]
    seen = np.cos(phases + 10 * waves[4])
    seen += noise * np.random.default_rng([seed, crc32(seen.tobytes())]).normal(size=seen.shape)
    return unit(seen.astype(np.float32))


def drive(truth, wheels=WORN, origin=None, looks_like=None, name="drive", **seeing):
    """Return a drive along `truth`, which sees what it would at the poses `looks_like`."""
    odometry = wheels.measure(truth, Pose(*(truth[0] if origin is None else origin)))
    descriptors = views(truth if looks_like is None else looks_like, **seeing)
    return Drive(
        name, 1.0 + np.arange(len(truth)), odometry, descriptors, np.zeros(len(truth), bool)
    )


def part(whole, frames, origin=None):
    """Return some frames of a drive, with their odometry counted from `origin` if given."""
    poses = whole.poses[frames]
    if origin is not None:
        poses = align_rigidly(poses, poses[:1], np.array([origin], float), lever=1)
    return replace(
        whole,
        stamps=whole.stamps[frames],
        poses=poses,
        descriptors=whole.descriptors[frames],
        jumps=whole.jumps[frames],
        pictures=(),
        heights=None if whole.heights is None else whole.heights[frames],
        images=[whole.images[row] for row in range(len(whole.images))[frames]],
        patches=None if whole.patches is None else whole.patches[frames],
    )


def spliced(first, second):
    """Return one drive whose odometry jumps from the first's to the second's."""
    count = len(first) + len(second)
    return Drive(
        first.name,
        1.0 + np.arange(count),
        np.vstack([first.poses, second.poses]),
        np.vstack([first.descriptors, second.descriptors]),
        np.arange(count) == len(first),
    )


def error(poses, truth):
    """Return the RMS distance between poses and the truth, as they stand."""
    return np.sqrt(((poses - truth)[:, :2] ** 2).sum(axis=1).mean())


def shape_error(poses, truth):
    """Return the RMS distance after rigid alignment."""
    return error(align_rigidly(poses, poses, truth, lever=0), truth)
