"""The standard messages that a drive is made of.

Their definitions come from rosbags, never from a bag: rosbags turns a definition into code.
"""

from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from mapnav_ros.errors import FrameError

IMAGE = "sensor_msgs/msg/Image"
COMPRESSED_IMAGE = "sensor_msgs/msg/CompressedImage"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
TF = "tf2_msgs/msg/TFMessage"

IMAGE_TYPES = (IMAGE, COMPRESSED_IMAGE)
POSE_TYPES = (ODOMETRY, POSE, POSE_WITH_COVARIANCE)


@cache
def typestore() -> Typestore:
    """Return the definitions, which for these messages are alike in every ROS 2."""
    return get_typestore(Stores.ROS2_JAZZY)


def deserialize(cdr: bytes, kind: str) -> Any:
    """Return the message. Raises FrameError."""
    try:
        return typestore().deserialize_cdr(cdr, kind)
    except Exception:  # generated code, which raises whatever the damage leads to
        raise FrameError("corrupt", f"a {kind} message is damaged") from None


def ros1_to_cdr(data: bytes, kind: str) -> bytes:
    """Convert a ROS 1 message. A damaged one becomes empty."""
    try:
        return bytes(typestore().ros1_to_cdr(data, kind))
    except Exception:  # as above
        return b""
