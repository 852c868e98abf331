"""The simulated robot on ROS topics, in real time, as the drivers of a real one would put it."""

import math
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image

from mapnav_ros.io.bags.writer import BASE_FRAME, serialize_frame, serialize_mount
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.messages import header, pose_message, transform_message
from mapnav_ros.nodes.player.replay import SETTLE
from mapnav_ros.sim.robot import SECOND, Robot, Teacher

PERIOD = 0.04  # s between readings of odometry
LONGEST_STEP = 0.1  # s that the robot moves on at a time; a stall of the machine is not made up for
QUEUE = 10


class RobotDrivers:
    """Publishes the camera, odometry, TF and the truth from a timer, and obeys cmd_vel."""

    def __init__(self, node: Node, robot: Robot, stamped: bool = False) -> None:
        self._node, self._robot = node, robot
        robot.nanoseconds = node.get_clock().now().nanoseconds
        self.teacher: Teacher | None = None  # drives in place of cmd_vel
        self._camera = {
            "/image": node.create_publisher(Image, topics.IMAGE, QUEUE),
            "/camera_info": node.create_publisher(CameraInfo, topics.CAMERA_INFO, QUEUE),
        }
        self._odometry = node.create_publisher(Odometry, topics.ODOM, topics.RELIABLE)
        self._truth = node.create_publisher(PoseStamped, "truth", QUEUE)
        self._transforms = self._start_transforms()
        node.create_subscription(
            TwistStamped if stamped else Twist, topics.CMD_VEL, self._obey, QUEUE
        )
        self._timer = node.create_timer(PERIOD, self._tick)

    @property
    def has_tf(self) -> bool:
        """Whether tf2_msgs is installed, without which the mount is not published."""
        return self._transforms is not None

    def spin(self, until: Callable[[], object] = lambda: False) -> None:
        """Run the node on this thread."""
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        while not until():
            executor.spin_once()
        executor.remove_node(self._node)

    def await_viewer(self) -> None:
        """Spin until something subscribes to the images, and others have had time to."""
        self.spin(until=self._camera["/image"].get_subscription_count)
        settled = time.monotonic() + SETTLE
        self.spin(until=lambda: time.monotonic() > settled)

    def stop(self) -> None:
        """Publish no more."""
        self._timer.cancel()

    def _start_transforms(self) -> Any:
        try:
            from tf2_msgs.msg import TFMessage
        except ImportError:
            return None
        robot = self._robot
        assert robot.hardware.camera.mount is not None
        static = self._node.create_publisher(TFMessage, topics.TF_STATIC, topics.LATCHED)
        static.publish(serialize_mount(robot.nanoseconds, robot.hardware.camera.mount))
        return self._node.create_publisher(TFMessage, topics.TF, topics.RELIABLE)

    def _obey(self, message: Twist | TwistStamped) -> None:
        twist = getattr(message, "twist", message)
        if math.isfinite(twist.linear.x + twist.angular.z):
            self._robot.command(twist.linear.x, twist.angular.z)

    def _tick(self) -> None:
        robot, now = self._robot, self._node.get_clock().now().nanoseconds
        if now <= robot.nanoseconds:
            return
        robot.nanoseconds = max(robot.nanoseconds, now - round(LONGEST_STEP * SECOND))
        if self.teacher:
            self.teacher.steer()
        frames = robot.advance((now - robot.nanoseconds) / SECOND)
        self._publish_poses()
        for frame in frames:
            for topic, data in serialize_frame(frame, camera=robot.hardware.camera):
                if topic in self._camera:
                    self._camera[topic].publish(data)

    def _publish_poses(self) -> None:
        robot = self._robot
        odometry = Odometry(header=header(robot.nanoseconds, "odom"), child_frame_id=BASE_FRAME)
        odometry.pose.pose = pose_message(robot.odometry)
        twist = odometry.twist.twist
        twist.linear.x, twist.angular.z = float(robot.speed), float(robot.turn_rate)
        self._odometry.publish(odometry)
        self._truth.publish(
            PoseStamped(header=header(robot.nanoseconds, "map"), pose=pose_message(robot.truth))
        )
        if self._transforms:
            transform = transform_message(
                odometry.header, BASE_FRAME, Transform.from_pose(robot.odometry)
            )
            self._transforms.publish(self._transforms.msg_type(transforms=[transform]))
