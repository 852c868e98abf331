"""Closing the loops of a made-up city, at two sizes."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row
from mapnav_ros.arrays import Floats, unit
from mapnav_ros.drive import Drive
from mapnav_ros.geometry import align_rigidly
from mapnav_ros.mapping.loop_closure.closing import close_loops
from mapnav_ros.pose import Pose
from mapnav_ros.sim.kinematics import Wheels, follow, track

SIZES = (5_000, 50_000)  # frames
STEP = 0.5  # m between frames
BLOCK = 100.0  # m between streets
FRAMES_PER_CROSSING = 400  # the city grows with the drive, so that as much of it is driven twice
SIGHT, NOISE, WIDTH = 1.5, 0.5, 512  # of a view: m over which it fades, its noise, its numbers
WHEELS = Wheels(scale=1.02, yaw_bias=1e-4, slip=0.02, yaw_noise=2e-3)


def run() -> Iterator[Row]:
    (small, _), (large, outcome) = map(_close, SIZES)
    yield Row(
        f"closing loops, {SIZES[1]:,} frames",
        f"{large:.1f} s; {outcome}",
        f"{SIZES[0]:,} frames: {small:.2f} s",
        f"{large / small:.1f} times the time",
    )


def city_drive(frames: int, seed: int = 0) -> tuple[Drive, Floats]:
    """Return a random drive through a grid of streets, and its true poses."""
    random = np.random.default_rng(seed)
    side = round((frames / FRAMES_PER_CROSSING) ** 0.5)
    crossings, heading = [0j], 1 + 0j
    while len(crossings) < 1.1 * frames * STEP / BLOCK + 2:
        ahead = crossings[-1] + (turned := heading * 1j ** int(random.integers(-1, 2)))
        if 0 <= ahead.real < side and 0 <= ahead.imag < side:
            crossings.append(ahead)
            heading = turned
    truth = follow(track([(BLOCK * c.real, BLOCK * c.imag) for c in crossings]), STEP, 1)[:frames]
    x, y, yaw = truth.T
    features = np.column_stack([x / SIGHT, y / SIGHT, 2 * np.cos(yaw), 2 * np.sin(yaw)])
    views = np.cos(features @ random.normal(size=(4, WIDTH)) + random.uniform(0, 2 * np.pi, WIDTH))
    views = unit((views + NOISE * random.normal(size=views.shape)).astype(np.float32))
    odometry = WHEELS.measure(truth, Pose(*truth[0]), seed)
    return Drive("city", np.arange(frames) / 1.0, odometry, views, np.zeros(frames, bool)), truth


def _close(frames: int) -> tuple[float, str]:
    """Return the CPU's seconds, and what was closed."""
    drive, truth = city_drive(frames)
    start = time.process_time()
    found = close_loops([drive])
    took = time.process_time() - start
    before, after = (_rms(poses, truth) for poses in (drive.poses, found.drives[0].poses))
    return took, f"{len(found.closures)} closures bring {before:.0f} m RMS to {after:.1f} m"


def _rms(poses: Floats, truth: Floats) -> float:
    gaps = (align_rigidly(poses, poses, truth, lever=0) - truth)[:, :2]
    return float(np.sqrt(np.square(gaps).sum(axis=1).mean()))
