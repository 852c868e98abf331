"""What a localizer answers for one frame."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from mapnav_ros.arrays import Floats
from mapnav_ros.pose import Pose


class State(str, Enum):
    """Whether a pose can be acted on."""

    SEARCHING = "searching"  # no fix yet, since the start or a reset
    TRACKING = "tracking"
    LOST = "lost"  # had a fix, and no longer trusts it


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best guess in any state. Act on it only while tracking."""

    pose: Pose
    covariance: Floats  # (3, 3) over x, y, yaw
    state: State
    landmark: int  # id of the landmark matched
    confidence: float  # from 0 to 1; with patch features a ratio of scores, not a probability
    measured: bool = False  # the image gave the pose; otherwise it gave only a place, or nothing
    inliers: int = 0  # patch matches that agree with the place or the pose
    reason: str = ""  # why there is no fix, where the cause is known


class Estimator(Protocol):
    """Any localization method: causal, one frame at a time."""

    def update(
        self, stamp: float, descriptor: Floats, odometry: Pose | None = None, jumped: bool = False
    ) -> Estimate:
        """Take the next frame. `jumped` says that odometry or the clock broke before it."""
        ...
