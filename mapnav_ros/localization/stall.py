"""Telling a picture that stands still while the wheels turn."""

from typing import NamedTuple

import cv2
import numpy as np

from mapnav_ros.arrays import Image
from mapnav_ros.localization.socp.fusion import Reading

FROZEN = "the picture stands still while the wheels turn: the camera repeats one frame"
SLIPPING = "the picture stands still while the wheels turn: they slip, or the robot is stuck"

MOVED = (0.15, 0.1)  # landmark spacings and rad over which a working camera sees some change
CREEP = 0.02  # spacings or rad a second: anything slower is odometry's own drift
STILL_FLOW = 0.25  # pixels that nine corners in ten stay within
REST = 2.0  # s at rest after which wheels that slipped are believed again


class _Anchor(NamedTuple):
    reading: Reading
    image: Image


class StallDetector:
    """Compares the optical flow with odometry, each time that odometry has moved a little."""

    def __init__(self, spacing: float) -> None:
        self._spacing = spacing
        self._anchor: _Anchor | None = None
        self._last: _Anchor | None = None
        self._moved_at = 0.0
        self._stall = ""

    def check(self, image: Image | None, reading: Reading | None) -> tuple[str, bool]:
        """Return why the picture has stalled, if it has; and whether this image is a stale copy."""
        if image is None or reading is None:
            self._anchor, self._last, self._stall = None, None, ""
            return "", False
        last, self._last = self._last, _Anchor(reading, image)
        if self._anchor is None or last is None or image.shape != last.image.shape:
            self._anchor, self._stall = self._last, ""
            return "", False
        copy = np.array_equal(image, last.image)
        moving = max(reading.speeds[0] / self._spacing, reading.speeds[1]) > CREEP
        if moving:
            self._moved_at = reading.stamp
        step = self._anchor.reading.pose.step_to(reading.pose)
        moved = np.hypot(step.x, step.y) > MOVED[0] * self._spacing or abs(step.yaw) > MOVED[1]
        if self._stall == FROZEN and copy:
            return FROZEN, True
        if reading.stamp - self._moved_at > REST:
            self._anchor, self._stall = self._last, ""
        elif moved or self._stall:
            if _stands_still(self._anchor.image, image):
                self._stall = FROZEN if copy else SLIPPING
            else:
                self._anchor, self._stall = self._last, ""
        return self._stall, copy and moving


def _stands_still(before: Image, now: Image) -> bool:
    if np.array_equal(before, now):
        return True
    corners = cv2.goodFeaturesToTrack(cv2.pyrDown(before), 40, 0.01, 8)
    if corners is None:
        return False
    tracked, found, _ = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
        before, now, 2 * corners, None, winSize=(15, 15), maxLevel=1
    )
    flow = np.linalg.norm(tracked - 2 * corners, axis=-1)
    return bool(np.mean((found > 0) & (flow < STILL_FLOW)) >= 0.9)
