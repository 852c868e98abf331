"""House fronts, each painted from its own random numbers."""

from __future__ import annotations

import colorsys
from typing import Any

import cv2
import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.sim.street_plan import TILE

PIXELS_PER_METRE = 51.2  # so that a front halves evenly, level after level
HEIGHT = 6.25  # m, with room for sky above the tallest roof

Colour = tuple[float, float, float]
GLASS: Colour = (62, 88, 112)
LAMPLIGHT: Colour = (255, 214, 130)
SHOPS = (
    "BAKERY BOOKS CAFE TOOLS HOTEL PIZZA MUSIC BIKES FLOWERS POST CINEMA TOYS FISH TEA RADIO "
    "MAPS SHOES PAINT CLOCKS GYM DELI BANK WOOL KEYS"
)


def paint_facade(rng: np.random.Generator, daylight: Floats, lamps: bool) -> Image:
    """Return a front as RGBA, clear above its roof. `daylight` scales red, green and blue."""
    front = _Front(rng)
    eaves = rng.uniform(4.3, 5.0)
    _clad(front, eaves)
    _upper_windows(front)
    (_shop, _mural, _porch, _garage)[rng.choice(4, p=(0.35, 0.25, 0.25, 0.15))](front)
    if rng.random() < 0.5:
        _shrub(front)
    _roof(front, eaves)

    lit = cv2.transform(front.pixels, np.diag([*daylight, 1.0]))
    if lamps:
        lit[front.glowing > 0, :3] = LAMPLIGHT
    return np.asarray(lit, np.uint8)


class _Front:
    """A canvas measured in metres from the bottom left."""

    def __init__(self, rng: np.random.Generator) -> None:
        shape = round(HEIGHT * PIXELS_PER_METRE), round(TILE * PIXELS_PER_METRE)
        self.rng = rng
        self.pixels = np.zeros((*shape, 4), np.uint8)
        self.glowing = np.zeros(shape, np.uint8)
        self.trim = self.colour(0.1, rng.choice([0.25, 0.95]))

    def colour(self, saturation: float, value: float) -> Colour:
        red, green, blue = colorsys.hsv_to_rgb(self.rng.random(), saturation, value)
        return 255 * red, 255 * green, 255 * blue

    def polygon(self, corners: Any, colour: Colour, glows: bool = False) -> None:
        from_top_left = np.array(corners) * (1, -1) + (0, HEIGHT)
        points = [np.rint(from_top_left * PIXELS_PER_METRE).astype(np.int32)]
        cv2.fillPoly(self.pixels, points, (*colour, 255))
        cv2.fillPoly(self.glowing, points, (int(glows),))

    def box(
        self, x: float, y: float, width: float, height: float, colour: Colour, glows: bool = False
    ) -> None:
        corners = [(x, y), (x + width, y), (x + width, y + height), (x, y + height)]
        self.polygon(corners, colour, glows)

    def disc(self, x: float, y: float, radius: float, colour: Colour, corners: int = 24) -> None:
        angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
        self.polygon(np.c_[x + radius * np.sin(angles), y + radius * np.cos(angles)], colour)

    def window(self, x: float, y: float, width: float, height: float, panes: int) -> None:
        self.box(x - 0.07, y - 0.07, width + 0.14, height + 0.14, self.trim)
        self.box(x, y, width, height, GLASS, glows=self.rng.random() < 0.5)
        for bar in range(1, panes):
            self.box(x + width * bar / panes - 0.02, y, 0.04, height, self.trim)
            self.box(x, y + height * bar / panes - 0.02, width, 0.04, self.trim)

    def sign(self, word: str, y: float) -> None:
        dark = self.rng.random() < 0.5
        self.box(0.5, y, TILE - 1, 0.62, self.colour(0.7, 0.3) if dark else self.colour(0.2, 1))
        ink = (245, 240, 225, 255) if dark else (35, 30, 40, 255)
        (width, _), _ = cv2.getTextSize(word, cv2.FONT_HERSHEY_DUPLEX, 1.0, 2)
        start = (self.pixels.shape[1] - width) // 2, round((HEIGHT - y - 0.1) * PIXELS_PER_METRE)
        letters = np.zeros_like(self.glowing)  # smooth edges on RGBA would be see-through
        cv2.putText(letters, word, start, cv2.FONT_HERSHEY_DUPLEX, 1.0, (255,), 2)
        self.pixels[letters > 127] = ink


def _shade(colour: Colour, factor: float) -> Colour:
    return colour[0] * factor, colour[1] * factor, colour[2] * factor


def _clad(front: _Front, eaves: float) -> None:
    """Cover the wall in bricks, boards, planks or plaster."""
    rng = front.rng
    wall = front.colour(rng.uniform(0.15, 0.55), rng.uniform(0.7, 1.0))
    front.box(0, 0, TILE, eaves, _shade(wall, 0.72))
    width, height = ((0.6, 0.28), (1.0, 0.5), (TILE, 0.25), (0.3, eaves), (TILE, eaves))[
        rng.integers(5)
    ]
    for course, y in enumerate(np.arange(0, eaves, height)):
        for x in np.arange(-width / 2 * (course % 2) * (width < TILE), TILE, width):
            tone = _shade(wall, rng.uniform(0.88, 1.0))
            front.box(x, y, width - 0.05, min(height, eaves - y) - 0.05, tone)
    front.box(0, 0, TILE, rng.uniform(0.15, 0.5), _shade(wall, 0.5))
    front.box(0, 0, 0.1, eaves, front.trim)


def _upper_windows(front: _Front) -> None:
    rng = front.rng
    count, panes = rng.integers(1, 5), int(rng.integers(1, 4))
    width, height = rng.uniform(0.35, 0.55) * TILE / count, rng.uniform(0.6, 1.0)
    shutters, shuttered = front.colour(0.7, 0.55), rng.random() < 0.4
    for middle in (np.arange(count) + 0.5) * TILE / count:
        if shuttered:
            front.box(middle - width * 0.85, 3.15, width * 1.7, height, shutters)
        front.window(middle - width / 2, 3.15, width, height, panes)


def _door(front: _Front, x: float) -> None:
    paint = front.colour(0.75, 0.6)
    if front.rng.random() < 0.5:
        front.disc(x + 0.45, 1.8, 0.53, front.trim)
    front.box(x - 0.08, 0, 1.06, 1.9, front.trim)
    front.box(x, 0, 0.9, 1.82, paint)
    for y in (0.2, 1.05):
        front.box(x + 0.15, y, 0.6, 0.6, _shade(paint, 0.7))


def _shop(front: _Front) -> None:
    rng = front.rng
    door, window = ((0.4, 1.7), (3.7, 0.4))[rng.integers(2)]
    _door(front, door)
    front.window(window, 0.55, 2.9, 1.3, 1)
    corners = rng.choice([3, 4, 24])
    for x in np.linspace(window + 0.4, window + 2.5, rng.integers(3, 6)):
        front.disc(x, rng.uniform(0.85, 1.4), 0.26, front.colour(0.7, 0.95), corners)
    awning, stripe = front.colour(0.8, 0.8), rng.uniform(0.2, 0.5)
    for index, x in enumerate(np.arange(0.3, TILE - 0.3 - stripe, stripe)):
        front.box(x, 1.9, stripe, 0.4, (240, 238, 230) if index % 2 else awning)
    front.sign(rng.choice(SHOPS.split()), 2.38)


def _mural(front: _Front) -> None:
    rng = front.rng
    front.box(0.4, 0.4, TILE - 0.8, 2.4, front.colour(0.3, rng.choice([0.25, 0.95])))
    corners, size = rng.choice([3, 4, 6, 24]), rng.uniform(0.2, 0.7)
    palette = [front.colour(0.8, value) for value in (0.45, 0.8, 1.0)]
    for index in range(round(4 / size**1.5)):
        x, y = rng.uniform((0.4 + size, 0.4 + size), (TILE - 0.4 - size, 2.8 - size))
        front.disc(x, y, size * rng.uniform(0.6, 1), palette[index % 3], corners)


def _porch(front: _Front) -> None:
    rng = front.rng
    door, *windows = rng.permutation([0.5, 2.05, 3.6])
    _door(front, door)
    height, panes = rng.uniform(0.8, 1.5), int(rng.integers(2, 5))
    for x in windows:
        front.window(x, 0.95, 0.95, height, panes)
        for petal in np.linspace(x, x + 0.95, 7):
            front.disc(petal, rng.uniform(0.85, 1.0), 0.09, front.colour(0.8, 1.0))
        front.box(x - 0.1, 0.65, 1.15, 0.2, (110, 72, 48))


def _garage(front: _Front) -> None:
    rng = front.rng
    x, paint, slat = rng.uniform(0.4, 1.4), front.colour(0.6, 0.8), rng.uniform(0.15, 0.45)
    front.box(x - 0.1, 0, 3.3, 2.3, front.trim)
    for y in np.arange(0, 2.2 - slat, slat):
        front.box(x, y, 3.1, slat - 0.06, paint)
    front.sign(f"No. {rng.integers(1, 100)}", 2.38)


def _shrub(front: _Front) -> None:
    rng = front.rng
    x, height = rng.choice([0.7, TILE - 0.7]), rng.uniform(0.7, 2.6)
    front.box(x - 0.06, 0, 0.12, height, (84, 60, 42))
    for east, up in rng.uniform(-1, 1, (45, 2)):
        leaves = _shade((84, 160, 70), rng.uniform(0.45, 1.1))
        front.disc(x + 0.45 * east, height + 0.55 * up * (1 - east**2 / 2), 0.17, leaves, 7)


def _roof(front: _Front, eaves: float) -> None:
    rng = front.rng
    tiles = _shade(((168, 78, 56), (88, 92, 104))[rng.integers(2)], rng.uniform(0.7, 1.1))
    ridge, inset = eaves + rng.uniform(0.3, 1.0), rng.choice([0.0, 0.8, TILE / 2])
    front.box(rng.uniform(0.8, 3.8), eaves, 0.35, 1.0, _shade(tiles, 0.7))
    front.polygon([(0, eaves), (TILE, eaves), (TILE - inset, ridge), (inset, ridge)], tiles)
    front.box(0, eaves - 0.1, TILE, 0.14, front.trim)
