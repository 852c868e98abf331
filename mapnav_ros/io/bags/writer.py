"""Writing frames as a ROS 2 bag."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import Writer, WriterError

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.messages import IMAGE, ODOMETRY, POSE, typestore
from mapnav_ros.pose import Pose

TOPICS = {"/image": IMAGE, "/odom": ODOMETRY, "/truth": POSE}
METADATA_VERSION = 8  # the oldest that rosbags writes


def write_bag(path: Path | str, frames: Iterable[Frame], truth: Floats | None = None) -> None:
    """Write /image, /odom for frames with a pose, and /truth from (n, 3) poses, to a new folder."""
    try:
        with Writer(Path(path), version=METADATA_VERSION) as writer:  # type: ignore[arg-type]
            connections = {}
            for index, frame in enumerate(frames):
                true_pose = None if truth is None else Pose(*truth[index])
                for topic, data in serialize_frame(frame, true_pose):
                    if topic not in connections:
                        connections[topic] = writer.add_connection(
                            topic, TOPICS[topic], typestore=typestore()
                        )
                    writer.write(connections[topic], frame.nanoseconds, data)
    except (WriterError, OSError) as error:
        raise InputError(f"cannot write the bag {path}: {error}") from None


def serialize_frame(frame: Frame, truth: Pose | None = None) -> Iterator[tuple[str, bytes]]:
    """Yield a frame's messages as topic and CDR, poses first so that the image need not wait."""
    stamp = frame.nanoseconds
    if frame.pose is not None:
        yield _serialized("/odom", _odometry(_header(stamp, "odom"), frame.pose))
    if truth is not None:
        yield _serialized("/truth", _message(POSE, _header(stamp, "map"), _pose(truth)))
    if frame.read_image is None:
        raise InputError("this drive holds descriptors, and a topic needs images")
    yield _serialized("/image", _image(_header(stamp, "camera"), frame.read_image()))


def _serialized(topic: str, message: Any) -> tuple[str, bytes]:
    return topic, bytes(typestore().serialize_cdr(message, TOPICS[topic]))


def _message(kind: str, *fields: Any) -> Any:
    return typestore().types[kind](*fields)


def _header(nanoseconds: int, frame_id: str) -> Any:
    stamp = _message("builtin_interfaces/msg/Time", *divmod(nanoseconds, 10**9))
    return _message("std_msgs/msg/Header", stamp, frame_id)


def _pose(pose: Pose) -> Any:
    position = _message("geometry_msgs/msg/Point", pose.x, pose.y, 0.0)
    turn = (0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2))
    orientation = _message("geometry_msgs/msg/Quaternion", *turn)
    return _message("geometry_msgs/msg/Pose", position, orientation)


def _odometry(header: Any, pose: Pose) -> Any:
    unknown, zero = np.zeros(36), _message("geometry_msgs/msg/Vector3", 0.0, 0.0, 0.0)
    twist = _message("geometry_msgs/msg/Twist", zero, zero)
    return _message(
        ODOMETRY,
        header,
        "base_link",
        _message("geometry_msgs/msg/PoseWithCovariance", _pose(pose), unknown),
        _message("geometry_msgs/msg/TwistWithCovariance", twist, unknown),
    )


def _image(header: Any, image: Image) -> Any:
    height, width = image.shape[:2]
    encoding = "mono8" if image.ndim == 2 else "rgb8"
    return _message(IMAGE, header, height, width, encoding, 0, image.size // height, image.ravel())
