"""Corners followed from one image to another, by pyramidal Lucas-Kanade (Bouguet 2001)."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from mapnav_ros.arrays import Bools, Floats, Image
from mapnav_ros.features.images import grey, resized

PIXELS = 20_000  # of a shrunk image. A tenth of its pixel is under a tenth of a degree.
CORNERS = 64
CORNER_QUALITY = 0.003  # of the best corner's; low, so that one lamp does not hide the rest
MIN_CORNERS = 16  # about three for each unknown of a relative pose
WINDOW = (9, 9)  # px
LEVELS = 3
STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.03)  # iterations, px
ROUND_TRIP = 0.5  # px by which a corner that is followed there and back may miss itself


class Flow(NamedTuple):
    """How an image moved."""

    pixels: Floats  # (2, CORNERS, 2) in the first image and the second; NaN where lost
    magnitude: float  # median px, lost corners included; NaN if the image has too few


def shrunk(image: Image) -> Image:
    """Return the image in grey, at the size at which it is tracked."""
    height, width = image.shape[:2]
    scale = min(math.sqrt(PIXELS / (height * width)), 1.0)
    return resized(grey(image), (max(round(width * scale), 1), max(round(height * scale), 1)))


def track(first: Image, second: Image) -> Flow:
    """Follow the corners of one shrunk image into another."""
    pixels = np.full((2, CORNERS, 2), np.nan)
    spacing = math.sqrt(first.size / CORNERS) / 2
    corners = cv2.goodFeaturesToTrack(first, CORNERS, CORNER_QUALITY, spacing)
    if corners is None or len(corners) < MIN_CORNERS or first.shape != second.shape:
        return Flow(pixels, math.nan)
    start = np.asarray(corners[:, 0], np.float32)
    second = _exposed_like(second, first)
    end, found = _follow(first, second, start, start)
    shift = np.median(end - start, axis=0)
    back, returned = _follow(second, first, end, end - shift)
    kept = found & returned & (np.hypot(*(back - start).T) < ROUND_TRIP)
    if kept.sum() >= MIN_CORNERS:
        pixels[:, : kept.sum()] = start[kept], end[kept]
    return Flow(pixels, float(np.median(np.hypot(*(end - start).T))))


def _exposed_like(image: Image, model: Image) -> Image:
    """Undo a step of the camera's automatic exposure, which Lucas-Kanade would take for motion."""
    gain = (cv2.mean(model)[0] + 1) / (cv2.mean(image)[0] + 1)
    return np.asarray(cv2.convertScaleAbs(image, alpha=gain))


def _follow(first: Image, second: Image, start: Floats, guess: Floats) -> tuple[Floats, Bools]:
    end, found, _ = cv2.calcOpticalFlowPyrLK(
        *(first, second, start, guess.astype(np.float32)),
        winSize=WINDOW,
        maxLevel=LEVELS,
        criteria=STOP,
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return np.asarray(end, np.float32), found[:, 0] > 0
