"""Writing frames as a ROS 2 bag."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import Writer, WriterError

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.camera import LENSES, Camera, Intrinsics, Mount
from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.messages import CAMERA_INFO, IMAGE, ODOMETRY, POSE, TF, typestore
from mapnav_ros.io.tf.axes import mount_matrix
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose

TOPICS = {
    "/image": IMAGE,
    "/odom": ODOMETRY,
    "/truth": POSE,
    "/camera_info": CAMERA_INFO,
    "/tf_static": TF,
}
BASE_FRAME, CAMERA_FRAME = "base_link", "camera_optical_frame"
METADATA_VERSION = 8  # the oldest that rosbags writes
FOREVER = QosTime(0, 0)
LATCHED = Qos(
    QosHistory.KEEP_LAST,
    1,
    QosReliability.RELIABLE,
    QosDurability.TRANSIENT_LOCAL,
    FOREVER,
    FOREVER,
    QosLiveliness.AUTOMATIC,
    FOREVER,
    False,
)


def write_bag(
    path: Path | str,
    frames: Iterable[Frame],
    truth: Floats | None = None,
    camera: Camera = Camera(),
) -> None:
    """Write a new folder, with each of `TOPICS` for which there is something. `truth` is (n, 3)."""
    try:
        with Writer(Path(path), version=METADATA_VERSION) as writer:  # type: ignore[arg-type]
            connections = {}
            for index, frame in enumerate(frames):
                true_pose = None if truth is None else Pose(*truth[index])
                messages = list(serialize_frame(frame, true_pose, camera))
                if camera.mount and not index:
                    messages.insert(
                        0, ("/tf_static", serialize_mount(frame.nanoseconds, camera.mount))
                    )
                for topic, data in messages:
                    if topic not in connections:
                        connections[topic] = writer.add_connection(
                            topic,
                            TOPICS[topic],
                            typestore=typestore(),
                            offered_qos_profiles=[LATCHED] * (topic == "/tf_static"),
                        )
                    writer.write(connections[topic], frame.nanoseconds, data)
    except (WriterError, OSError) as error:
        raise InputError(f"cannot write the bag {path}: {error}") from None


def serialize_frame(
    frame: Frame, truth: Pose | None = None, camera: Camera = Camera()
) -> Iterator[tuple[str, bytes]]:
    """Yield a frame's messages as topic and CDR, the image last so that it need not wait."""
    stamp = frame.nanoseconds
    if frame.pose is not None:
        yield _serialized(
            "/odom", _odometry(_header(stamp, "odom"), _pose(frame.pose, frame.height))
        )
    if truth is not None:
        yield _serialized("/truth", _message(POSE, _header(stamp, "map"), _pose(truth)))
    if frame.read_image is None:
        raise InputError("this drive holds descriptors, and a topic needs images")
    image, header = frame.read_image(), _header(stamp, CAMERA_FRAME)
    if lens := camera.intrinsics_at(image.shape[1], image.shape[0]):
        yield _serialized("/camera_info", _camera_info(header, lens))
    yield _serialized("/image", _image(header, image))


def serialize_mount(nanoseconds: int, mount: Mount) -> bytes:
    """Return the CDR for /tf_static that places the images' frame on the base."""
    link = Transform.from_matrix(mount_matrix(mount))
    transform = _message(
        "geometry_msgs/msg/Transform",
        _message("geometry_msgs/msg/Vector3", *link[:3]),
        _message("geometry_msgs/msg/Quaternion", *link[3:]),
    )
    header = _header(nanoseconds, BASE_FRAME)
    stamped = _message("geometry_msgs/msg/TransformStamped", header, CAMERA_FRAME, transform)
    return _serialized("/tf_static", _message(TF, [stamped]))[1]


def _serialized(topic: str, message: Any) -> tuple[str, bytes]:
    return topic, bytes(typestore().serialize_cdr(message, TOPICS[topic]))


def _message(kind: str, *fields: Any) -> Any:
    return typestore().types[kind](*fields)


def _header(nanoseconds: int, frame_id: str) -> Any:
    stamp = _message("builtin_interfaces/msg/Time", *divmod(nanoseconds, 10**9))
    return _message("std_msgs/msg/Header", stamp, frame_id)


def _pose(pose: Pose, height: float = 0.0) -> Any:
    transform = Transform.from_pose(pose, height)
    position = _message("geometry_msgs/msg/Point", *transform[:3])
    orientation = _message("geometry_msgs/msg/Quaternion", *transform[3:])
    return _message("geometry_msgs/msg/Pose", position, orientation)


def _odometry(header: Any, pose: Any) -> Any:
    unknown, zero = np.zeros(36), _message("geometry_msgs/msg/Vector3", 0.0, 0.0, 0.0)
    twist = _message("geometry_msgs/msg/Twist", zero, zero)
    return _message(
        ODOMETRY,
        header,
        BASE_FRAME,
        _message("geometry_msgs/msg/PoseWithCovariance", pose, unknown),
        _message("geometry_msgs/msg/TwistWithCovariance", twist, unknown),
    )


def _image(header: Any, image: Image) -> Any:
    height, width = image.shape[:2]
    encoding = "mono8" if image.ndim == 2 else "rgb8"
    return _message(IMAGE, header, height, width, encoding, 0, image.size // height, image.ravel())


def _camera_info(header: Any, lens: Intrinsics) -> Any:
    k = np.array([[lens.fx, 0.0, lens.cx], [0.0, lens.fy, lens.cy], [0.0, 0.0, 1.0]])
    d = np.array([*lens.distortion, *[0.0] * LENSES[lens.lens]][: LENSES[lens.lens]])
    matrices = d, k.ravel(), np.eye(3).ravel(), (k @ np.eye(3, 4)).ravel()
    whole = _message("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
    return _message(CAMERA_INFO, header, lens.height, lens.width, lens.lens, *matrices, 0, 0, whole)
