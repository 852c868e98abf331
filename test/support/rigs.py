"""Robots that publish one drive in different frames and axes."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from mapnav_ros.geometry import compose
from mapnav_ros.io.tf.transform import Transform
from support.recordings import SECOND, START, header, make, numbered_message

# Each frame's axes as columns, seen from a frame with x forward, y left and z up.
OPTICAL = [[0, 0, 1], [-1, 0, 0], [0, -1, 0]]
OPENGL = [[0, 0, -1], [-1, 0, 0], [0, 1, 0]]
LOAM = [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
FRD = [[1, 0, 0], [0, -1, 0], [0, 0, -1]]
NED = [[0, 1, 0], [1, 0, 0], [0, 0, -1]]


def rigid(position=(0, 0, 0), rpy=(0, 0, 0), axes=None):
    matrix = np.eye(4)
    matrix[:3, 3] = position
    matrix[:3, :3] = Rotation.from_euler("xyz", rpy).as_matrix() @ (axes or np.eye(3))
    return matrix


def track(*legs):
    """Poses (n, 3) from legs of (steps, forward, left, turn), each of the last three a step."""
    poses = [np.zeros(3)]
    for steps, *step in legs:
        for _ in range(steps):
            poses.append(compose(poses[-1], np.array(step, float)))
    return np.array(poses)


STRAIGHT = track((40, 0.3, 0, 0))
BENDS = track((15, 0.3, 0, 0), (20, 0.3, 0, 0.08), (15, 0.3, 0, 0), (20, 0.3, 0, -0.1))
# It backs out of its dock, turns on the spot, drives, and slides sideways.
SHUNTS = track((10, -0.3, 0, 0), (10, 0, 0, 0.3), (40, 0.3, 0, 0.02), (10, 0, 0.3, 0))


def transform_message(nanoseconds, parent, child, matrix):
    link = Transform.from_matrix(matrix)
    parts = make("geometry_msgs/Vector3", *link[:3]), make("geometry_msgs/Quaternion", *link[3:])
    transform = make("geometry_msgs/Transform", *parts)
    return make("geometry_msgs/TransformStamped", header(nanoseconds, parent), child, transform)


def tf_message(nanoseconds, *links):
    return make("tf2_msgs/TFMessage", [transform_message(nanoseconds, *link) for link in links])


def odometry_message(nanoseconds, parent, child, matrix):
    link = Transform.from_matrix(matrix)
    parts = make("geometry_msgs/Point", *link[:3]), make("geometry_msgs/Quaternion", *link[3:])
    pose = make(
        "geometry_msgs/PoseWithCovariance", make("geometry_msgs/Pose", *parts), np.zeros(36)
    )
    zero = make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
    twist = make("geometry_msgs/Twist", zero, zero)
    twist = make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
    return make("nav_msgs/Odometry", header(nanoseconds, parent), child, pose, twist)


def camera_info(k, d=(), p=None, model="plumb_bob", size=(640, 480), binning=0, roi=(0, 0, 0, 0)):
    """`roi` is left, top, width and height."""
    k = np.array(k, float).ravel()
    p = k.reshape(3, 3) @ np.eye(3, 4) if p is None else np.array(p, float)
    window = make("sensor_msgs/RegionOfInterest", *roi[:2], roi[3], roi[2], False)
    matrices = np.array(d, float), k, np.eye(3).ravel(), p.ravel()
    head = header(START, "camera")
    return make(
        "sensor_msgs/CameraInfo", head, *size[::-1], model, *matrices, binning, binning, window
    )


@dataclass
class Publisher:
    """How one robot publishes its odometry."""

    frame: str = "odom"
    child: str = "base_link"
    world: np.ndarray = field(default_factory=rigid)  # the fixed frame, in the true one
    sensor: np.ndarray = field(default_factory=rigid)  # the child, on the base
    static: tuple = ()  # links of (parent, child, matrix)
    oriented: bool = True
    on_tf: bool = False
    image_frame: str = "camera"

    def matrices(self, poses, heights=0.0):
        for (x, y, yaw), z in zip(poses, np.broadcast_to(heights, len(poses)), strict=True):
            matrix = np.linalg.inv(self.world) @ rigid((x, y, z), (0, 0, yaw)) @ self.sensor
            yield matrix if self.oriented else rigid(matrix[:3, 3])

    def messages(self, poses, heights=0.0):
        """(topic, time, message) for a pose and an image every 0.2 s."""
        if self.static:
            yield "/tf_static", START, tf_message(START, *self.static)
        for number, matrix in enumerate(self.matrices(poses, heights)):
            time, link = START + number * SECOND // 5, (self.frame, self.child, matrix)
            if self.on_tf:
                yield "/tf", time, tf_message(time, link)
            else:
                yield "/odom", time, odometry_message(time, *link)
            image = numbered_message(time, number % 256, side=8)
            image.header.frame_id = self.image_frame
            yield "/image", time, image


def visual(axes, rpy=(0, 0, 0), frame="camera_init", child="camera", **more):
    """Visual odometry, whose fixed frame is the camera's first pose."""
    return Publisher(frame, child, rigid(rpy=rpy, axes=axes), rigid(rpy=rpy, axes=axes), **more)


def assert_same_track(found, true, metres=1e-6, radians=1e-6):
    found = np.array(found, float)
    assert found.shape == true.shape
    assert np.abs(found[:, :2] - true[:, :2]).max() < metres
    assert np.abs(np.angle(np.exp(1j * (found[:, 2] - true[:, 2])))).max() < radians
