"""A picture that stands still while the wheels turn."""

import numpy as np
import pytest

from mapnav_ros.features.images import grey
from mapnav_ros.localization.socp.fusion import Reading
from mapnav_ros.localization.stall import FROZEN, SLIPPING, StallDetector
from mapnav_ros.pose import Pose
from mapnav_ros.sim.world import World

WORLD = World()


def stalls(views, odometry, noise, period=0.1):
    """Return the reason after each frame, taken at `views` while the wheels say `odometry`."""
    detector, random, reading, reasons = StallDetector(1.5), np.random.default_rng(0), None, []
    still = {pose: grey(WORLD.render(pose)) for pose in set(views)}
    for k, (view, wheels) in enumerate(zip(views, odometry, strict=True)):
        image = (still[view] + random.normal(0, noise, still[view].shape)).clip(0, 255).astype("u1")
        reading = reading.then(k * period, wheels) if reading else Reading(0.0, wheels)
        reasons.append(detector.check(image, reading)[0])
    return reasons


def ahead(steps):
    return [Pose(8 + 0.05 * step, 0) for step in steps]


@pytest.mark.parametrize(("noise", "reason"), [(0, FROZEN), (2, SLIPPING)])
def test_it_is_named_within_half_a_metre_and_ends_when_the_picture_moves(noise, reason):
    reasons = stalls(ahead([*range(10), *[9] * 15, 25, 26]), ahead(range(27)), noise)
    assert (set(reasons[:10]), set(reasons[19:25]), set(reasons[25:])) == ({""}, {reason}, {""})


@pytest.mark.parametrize(("noise", "reason"), [(0, FROZEN), (2, "")])
def test_at_rest_slipping_ends_but_a_frozen_camera_stays_frozen(noise, reason):
    reasons = stalls(ahead([0] * 40), ahead([*range(10), *[9] * 30]), noise)
    assert reasons[9]
    assert reasons[-1] == reason


def test_turning_on_the_spot_counts_but_a_drifting_gyro_does_not():
    turning = [Pose(8, 0, 0.03 * k) for k in range(20)]
    assert stalls(ahead([0] * 20), turning, 2)[-1] == SLIPPING
    assert not any(stalls(ahead([0] * 20), turning, 2, period=30))


def test_a_driver_that_sends_each_frame_twice_has_not_stalled():
    assert not any(stalls(ahead(np.arange(30) // 2 * 2), ahead(range(30)), 0))
