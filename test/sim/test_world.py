import math
from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.errors import SettingError
from mapnav_ros.geometry import between
from mapnav_ros.pose import Pose
from mapnav_ros.sim import facades, world
from mapnav_ros.sim.scenery import Texture
from mapnav_ros.sim.street_plan import LOOKALIKES, TILE, TOWN
from mapnav_ros.sim.world import LENS, World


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
    small = World().render(Pose(5, 0, 0.2))
    large = World().render(Pose(5, 0, 0.2), camera=Camera(LENS.resized(640, 480)))
    assert difference(small, large.reshape(240, 2, 320, 2, 3).mean(axis=(1, 3))) < 5


def test_moving_left_shifts_a_wall_right_as_a_pinhole_camera_would():
    focal = 160 / math.tan(math.radians(40))
    pixels, depth = 20, 2.5
    here = World().render(Pose(5, 0, math.pi / 2))
    aside = World().render(Pose(5 - pixels * depth / focal, 0, math.pi / 2))
    assert difference(here[:200, :-pixels], aside[:200, pixels:]) < 1
    assert difference(here[:200], aside[:200]) > 5


def spot(shape, across, down, pixels_per_metre):
    """A black texture with one soft white spot, so many metres from its top left."""
    y, x = ((np.arange(side) + 0.5) / pixels_per_metre for side in shape)
    grey = 255 * np.outer(
        np.exp(-(((y - down) / 0.06) ** 2)), np.exp(-(((x - across) / 0.06) ** 2))
    )
    return Texture(np.dstack([grey, grey, grey, 0 * grey + 255]).astype(np.uint8), pixels_per_metre)


BARREL = replace(LENS, fy=180.0, cx=150.0, distortion=(-0.25, 0.07, 0.002, -0.003))
FISHEYE = Intrinsics(320, 240, 100.0, 100.0, 162.0, 118.0, "equidistant", (0.03, -0.01))


@pytest.mark.parametrize("height", [0.0, 1.7], ids=["ground", "wall"])
@pytest.mark.parametrize(
    "camera",
    [
        Camera(LENS, Mount(z=1.1)),
        Camera(replace(LENS, fy=150.0, cx=140.2, cy=99.0), Mount(0.4, -0.2, 0.9, yaw=math.pi)),
        Camera(LENS, Mount(0.3, 0.1, 1.3, roll=0.1, pitch=0.25, yaw=-math.pi / 2)),
        Camera(BARREL, Mount(0.3, 0.0, 0.8)),
        Camera(FISHEYE, Mount(0.0, 0.2, 1.1, pitch=-0.1, yaw=1.0)),
    ],
    ids=["level", "back", "tilted", "barrel", "fisheye"],
)
def test_a_point_is_drawn_where_the_calibration_projects_it(camera, height, monkeypatch):
    point = np.array([6.0, 2.5 if height else 2.2])
    front = np.linalg.norm(TOWN.middles - (5, 2.5), axis=1).argmin()
    sheet = (320, 256 * len(TOWN.fronts))
    walls = spot(sheet, (front + 0.5) * TILE + 1, facades.HEIGHT - height if height else 99, 51.2)
    ground = spot((1024, 1024), *(point - TOWN.corner if not height else (99, 99)), 51.2)
    monkeypatch.setattr(world, "_textures", lambda *_: (walls, ground))
    mount = camera.mount
    pose = Pose(5.0, -0.5, 1.6).then(Pose(mount.x, mount.y, mount.yaw).inverse())

    seen = np.r_[between(np.array(pose), np.r_[point, 0])[:2], height] - mount.position
    expected = camera.intrinsics.project(seen @ mount.rotation)
    near = np.rint(expected).astype(int) + np.dstack(np.mgrid[-10:11, -10:11]).reshape(-1, 2)
    brightness = World().render(pose, camera=camera)[near[:, 1], near[:, 0], 0]
    assert np.average(near, axis=0, weights=brightness) == pytest.approx(expected, abs=0.12)


def test_a_camera_on_the_ground_is_refused():
    with pytest.raises(SettingError, match="give its mount a z"):
        World().render(Pose(5, 0), camera=Camera(LENS, Mount(x=0.3)))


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
