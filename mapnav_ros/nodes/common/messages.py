"""Planar poses to and from ROS messages.

Every number is cast with float(): rclpy serializes an int or a NumPy float32 as garbage.
"""

import array
import math
from collections.abc import Iterable, Sequence

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from nav_msgs.msg import Path
from std_msgs.msg import Header

from mapnav_ros.errors import InputError
from mapnav_ros.estimate import Estimate
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose

PLANAR = np.ix_([0, 1, 5], [0, 1, 5])  # x, y and yaw in a 6x6 covariance


def time_message(nanoseconds: int) -> Time:
    """Return a stamp as a message."""
    seconds, rest = divmod(int(nanoseconds), 10**9)
    return Time(sec=seconds, nanosec=rest)


def header(nanoseconds: int, frame: str) -> Header:
    """Return a header."""
    return Header(stamp=time_message(nanoseconds), frame_id=frame)


def read_pose(head: Header, pose: geometry.Pose, frame: str, name: str) -> Pose:
    """Return a pose that a user sent in `frame` or in none. Raises InputError."""
    if head.frame_id.lstrip("/") not in ("", frame):
        raise InputError(f"{name} is in the frame {head.frame_id!r}; give it in {frame!r}")
    turn = pose.orientation
    # This form needs no unit quaternion, and reads an unset one as no turn.
    yaw = math.atan2(
        2 * (turn.w * turn.z + turn.x * turn.y),
        turn.w * turn.w + turn.x * turn.x - turn.y * turn.y - turn.z * turn.z,
    )
    planar = Pose(pose.position.x, pose.position.y, yaw)
    if not all(map(math.isfinite, planar)):
        raise InputError(f"{name} must hold finite numbers, not {tuple(planar)}")
    return planar


def pose_message(pose: Sequence[float]) -> geometry.Pose:
    """Return x, y and yaw as a message."""
    x, y, yaw = map(float, pose)
    return geometry.Pose(position=geometry.Point(x=x, y=y), orientation=_quaternion(yaw))


def estimate_message(head: Header, estimate: Estimate) -> geometry.PoseWithCovarianceStamped:
    """Return a pose with its covariance. Height, roll and pitch are zero, as in AMCL."""
    covariance = np.zeros((6, 6))
    covariance[PLANAR] = estimate.covariance
    return geometry.PoseWithCovarianceStamped(
        header=head,
        pose=geometry.PoseWithCovariance(
            pose=pose_message(estimate.pose), covariance=covariance.ravel()
        ),
    )


def path_message(head: Header, poses: Iterable[Sequence[float]]) -> Path:
    """Return a path through planar poses."""
    return Path(
        header=head,
        poses=[geometry.PoseStamped(header=head, pose=pose_message(pose)) for pose in poses],
    )


def transform_message(head: Header, child: str, link: Transform) -> geometry.TransformStamped:
    """Return the message that places the frame `child`."""
    x, y, z, i, j, k, w = map(float, link)
    return geometry.TransformStamped(
        header=head,
        child_frame_id=child,
        transform=geometry.Transform(
            translation=geometry.Vector3(x=x, y=y, z=z),
            rotation=geometry.Quaternion(x=i, y=j, z=k, w=w),
        ),
    )


def byte_array(data: bytes) -> array.array:
    """Return the one form of bytes that a message takes without checking them one by one."""
    return array.array("B", data)


def _quaternion(yaw: float) -> geometry.Quaternion:
    return geometry.Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))
