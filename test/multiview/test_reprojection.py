import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.multiview.reprojection import (
    bearings_of,
    pixels_of,
    rays_of,
    reproject,
    rotations_of,
)

CAMERA = Camera(Intrinsics(320, 240, 150, 160, 158, 122, "equidistant", (-0.02,)), Mount(yaw=2.0))
RAYS = rays_of(CAMERA, np.random.default_rng(0).uniform(40, 200, (5, 2)))
DEPTHS, BASELINE, TURN = np.linspace(0, 0.4, 5), np.array([0.3, -0.2, 0.05]), np.array([0, 0, 0.1])
PIXELS = pixels_of(CAMERA, (RAYS - DEPTHS[:, None] * BASELINE) @ rotations_of(TURN))


def errors(change=np.zeros(7), pixels=PIXELS):
    rotation = Rotation.from_rotvec(change[3:6]).as_matrix() @ rotations_of(TURN)
    seen = bearings_of(CAMERA, pixels, 0.5)
    return reproject(RAYS, DEPTHS + change[6], BASELINE + change[:3], rotation, seen)


def test_errors_are_in_standard_deviations_of_a_pixel():
    assert errors().errors == pytest.approx(0, abs=1e-6)
    assert errors(pixels=PIXELS + np.array([1, -2])).errors == pytest.approx(
        np.tile((-2, 4), (5, 1)), abs=0.05
    )


def test_the_derivatives_agree_with_differences():
    slopes = np.stack([errors(1e-6 * axis).errors / 1e-6 for axis in np.eye(7)], axis=-1)
    assert errors().by_pose == pytest.approx(slopes[..., :6], abs=0.05)
    assert errors().by_depth == pytest.approx(slopes[..., 6], abs=0.05)


def test_rotations_are_roll_then_pitch_then_yaw():
    angles = np.array([0.3, -0.5, 2.0])
    assert rotations_of(angles) == pytest.approx(Rotation.from_euler("xyz", angles).as_matrix())
