"""A small town, as a level pinhole camera sees it. One ray is cast for each column of pixels."""

from __future__ import annotations

import math
from functools import lru_cache

import cv2
import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.errors import SettingError
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.pose import Pose
from mapnav_ros.sim import facades
from mapnav_ros.sim.scenery import LIGHTS, Texture, paint_ground, paint_sky, paint_walls
from mapnav_ros.sim.street_plan import TILE, TOWN, StreetPlan

FIELD_OF_VIEW = math.radians(80)  # from left to right
CAMERA_HEIGHT = 1.1  # m
HORIZON = 0.62  # of the way down the picture: houses say more about a place than paving does
PLAN_CELLS = 50  # of the floor plan, along a tile
FAR = 1e3  # m: the depth of a ray that meets no front


class World:
    """Streets between painted houses. The seed chooses the paint, and the plan the streets."""

    def __init__(self, seed: int = 0, streets: StreetPlan = TOWN) -> None:
        self.seed = seed
        self.streets = streets

    def render(self, pose: Pose, light: str = "day", size: tuple[int, int] = (320, 240)) -> Image:
        """Return the RGB view from `pose`, by "day" or at "dusk"; `size` is width and height."""
        if light not in LIGHTS:
            raise SettingError(f"light must be one of {', '.join(LIGHTS)}, not {light!r}")
        walls, ground = _textures(self.streets, light, self.seed)
        width, height = size
        horizon = round(HORIZON * height)
        focal = width / 2 / math.tan(FIELD_OF_VIEW / 2)
        right = (np.arange(width) + 0.5 - width / 2) / focal
        down = ((np.arange(height, dtype=np.float32) + 0.5 - horizon) / focal)[:, None]
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        rays = np.column_stack([cos + sin * right, sin - cos * right])  # of unit depth
        eye = np.array(pose[:2], float)

        picture = np.vstack(
            [
                paint_sky(LIGHTS[light], width, horizon),
                self._ground(ground, eye, rays, down[horizon:], focal),
            ]
        )
        fronts, visible = self._fronts(walls, eye, rays, down, focal)
        cv2.copyTo(fronts, visible, picture)
        return np.asarray(cv2.cvtColor(picture, cv2.COLOR_RGBA2RGB), np.uint8)

    def floor_plan(self) -> FloorPlan:
        """Return the houses as an occupancy grid."""
        walls = self.streets.houses.repeat(PLAN_CELLS, axis=0).repeat(PLAN_CELLS, axis=1)
        return FloorPlan(walls, TILE / PLAN_CELLS, Pose(*self.streets.corner.tolist()))

    def _ground(
        self, ground: Texture, eye: Floats, rays: Floats, down: Floats, focal: float
    ) -> Image:
        depth = CAMERA_HEIGHT / down
        x, y = (eye - self.streets.corner).tolist()
        east, north = rays.T.astype(np.float32)
        return ground.sample(x + depth * east, y + depth * north, depth / focal / np.sqrt(down))

    def _fronts(
        self, walls: Texture, eye: Floats, rays: Floats, down: Floats, focal: float
    ) -> tuple[Image, Image]:
        """Return the nearest front in each column, and the mask of the pixels that show it."""
        facing, offsets = self.streets.facing, self.streets.middles - eye
        rightwards = facing[:, ::-1] * (1, -1)
        approach = np.maximum(rays @ facing.T, 1e-9)  # (columns, fronts)
        depths = (offsets * facing).sum(axis=1) / approach
        along = depths * (rays @ rightwards.T) - (offsets * rightwards).sum(axis=1)
        depths[(depths <= 0) | (np.abs(along) > TILE / 2 + 1e-9)] = FAR
        hit = np.arange(len(rays)), depths.argmin(axis=1)

        depth = depths[hit].astype(np.float32)
        margin = 1 / facades.PIXELS_PER_METRE  # the next front on the sheet is another house
        across = (hit[1] + 0.5) * TILE + along[hit].clip(margin - TILE / 2, TILE / 2 - margin)
        below_top = facades.HEIGHT - CAMERA_HEIGHT + depth * down
        footprint = depth / focal / np.sqrt(approach[hit])
        fronts = walls.sample(across, below_top.clip(0, facades.HEIGHT), footprint)
        return fronts, ((fronts[..., 3] > 200) & (below_top < facades.HEIGHT)).view(np.uint8)


@lru_cache(maxsize=4)
def _textures(streets: StreetPlan, light: str, seed: int) -> tuple[Texture, Texture]:
    return paint_walls(streets, LIGHTS[light], seed), paint_ground(streets, LIGHTS[light], seed)
