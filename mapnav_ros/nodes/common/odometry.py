"""A robot's odometry, from its topic or else from /tf, with the TF that says how to read it."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription

from mapnav_ros.errors import InputError, SettingError
from mapnav_ros.io.messages.poses import PoseSample, sample_of
from mapnav_ros.io.tf.rig import Rig
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health
from mapnav_ros.nodes.common.silence import explain_silence, type_name
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import CameraSettings, OdometrySettings

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

POSE_DEPTH = 200  # about a second
WATCH_PERIOD = 0.2  # s
TOPIC_WAIT = (
    1.5  # s for a publisher of the topic to be discovered, and as long again for it to send
)
LINK_WAIT = 10.0  # s for links to appear on /tf, which then costs a core's time for nothing
STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)

logger = logging.getLogger(__name__)


class OdometryFeed:
    """Calls `on_sample` with each pose, for `rig.convention` to read."""

    def __init__(
        self,
        node: BaseNode,
        on_sample: Callable[[PoseSample], None],
        rig: Rig | None = None,
        camera: Callable[[], CameraSettings] = CameraSettings,
        pose_kinds: Sequence[Any] = (Odometry,),
    ) -> None:
        self._node, self._on_sample, self._camera = node, on_sample, camera
        self.rig = rig or Rig()
        # A topic such as amcl_pose was chosen for its frame, and is waited for.
        self.may_use_tf = "odom" in node.resolve_topic_name(topics.ODOM)
        self._settings = camera(), node.settings.declare(OdometrySettings, changeable=True)
        self.rig.configure(*self._settings)
        self._setting_fault = self._note = ""
        self._topic_heard = self._on_tf = False
        self._held: deque[tuple[float, PoseSample]] = deque(maxlen=5 * POSE_DEPTH)
        self._names, self._named_at = self.rig.setup[:3], time.monotonic()
        self._kinds = {type_name(kind): kind for kind in pose_kinds}
        self.subscription = subscribe(node, pose_kinds[0], topics.ODOM, self._on_pose, POSE_DEPTH)
        self._tf: Subscription | None = None
        if TFMessage is not None:
            node.create_subscription(TFMessage, topics.TF_STATIC, self._on_static, STATIC)
        self._watch()
        node.every(WATCH_PERIOD, self._watch)

    @classmethod
    def of_base(cls, node: BaseNode, on_pose: Callable[[int, Pose], None]) -> OdometryFeed:
        """Call back with the stamp in nanoseconds and the base's pose, unless that is in doubt."""

        def on_sample(sample: PoseSample) -> None:
            convention = feed.rig.convention
            if not sample.fault and not convention.doubt:
                on_pose(sample.nanoseconds, convention.flatten(sample.transform)[0])

        feed = cls(node, on_sample)
        return feed

    def apply_settings(self) -> None:
        """Put in force any parameter that has changed."""
        settings = self._camera(), self._node.settings[OdometrySettings]
        if settings != self._settings:
            self._settings, self._setting_fault = settings, ""
            try:
                self.rig.configure(*settings)
            except InputError as error:
                self._setting_fault = f"{error}. The earlier settings stay in force"

    def report(self, health: Health) -> None:
        """Say how odometry is read, and what is in doubt."""
        convention = self.rig.convention
        health.values["odometry axes"] = (
            convention.letters if convention.has_heading else "position"
        )
        if convention.doubt:
            health.complain("odometry axes", f"odometry: {convention.doubt}")
        if self._setting_fault:
            health.complain("settings", self._setting_fault)

    def explain_silence(self, heard: bool) -> tuple[str, str]:
        """Return a short cause and a full message for odometry that does not come."""
        if self._on_tf:
            return "stopped", f"odometry, {' -> '.join(self.rig.setup[:2])} on TF, has stopped"
        return explain_silence(self._node, [self.subscription], heard)

    def _watch(self) -> None:
        self.apply_settings()
        if len(self._kinds) > 1:
            self._match_pose_kind()
        if TFMessage is None:
            return
        if (names := self.rig.setup[:3]) != self._names:
            self._names, self._named_at = names, time.monotonic()
        awaited = time.monotonic() - self._named_at < LINK_WAIT
        wanted = awaited or self.rig.moving_links or (self.may_use_tf and not self._topic_heard)
        if wanted and self._tf is None:
            qos = QoSProfile(depth=POSE_DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._tf = self._node.create_subscription(TFMessage, topics.TF, self._on_moving, qos)
        elif not wanted and self._tf is not None:
            self._node.destroy_subscription(self._tf)
            self._tf = None
        self._release_held()

    def _match_pose_kind(self) -> None:
        """A subscription has one type: take that of whoever publishes."""
        node, topic = self._node, self.subscription.topic_name
        kinds = [
            self._kinds.get(one.topic_type) for one in node.get_publishers_info_by_topic(topic)
        ]
        if self.subscription.msg_type not in kinds and (kind := next(filter(None, kinds), None)):
            node.destroy_subscription(self.subscription)
            self.subscription = subscribe(node, kind, topics.ODOM, self._on_pose, POSE_DEPTH)
            logger.info("taking poses from %s as %s", topic, kind.__name__)

    def _on_pose(self, message: Any) -> None:
        if self._on_tf:
            logger.info("taking odometry from %s, in place of TF", self.subscription.topic_name)
        self._topic_heard, self._on_tf = True, False
        self._held.clear()
        self._take(sample_of(message))

    def _on_static(self, message: Any) -> None:
        self.rig.add_tf(message, static=True)

    def _on_moving(self, message: Any) -> None:
        samples = self.rig.add_tf(message, static=False)
        if self.may_use_tf and not self._topic_heard:
            self._held += ((time.monotonic(), one) for one in self.rig.odometry_among(samples))
            self._release_held()

    def _release_held(self) -> None:
        """Hand on the poses from /tf, once it is clear that no topic has them."""
        if self._held and not self._on_tf:
            arrival, first = self._held[0]
            topic = self.subscription.topic_name
            kinds = {one.topic_type for one in self._node.get_publishers_info_by_topic(topic)}
            waited = time.monotonic() - arrival
            if kinds - {type_name(Odometry)} or waited < TOPIC_WAIT * (2 if kinds else 1):
                return
            self._on_tf = True
            link = f"{first.frame_id} -> {first.child_frame_id}"
            logger.info("%s is silent, so odometry is %s from TF", topic, link)
        while self._held:
            self._take(self._held.popleft()[1])

    def _take(self, sample: PoseSample) -> None:
        sample = self.rig.add_pose(sample)
        convention = self.rig.convention
        if not sample.fault and convention.note != self._note:
            self._note = convention.note
            level = logging.WARNING if convention.guessed else logging.INFO
            logger.log(level, "odometry: assuming that %s", convention.note)
        self._on_sample(sample)


def subscribe(node: BaseNode, kind: Any, topic: str, callback: Any, depth: int) -> Subscription:
    """Subscribe to a sensor in the way that matches any publisher, unless that is overridden."""
    matches_any = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
    options = QoSOverridingOptions.with_default_policies()
    try:
        return node.create_subscription(
            kind, topic, callback, matches_any, qos_overriding_options=options
        )
    except RuntimeError as error:
        raise SettingError(f"cannot subscribe to {topic}; check qos_overrides: {error}") from None
