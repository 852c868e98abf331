"""The follower's subscriptions: odometry, the localizer and an optional scan."""

from collections.abc import Callable
from functools import partial

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

from mapnav_ros.arrays import Floats
from mapnav_ros.control.reckoning import Fix
from mapnav_ros.control.safety import Monitor
from mapnav_ros.errors import InputError
from mapnav_ros.estimate import State
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health, RateMonitor
from mapnav_ros.nodes.common.messages import PLANAR, read_pose
from mapnav_ros.nodes.common.odometry import OdometryFeed, subscribe
from mapnav_ros.nodes.common.silence import PATIENCE, explain_silence
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import OdometrySettings

STATES = {state.value: state for state in State}


class Inputs:
    """Hands each message to the monitor, with the time at which it came."""

    def __init__(self, node: BaseNode, monitor: Monitor, now: Callable[[], float]) -> None:
        self._node, self._monitor, self._now = node, monitor, now
        self.frame = ""  # the map's
        self._poses, self._fixes, self._scans = RateMonitor(), RateMonitor(), RateMonitor()
        self._reason = self._pose_fault = self._scan_doubt = ""
        self._scan_stamp = 0
        self._odometry = OdometryFeed.of_base(node, self._on_odometry)
        for topic, measured in ((topics.POSE, False), (topics.MEASURED_POSE, True)):
            on_fix = partial(self._on_fix, measured)
            node.create_subscription(PoseWithCovarianceStamped, topic, on_fix, 10)
        node.create_subscription(String, topics.STATE, self._on_state, topics.LATCHED)
        node.create_subscription(String, topics.REASON, self._on_reason, topics.LATCHED)
        subscribe(node, LaserScan, topics.SCAN, self._on_scan, 1)

    @property
    def base_frame(self) -> str:
        """The name of the frame that odometry gives the pose of."""
        named = self._node.settings[OdometrySettings].base_frame_id
        return self._odometry.rig.setup.base_frame_id or named

    def report(self, health: Health) -> None:
        """Give the rates, and say what is wrong with an input."""
        health.values |= {
            "odometry rate (Hz)": self._poses.rate,
            "measured pose rate (Hz)": self._fixes.rate,
            "scan rate (Hz)": self._scans.rate,
        }
        self._odometry.report(health)
        if self._poses.silence > PATIENCE:
            heard = self._poses.count > 0
            cause, text = explain_silence(self._node, [self._odometry.subscription], heard)
            health.complain(f"odom: {cause}", text)
        for subject, text in (("pose", self._pose_fault), ("scan", self._scan_doubt)):
            if text:
                health.complain(subject, text)

    def _on_odometry(self, nanoseconds: int, pose: Pose) -> None:
        self._poses.beat()
        self._monitor.add_odometry(self._now(), nanoseconds / 1e9, pose)

    def _on_fix(self, measured: bool, message: PoseWithCovarianceStamped) -> None:
        if not self.frame:
            return
        try:
            pose = read_pose(message.header, message.pose.pose, self.frame, "the localizer's pose")
        except InputError as error:
            self._pose_fault = str(error)
            return
        self._pose_fault = ""
        covariance = np.reshape(message.pose.covariance, (6, 6))[PLANAR]
        fix = Fix(nanoseconds_of(message) / 1e9, pose, covariance, message.pose.pose.position.z)
        self._monitor.add_fix(self._now(), fix, measured)
        if measured:
            self._fixes.beat()

    def _on_state(self, message: String) -> None:
        self._monitor.set_state(STATES.get(message.data, State.LOST), self._reason)

    def _on_reason(self, message: String) -> None:
        self._reason = message.data
        self._monitor.set_state(self._monitor.state, self._reason)

    def _on_scan(self, scan: LaserScan) -> None:
        self._scans.beat()
        last, self._scan_stamp = self._scan_stamp, nanoseconds_of(scan)
        if last and self._scan_stamp == last:  # a driver that repeats its last scan
            return
        rig, frame = self._odometry.rig, scan.header.frame_id.lstrip("/")
        base = self.base_frame
        mount = rig.tree.lookup(base, frame or base)
        doubt = f"TF has no {base} -> {frame}, so the scan is taken to be centred and facing ahead"
        self._scan_doubt = "" if mount else doubt
        points = scan_points(scan, mount or Transform()) if has_readings(scan) else None
        self._monitor.add_scan(self._now(), points)


def has_readings(scan: LaserScan) -> bool:
    """Say whether any beam gave a range. By REP 117, infinity is one and NaN is an error."""
    ranges = np.array(scan.ranges, float)
    return bool((((ranges > 0) & (ranges >= scan.range_min)) | np.isneginf(ranges)).any())


def scan_points(scan: LaserScan, mount: Transform) -> Floats:
    """Return the points (k, 2) that a scan hit, in the base's frame."""
    ranges = np.array(scan.ranges, float)
    angles = scan.angle_min + scan.angle_increment * np.arange(len(ranges))
    ranges[np.isneginf(ranges)] = max(scan.range_min, 1e-3)  # too close to measure, by REP 117
    hit = (ranges > 0) & (ranges >= scan.range_min) & (ranges < (scan.range_max or np.inf))
    points = ranges[hit, None] * np.column_stack([np.cos(angles[hit]), np.sin(angles[hit])])
    return points @ mount.matrix[:2, :2].T + mount[:2]
