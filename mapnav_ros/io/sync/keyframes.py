"""Thinning a teach drive, so that standing still adds nothing."""

import math

from mapnav_ros.drive import Frame
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import KeepSettings

# A drive in steps of exactly the set distance must not lose frames to rounding.
ROUNDING = 1e-6


class KeyframeSelector:
    """Keeps a frame once the robot has moved or turned since the last one kept."""

    def __init__(self, keep: KeepSettings) -> None:
        self._keep = keep
        self._last: Pose | None = None
        self._height = 0.0

    def keeps(self, frame: Frame) -> bool:
        """Decide on the next frame. One after a jump is always kept, one with no pose never."""
        if frame.pose is None:
            return False
        if self._last is not None and not frame.jumped:
            moved = (
                math.hypot(self._last.distance_to(frame.pose), frame.height - self._height)
                + ROUNDING
            )
            turned = abs(self._last.step_to(frame.pose).yaw) + ROUNDING
            if moved < self._keep.keep_distance and turned < self._keep.keep_rotation:
                return False
        self._last, self._height = frame.pose, frame.height
        return True
