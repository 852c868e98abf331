"""Stamps and planar poses from Odometry, PoseStamped and PoseWithCovarianceStamped."""

import math
from typing import Any

from mapnav_ros.errors import FrameError
from mapnav_ros.io.limits import MAX_COORDINATE
from mapnav_ros.pose import Pose

# Only this very value: a filter's honest variance grows past it on a long drive.
LOST_VARIANCE = 9999.0
VARIANCE_X, VARIANCE_Y = 0, 7
MIN_QUATERNION_LENGTH = 1e-3


def nanoseconds_of(message: Any) -> int:
    """Return the stamp in a message's header."""
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def is_odometry(message: Any) -> bool:
    """Tell Odometry from the two plain pose messages."""
    return hasattr(message, "twist")


def pose_of(message: Any) -> Pose:
    """Return a message's pose on the ground. Raises FrameError if it holds none."""
    pose = message.pose
    if hasattr(pose, "covariance"):
        if LOST_VARIANCE in (pose.covariance[VARIANCE_X], pose.covariance[VARIANCE_Y]):
            raise FrameError("lost odometry", "a variance of 9999 says that the pose is lost")
        pose = pose.pose
    x, y, turn = float(pose.position.x), float(pose.position.y), pose.orientation
    length = math.hypot(turn.x, turn.y, turn.z, turn.w)
    if not (abs(x) < MAX_COORDINATE and abs(y) < MAX_COORDINATE and math.isfinite(length)):
        raise FrameError("invalid pose", "the pose holds NaN or an impossible number")
    if length < MIN_QUATERNION_LENGTH:
        raise FrameError("lost odometry", "an all-zero quaternion says that the pose is lost")
    i, j, k, w = (part / length for part in (turn.x, turn.y, turn.z, turn.w))
    return Pose(x, y, math.atan2(2 * (w * k + i * j), 1 - 2 * (j * j + k * k)))
