"""A town's walls, ground and sky, painted in one light."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.sim import facades
from mapnav_ros.sim.street_plan import SIDES, TILE, StreetPlan

TILE_PIXELS = 128  # of the ground
KERB_PIXELS = 16
SHADOW_HEIGHT = 4.6  # m: that of a typical house
SHADOW_BRIGHTNESS = 0.72
MIPMAP_LEVELS = 6


@dataclass(frozen=True)
class Light:
    """A time of day. Colours are red, green and blue."""

    tint: tuple[float, float, float]  # what it multiplies a surface's colour by
    shadow: tuple[float, float]  # the shadow of a post 1 m high: east and north
    zenith: tuple[int, int, int]
    horizon: tuple[int, int, int]
    lamps: bool


LIGHTS = {
    "day": Light((1.0, 1.0, 0.97), (0.2, 0.33), (84, 146, 226), (208, 228, 246), lamps=False),
    "dusk": Light((0.7, 0.55, 0.56), (-0.55, -0.7), (52, 50, 110), (250, 156, 98), lamps=True),
    "dawn": Light((0.8, 0.78, 0.9), (0.8, -0.3), (120, 140, 190), (240, 214, 190), lamps=False),
}


class Texture:
    """A mipmap: the picture at full, half, quarter... size, stacked on one sheet."""

    def __init__(self, picture: Image, pixels_per_metre: float) -> None:
        self._pixels_per_metre = pixels_per_metre
        levels = [picture]
        for _ in range(MIPMAP_LEVELS - 1):
            smaller = cv2.resize(levels[-1], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
            levels.append(np.asarray(smaller, np.uint8))
        # A copy of its edge around each level keeps it from bleeding into the next.
        padded = [
            np.pad(level, ((1, 1), (0, picture.shape[1] - level.shape[1]), (0, 0)), mode="edge")
            for level in levels
        ]
        self._sheet = np.concatenate(padded)
        self._tops = np.cumsum([1] + [len(level) for level in padded[:-1]]).astype(np.float32)

    def sample(self, across: Floats, down: Floats, footprint: Floats) -> Image:
        """Return the colours at points in metres from the top left, each `footprint` m wide.

        The three arrays broadcast to the shape of the result.
        """
        texels = np.maximum(footprint * self._pixels_per_metre, 1)
        level = np.minimum(np.rint(np.log2(texels)), MIPMAP_LEVELS - 1).astype(int)
        scale = (self._pixels_per_metre / 2.0**level).astype(np.float32)
        x, y = np.broadcast_arrays(
            across.astype(np.float32) * scale - 0.5,
            down.astype(np.float32) * scale + (self._tops[level] - 0.5),
        )
        colours = cv2.remap(
            self._sheet, x.copy(), y.copy(), cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE
        )
        return np.asarray(colours, np.uint8)


def paint_walls(streets: StreetPlan, light: Light, seed: int) -> Texture:
    """Return all the house fronts side by side, in the order of `streets.fronts`."""
    sunlit = streets.facing @ light.shadow / np.hypot(*light.shadow)
    fronts = [
        facades.paint_facade(
            np.random.default_rng([seed, *streets.original(column, row), side]),
            np.multiply(light.tint, 0.88 + 0.12 * sun),
            light.lamps,
        )
        for (column, row, side), sun in zip(streets.fronts, sunlit, strict=True)
    ]
    return Texture(np.hstack(fronts), facades.PIXELS_PER_METRE)


def paint_ground(streets: StreetPlan, light: Light, seed: int) -> Texture:
    """Return the ground from `streets.corner`, with x across and y down."""
    tiles = [
        [
            _paving(np.random.default_rng([seed, *streets.original(column, row), len(SIDES)]))
            for column in range(streets.houses.shape[1])
        ]
        for row in range(streets.houses.shape[0])
    ]
    ground = np.vstack([np.hstack(row) for row in tiles])
    houses = streets.houses.astype(np.uint8).repeat(TILE_PIXELS, axis=0).repeat(TILE_PIXELS, axis=1)
    for width, grey in ((KERB_PIXELS + 2, 96), (KERB_PIXELS, 196)):
        ground[cv2.dilate(houses, np.ones((2 * width + 1,) * 2, np.uint8)) > 0] = grey
    brightness = 1 - (1 - SHADOW_BRIGHTNESS) * _shadows(houses, light)
    lit = ground * brightness[..., None] * np.array(light.tint, np.float32)
    opaque = cv2.cvtColor(lit.astype(np.uint8), cv2.COLOR_RGB2RGBA)
    return Texture(np.asarray(opaque, np.uint8), TILE_PIXELS / TILE)


def paint_sky(light: Light, width: int, height: int) -> Image:
    """Return the RGBA picture from the top of the view down to the horizon."""
    colours = np.linspace((*light.zenith, 255), (*light.horizon, 255), height).astype(np.uint8)
    return np.repeat(colours[:, None], width, axis=1)


def _paving(rng: np.random.Generator) -> Image:
    """Return one tile of stones, with an inlay now and then."""
    stones = int(rng.choice([8, 16]))
    tones = rng.uniform(140, 165, (stones, stones, 1)) + rng.uniform(-5, 5, 3) + (6, 0, -6)
    stone = TILE_PIXELS // stones
    tile = tones.astype(np.uint8).repeat(stone, axis=0).repeat(stone, axis=1)
    tile[::stone] = tile[:, ::stone] = 124
    if rng.random() < 0.4:
        middle = rng.integers(TILE_PIXELS // 3, 2 * TILE_PIXELS // 3, 2).tolist()
        for radius in (18, 12, 6):
            cv2.circle(tile, middle, radius, rng.uniform(70, 210, 3).tolist(), -1, cv2.LINE_AA)
    return tile


def _shadows(houses: Image, light: Light) -> Floats:
    """Return 1 where a house shades the ground, and 0 in the sun."""
    reach = np.rint(np.multiply(light.shadow, SHADOW_HEIGHT * TILE_PIXELS / TILE)).astype(int)
    shaded = np.zeros_like(houses)
    for east, north in np.linspace(0, reach, 24).astype(int):
        shaded |= np.roll(houses, (north, east), axis=(0, 1))
    return np.asarray(cv2.blur(shaded.astype(np.float32), (7, 7)), np.float32)
