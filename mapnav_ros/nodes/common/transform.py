"""The localizer's transform, sent from a timer of its own whatever the network is doing."""

import logging

from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.messages import header, transform_message
from mapnav_ros.nodes.common.sensors import Sensors
from mapnav_ros.pose import Pose
from mapnav_ros.settings.nodes import FixSettings

PERIOD = 0.05  # s
ODOMETRY_SILENCE = 1.0  # s after which the camera's stamps tell the time

logger = logging.getLogger(__name__)


class Broadcaster:
    """Sends map -> odom, or as an option map -> base_link on a robot without odometry."""

    def __init__(self, node: BaseNode, sensors: Sensors, settings: FixSettings) -> None:
        self._node, self._sensors, self._settings = node, sensors, settings
        self._parent = ""
        self._odometry_origin: Pose | None = None  # both in the map
        self._robot: Pose | None = None
        if not settings.tf_broadcast:
            return
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            logger.warning("tf2_msgs is not installed, so nothing is sent on /tf; poses still are")
            return
        self._message = TFMessage
        self._publisher = node.create_publisher(TFMessage, topics.TF, topics.RELIABLE)
        node.every(PERIOD, self._send)

    def fix(self, frame: str, pose: Pose, odometry: Pose | None) -> None:
        """Take the robot's pose in the map's frame, and its odometry at the same moment."""
        self._parent, self._robot = frame, pose
        if odometry is not None:
            self._odometry_origin = pose.then(odometry.inverse())

    def lose(self) -> None:
        """Stop placing the robot. The last map -> odom stays: with it, odometry reckons on."""
        self._robot = None

    def forget(self) -> None:
        """Send nothing until the next fix: the map or the odometry's origin has changed."""
        self._odometry_origin = self._robot = None

    def _send(self) -> None:
        settings = self._settings
        if self._sensors.poses.count:
            child = (
                settings.odom_frame_id or self._sensors.synchronizer.frame_id.lstrip("/") or "odom"
            )
            pose = self._odometry_origin
        else:
            child = settings.base_frame_id
            pose = self._robot if settings.tf_without_odometry else None
        if pose is not None and child != self._parent:
            head = header(self._now() + round(settings.transform_tolerance * 1e9), self._parent)
            self._publisher.publish(
                self._message(transforms=[transform_message(head, child, pose)])
            )

    def _now(self) -> int:
        poses, images = self._sensors.pose_clock, self._sensors.image_clock
        clock = poses if poses.age < images.age + ODOMETRY_SILENCE else images
        return clock.now(self._node.get_clock().now().nanoseconds)
