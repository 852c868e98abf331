"""A small town, as any calibrated camera sees it.

Walls are upright and the ground is flat, so one ray is cast for each column of pixels. A camera
that is tilted, or has a distorted lens, is resampled from a cylindrical panorama.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.errors import SettingError
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.pose import Pose
from mapnav_ros.sim import facades
from mapnav_ros.sim.scenery import LIGHTS, Texture, paint_ground, paint_sky, paint_walls
from mapnav_ros.sim.street_plan import TILE, TOWN, StreetPlan

# The horizon is low in the picture, because houses say more about a place than paving does.
LENS = replace(Intrinsics.pinhole(320, 240, math.radians(80)), cy=148.5)
MOUNT = Mount(z=1.1)
CAMERA = Camera(LENS, MOUNT)
PLAN_CELLS = 50  # of the floor plan, along a tile
FAR = 1e3  # m: the depth of a ray that meets no front
STEEPEST = 4.0  # slope, up or down, at which a panorama ends


class World:
    """Streets between painted houses. The seed chooses the paint."""

    def __init__(self, seed: int = 0, streets: StreetPlan = TOWN) -> None:
        self.seed = seed
        self.streets = streets

    def render(self, pose: Pose, light: str = "day", camera: Camera = CAMERA) -> Image:
        """Return the RGB view, by "day" or at "dusk", of a robot whose base is at `pose`."""
        if light not in LIGHTS:
            raise SettingError(f"light must be one of {', '.join(LIGHTS)}, not {light!r}")
        lens, mount = camera.intrinsics or LENS, camera.mount or MOUNT
        if mount.z <= 0:
            raise SettingError("a simulated camera must be above the ground: give its mount a z")
        walls, ground = _textures(self.streets, light, self.seed)
        grid = _ray_grid(lens, mount.roll, mount.pitch)
        x, y, yaw = Pose(*pose).then(Pose(mount.x, mount.y, mount.yaw))
        cos, sin = math.cos(yaw), math.sin(yaw)
        eye, rays = np.array([x, y, mount.z]), grid.columns @ [[cos, sin], [-sin, cos]]

        horizon = int(np.count_nonzero(grid.down <= 0))
        layers = [paint_sky(LIGHTS[light], len(rays), horizon)]
        if horizon < len(grid.down):
            layers.append(self._ground(ground, eye, rays, grid.down[horizon:], lens.fx))
        picture: np.ndarray = np.vstack(layers)
        fronts, visible = self._fronts(walls, eye, rays, grid.down, lens.fx)
        cv2.copyTo(fronts, visible, picture)
        if grid.pixels is not None:
            picture = cv2.remap(picture, *grid.pixels, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
        return np.asarray(cv2.cvtColor(picture, cv2.COLOR_RGBA2RGB), np.uint8)

    def floor_plan(self) -> FloorPlan:
        """Return the houses as an occupancy grid."""
        walls = self.streets.houses.repeat(PLAN_CELLS, axis=0).repeat(PLAN_CELLS, axis=1)
        return FloorPlan(walls, TILE / PLAN_CELLS, Pose(*self.streets.corner.tolist()))

    def _ground(
        self, ground: Texture, eye: Floats, rays: Floats, down: Floats, focal: float
    ) -> Image:
        depth = float(eye[2]) / down
        x, y = (eye[:2] - self.streets.corner).tolist()
        east, north = rays.T.astype(np.float32)
        return ground.sample(x + depth * east, y + depth * north, depth / focal / np.sqrt(down))

    def _fronts(
        self, walls: Texture, eye: Floats, rays: Floats, down: Floats, focal: float
    ) -> tuple[Image, Image]:
        """Return the nearest front in each column, and the mask of the pixels that show it."""
        facing, offsets = self.streets.facing, self.streets.middles - eye[:2]
        rightwards = facing[:, ::-1] * (1, -1)
        approach = np.maximum(rays @ facing.T, 1e-9)  # (columns, fronts)
        depths = (offsets * facing).sum(axis=1) / approach
        along = depths * (rays @ rightwards.T) - (offsets * rightwards).sum(axis=1)
        depths[(depths <= 0) | (np.abs(along) > TILE / 2 + 1e-9)] = FAR
        hit = np.arange(len(rays)), depths.argmin(axis=1)

        depth = depths[hit].astype(np.float32)
        margin = 1 / facades.PIXELS_PER_METRE  # the next front on the sheet is another house
        across = (hit[1] + 0.5) * TILE + along[hit].clip(margin - TILE / 2, TILE / 2 - margin)
        below_top = facades.HEIGHT - float(eye[2]) + depth * down
        footprint = depth / focal / np.sqrt(approach[hit])
        fronts = walls.sample(across, below_top.clip(0, facades.HEIGHT), footprint)
        return fronts, ((fronts[..., 3] > 200) & (below_top < facades.HEIGHT)).view(np.uint8)


@dataclass(frozen=True, eq=False)
class _RayGrid:
    """The rays that are cast: that of a pixel is its column's, falling by its row's `down`."""

    columns: Floats  # (w, 2) ahead and left
    down: Floats  # (h, 1)
    pixels: tuple[Floats, Floats] | None = None  # the column and row behind each image pixel


@lru_cache(maxsize=8)
def _ray_grid(lens: Intrinsics, roll: float, pitch: float) -> _RayGrid:
    across, rows = np.arange(lens.width), np.arange(lens.height, dtype=np.float32)
    if not (roll or pitch or any(lens.distortion) or lens.lens == "equidistant"):
        columns = np.column_stack([np.ones(lens.width), (lens.cx - across) / lens.fx])
        return _RayGrid(columns, ((rows - lens.cy) / lens.fy)[:, None])

    rays = lens.rays(np.dstack(np.meshgrid(across, rows)))
    ahead, left, up = np.moveaxis(rays @ Mount(roll=roll, pitch=pitch).rotation.T, -1, 0)
    right, down = np.arctan2(-left, ahead), (-up / np.hypot(ahead, left)).clip(-STEEPEST, STEEPEST)
    column, row = (lens.fx * (angle - angle.min()) for angle in (right, down))
    azimuths = right.min() + np.arange(column.max() + 1) / lens.fx
    slopes = down.min() + np.arange(row.max() + 1) / lens.fx
    return _RayGrid(
        np.column_stack([np.cos(azimuths), -np.sin(azimuths)]),
        slopes.astype(np.float32)[:, None],
        (column.astype(np.float32), row.astype(np.float32)),
    )


@lru_cache(maxsize=4)
def _textures(streets: StreetPlan, light: str, seed: int) -> tuple[Texture, Texture]:
    return paint_walls(streets, LIGHTS[light], seed), paint_ground(streets, LIGHTS[light], seed)
