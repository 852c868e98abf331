"""Stamps and transforms from Odometry, PoseStamped, PoseWithCovarianceStamped and TF."""

import math
from typing import Any, NamedTuple

from mapnav_ros.io.limits import MAX_COORDINATE
from mapnav_ros.io.tf.transform import Transform

# Only this very value: a filter's honest variance grows past it on a long drive.
LOST_VARIANCE = 9999.0
VARIANCE_X, VARIANCE_Y = 0, 7
MIN_QUATERNION_LENGTH = 1e-3


class PoseSample(NamedTuple):
    """One message's pose, in the message's own axes."""

    nanoseconds: int
    transform: Transform
    frame_id: str = ""
    child_frame_id: str = ""
    from_odometry: bool = True  # it drifts and is continuous, unlike a pose from SLAM
    fault: str = ""  # why the transform cannot be used


def nanoseconds_of(message: Any) -> int:
    """Return the stamp in a message's header."""
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def frame_of(message: Any) -> str:
    """Return the frame in a message's header, without ROS 1's leading slash."""
    return str(message.header.frame_id).lstrip("/")


def sample_of(message: Any) -> PoseSample:
    """Read one of the three pose messages, or a TransformStamped."""
    fault = ""
    if hasattr(message, "transform"):
        place, turn = message.transform.translation, message.transform.rotation
    else:
        pose = message.pose
        if hasattr(pose, "covariance"):
            if LOST_VARIANCE in (pose.covariance[VARIANCE_X], pose.covariance[VARIANCE_Y]):
                fault = "a variance of 9999 says that the pose is lost"
            pose = pose.pose
        place, turn = pose.position, pose.orientation
    x, y, z = float(place.x), float(place.y), float(place.z)
    z = z if abs(z) < MAX_COORDINATE else 0.0  # GPS without an altitude sends NaN
    length = math.hypot(turn.x, turn.y, turn.z, turn.w)
    if not (abs(x) < MAX_COORDINATE and abs(y) < MAX_COORDINATE and math.isfinite(length)):
        fault = fault or "the pose holds NaN or an impossible number"
    elif length < MIN_QUATERNION_LENGTH:
        fault = fault or "an all-zero quaternion says that the pose is lost"
    parts = (float(part) / length for part in (turn.x, turn.y, turn.z, turn.w))
    return PoseSample(
        nanoseconds_of(message),
        Transform() if fault else Transform(x, y, z, *parts),
        frame_of(message),
        getattr(message, "child_frame_id", "").lstrip("/"),
        from_odometry=hasattr(message, "twist"),
        fault=fault,
    )
