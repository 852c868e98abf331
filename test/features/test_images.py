import cv2
import numpy as np
import pytest

from mapnav_ros.features.images import cropped, is_blank, resized, thumbnail
from support.networks import scene


def noisy(shade, deviation):
    noise = np.random.default_rng(0).normal(shade, deviation, (480, 640, 3))
    return noise.clip(0, 255).astype(np.uint8)


def test_one_shade_is_blank_through_noise_and_a_drawn_clock():
    clock = cv2.putText(noisy(0, 0), "12:00:01", (5, 15), 0, 0.5, (255, 255, 255))
    red = np.full((48, 64, 3), (200, 0, 0), np.uint8)
    blanks = [noisy(0, 0), noisy(255, 0), noisy(8, 6), noisy(128, 10)[..., 0], clock, red]
    assert all(map(is_blank, [*blanks, np.zeros((1, 1), np.uint8)]))


def test_a_dark_or_foggy_scene_is_not_blank():
    assert not any(map(is_blank, [scene(0), scene(0) // 20, scene(0) // 20 + 200]))


@pytest.mark.parametrize("size", [(640, 480), (1920, 1080), (1241, 376), (4001, 3003)])
def test_shrinking_averages_fine_stripes_away(size):
    stripes = np.tile(np.arange(size[0]) % 2 * 200, (size[1], 1)).astype(np.uint8)
    small = resized(stripes, (320, 240))
    assert small.shape == (240, 320)
    assert np.abs(small[:, 40:-40] - 100.0).mean() < 25


def test_a_crop_takes_fractions_and_leaves_a_pixel():
    image = np.arange(200, dtype=np.uint8).reshape(10, 20)
    np.testing.assert_array_equal(cropped(image, (0.1, 0.2, 0.25, 0.5)), image[2:5, 2:15])
    assert cropped(image[:1, :1], (0.45,) * 4).shape == (1, 1)


def test_a_thumbnail_keeps_colours_and_proportions():
    red = np.full((360, 640, 3), (250, 0, 0), np.uint8)
    back = cv2.imdecode(np.frombuffer(thumbnail(red), np.uint8), cv2.IMREAD_COLOR)
    assert back.shape == (90, 160, 3)
    np.testing.assert_allclose(back[40, 80], (0, 0, 250), atol=5)
    assert len(thumbnail(scene(0)[..., 0])) < 6000
