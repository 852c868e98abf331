import math

import cv2
import numpy as np
import pytest

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.errors import InputError

K = np.array([[400.0, 0, 330], [0, 410, 235], [0, 0, 1]])
DISTORTIONS = {
    "plumb_bob": (-0.28, 0.08, 0.001, -0.002, 0.0),
    "rational_polynomial": (0.4, -0.05, 0.001, 0.0005, 0.01, 0.7, 0.02, 0.01),
    "equidistant": (-0.01, 0.04, -0.04, 0.007),
}


def lens_of(name):
    return Intrinsics(640, 480, 400, 410, 330, 235, name, DISTORTIONS[name])


@pytest.mark.parametrize("name", DISTORTIONS)
def test_projection_agrees_with_opencv_and_rays_undo_it(name):
    optical = np.random.default_rng(0).uniform((-0.9, -0.7, 1), (0.9, 0.7, 1), (200, 3))
    project = cv2.fisheye.projectPoints if name == "equidistant" else cv2.projectPoints
    expected = project(optical[:, None], np.zeros(3), np.zeros(3), K, np.array(DISTORTIONS[name]))[
        0
    ]
    body = optical[:, [2, 0, 1]] * (1, -1, -1)
    pixels = lens_of(name).project(body)
    assert pixels == pytest.approx(expected[:, 0], abs=1e-6)
    assert lens_of(name).rays(pixels) == pytest.approx(
        body / np.linalg.norm(body, axis=1)[:, None], abs=1e-6
    )


def test_a_cropped_and_halved_image_looks_where_it_did():
    whole = lens_of("plumb_bob")
    part = whole.cropped((0.25, 0.1, 0.0, 0.4)).resized(240, 120)
    assert part.rays(np.array([10.0, 20.0])) == pytest.approx(whole.rays(np.array([180.5, 88.5])))


def test_a_field_of_view_stands_in_for_a_calibration():
    lens = Camera(field_of_view=math.pi / 2).intrinsics_at(640, 480)
    assert (lens.fx, lens.field_of_view) == pytest.approx((320, math.pi / 2))
    assert Camera().intrinsics_at(640, 480) is None


def test_a_calibration_of_other_proportions_is_refused():
    with pytest.raises(InputError, match=r"640x480.*1280x720"):
        Camera(lens_of("plumb_bob")).intrinsics_at(1280, 720)


def test_a_positive_pitch_looks_down():
    assert Mount(pitch=math.pi / 2).rotation[:, 0] == pytest.approx((0, 0, -1))
