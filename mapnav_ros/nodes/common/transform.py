"""The localizer's transform, sent from a timer of its own whatever the network is doing."""

import logging

from mapnav_ros.arrays import Floats
from mapnav_ros.io.tf.axes import is_odometry_frame
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health
from mapnav_ros.nodes.common.messages import header, transform_message
from mapnav_ros.nodes.common.odometry import TFMessage
from mapnav_ros.nodes.common.sensors import Sensors
from mapnav_ros.nodes.common.silence import PATIENCE
from mapnav_ros.pose import Pose
from mapnav_ros.settings.nodes import FixSettings
from mapnav_ros.settings.sources import OdometrySettings

EARLY_FIXES = 10  # whose images may be older than the first odometry
PERIOD = 0.05  # s
ODOMETRY_SILENCE = 1.0  # s after which the camera's stamps tell the time
ODOMETRY = "nav_msgs/msg/Odometry"
NO_TF2 = "tf2_msgs is not installed; install it"

logger = logging.getLogger(__name__)


class Broadcaster:
    """Sends map -> odom, or as an option map -> base_link on a robot without odometry."""

    def __init__(self, node: BaseNode, sensors: Sensors, settings: FixSettings) -> None:
        self._node, self._sensors, self._settings = node, sensors, settings
        self._parent = ""
        self._odometry_origin: Floats | None = None  # (4, 4) odometry's fixed frame in the map
        self._robot: Pose | None = None
        self._fixes = 0
        self._publisher = None
        sensors.odometry.may_use_tf &= not settings.tf_without_odometry
        if not settings.tf_broadcast:
            return
        if TFMessage is None:
            logger.warning("tf2_msgs is not installed, so nothing is sent on /tf; poses still are")
            return
        self._publisher = node.create_publisher(TFMessage, topics.TF, topics.RELIABLE)
        node.every(PERIOD, self._send)

    def fix(self, frame: str, pose: Pose, odometry: Pose | None) -> None:
        """Take the base's pose in the map's frame, and its odometry at the same moment."""
        self._parent, self._robot, self._fixes = frame, pose, self._fixes + 1
        if odometry is not None:
            level = Transform.from_pose(pose.then(odometry.inverse()))
            self._odometry_origin = level.matrix @ self._sensors.rig.convention.world

    def report(self, health: Health) -> None:
        """Complain while a transform is expected and cannot be sent."""
        if self._settings.tf_broadcast and (reason := self._obstacle()):
            health.complain(
                "tf", f"map -> odom cannot be sent: {reason}, or set tf_broadcast to false"
            )

    def lose(self) -> None:
        """Stop placing the robot. The last map -> odom stays: with it, odometry reckons on."""
        self._robot = None

    def forget(self) -> None:
        """Send nothing until the next fix: the map or the odometry's origin has changed."""
        self._odometry_origin = self._robot = None

    def _obstacle(self) -> str:
        sensors, child = self._sensors, self._link()[0]
        if not sensors.poses.count:
            if self._settings.tf_without_odometry:
                return "" if self._publisher else NO_TF2
            expected = self._node.settings[OdometrySettings].odom_frame_id or self._other_odometry()
            if expected and sensors.poses.silence > PATIENCE:
                return f"no odometry comes, though {expected} is expected to have it; remap odom"
            return ""
        if self._publisher is None:
            return NO_TF2
        if child == self._parent:
            return (
                f"odometry is in the frame {child!r} itself; give it another, set global_frame_id"
            )
        link = sensors.rig.tree.links.get(child)
        if link and (link.static or self._parent not in ("", link.parent)):
            return f"TF already places {child} in {link.parent}; stop what publishes that"
        if self._robot and self._odometry_origin is None and self._fixes > EARLY_FIXES:
            return "no image has found odometry at its stamp; put both on one clock"
        return ""

    def _other_odometry(self) -> str:
        """Return an Odometry topic in this robot's namespace, if one is published."""
        node, namespace = self._node, self._node.get_namespace().rstrip("/") + "/"
        for topic, kinds in node.get_topic_names_and_types():
            if topic.startswith(namespace) and ODOMETRY in kinds and node.count_publishers(topic):
                return topic
        return ""

    def _link(self) -> tuple[str, Floats | None]:
        """Return the frame to place, and (4, 4) its pose in the map if that is known."""
        names, sensors = self._node.settings[OdometrySettings], self._sensors
        if not sensors.poses.count:
            robot = self._robot if self._settings.tf_without_odometry else None
            return names.base_frame_id, robot and Transform.from_pose(robot).matrix
        tree, own = sensors.rig.tree, sensors.synchronizer.frame_id or "odom"
        # A frame has one parent, so odom_ned, say, is placed through the odom that it hangs on.
        top = [own, *filter(is_odometry_frame, tree.chain(own))][-1]
        child = names.odom_frame_id or top
        if self._odometry_origin is None:
            return child, None
        return child, self._odometry_origin @ (tree.lookup(own, child) or Transform()).matrix

    def _send(self) -> None:
        assert self._publisher is not None
        child, matrix = self._link()
        if matrix is not None and child != self._parent:
            ahead = round(self._settings.transform_tolerance * 1e9)
            head, link = header(self._now() + ahead, self._parent), Transform.from_matrix(matrix)
            self._publisher.publish(TFMessage(transforms=[transform_message(head, child, link)]))

    def _now(self) -> int:
        poses, images = self._sensors.pose_clock, self._sensors.image_clock
        clock = poses if poses.age < images.age + ODOMETRY_SILENCE else images
        return clock.now(self._node.get_clock().now().nanoseconds)
