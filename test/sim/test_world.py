import math

import numpy as np
import pytest

from mapnav_ros.errors import SettingError
from mapnav_ros.pose import Pose
from mapnav_ros.sim.street_plan import LOOKALIKES
from mapnav_ros.sim.world import World


def difference(a, b):
    return np.abs(a.astype(int) - b).mean()


def test_a_view_is_an_rgb_picture_that_the_seed_decides():
    view = World().render(Pose(5, 0, 0))
    assert view.shape == (240, 320, 3)
    assert view.dtype == np.uint8
    assert view[0, 160, 2] > view[0, 160, 0]  # the sky is blue
    assert np.array_equal(view, World().render(Pose(5, 0, 0)))
    assert difference(view, World(seed=1).render(Pose(5, 0, 0))) > 10


def test_a_larger_picture_shows_the_same_view():
    small, large = (World().render(Pose(5, 0, 0.2), size=s) for s in ((320, 240), (640, 480)))
    assert difference(small, large.reshape(240, 2, 320, 2, 3).mean(axis=(1, 3))) < 5


def test_moving_left_shifts_a_wall_right_as_a_pinhole_camera_would():
    focal = 160 / math.tan(math.radians(40))
    pixels, depth = 20, 2.5
    here = World().render(Pose(5, 0, math.pi / 2))
    aside = World().render(Pose(5 - pixels * depth / focal, 0, math.pi / 2))
    assert difference(here[:200, :-pixels], aside[:200, pixels:]) < 1
    assert difference(here[:200], aside[:200]) > 5


def test_dusk_is_darker_and_an_unknown_light_is_refused():
    world = World()
    assert world.render(Pose(5, 0), "dusk").mean() < 0.8 * world.render(Pose(5, 0)).mean()
    with pytest.raises(SettingError, match="day, dusk"):
        world.render(Pose(5, 0), "noon")


@pytest.mark.parametrize("light", ["day", "dusk"])
def test_look_alike_streets_look_the_same_and_the_street_between_does_not(light):
    world = World(streets=LOOKALIKES)
    for x in (3, 15, 28):
        first, between, second = (world.render(Pose(x, y), light) for y in (10, 20, 30))
        assert difference(first, second) < 0.5
        assert difference(first, between) > 10
