"""The camera and the odometry: subscribed to, paired into frames, and watched."""

import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import Subscription
from sensor_msgs.msg import CompressedImage, Image

from mapnav_ros.drive import Frame
from mapnav_ros.errors import SettingError
from mapnav_ros.io.messages.images import decode_image
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.io.sync.synchronizer import Synchronizer
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health, RateMonitor
from mapnav_ros.nodes.common.sensor_clock import SensorClock
from mapnav_ros.nodes.common.silence import PATIENCE, explain_silence, type_name
from mapnav_ros.settings.nodes import TransportSettings
from mapnav_ros.settings.sources import CameraSettings

IMAGE_DEPTH, POSE_DEPTH = 30, 200  # about a second of each
TYPE_PERIOD = 0.2  # s between looks at what kind of pose is on offer
REMEMBERED_IMAGES = 200
TWIN_SECONDS = 1.0

logger = logging.getLogger(__name__)


class Sensors:
    """Calls `on_frame` for each image, once its pose is known or given up on."""

    def __init__(
        self,
        node: BaseNode,
        on_frame: Callable[[Frame], None],
        need_pose: bool,
        pose_kinds: Sequence[Any] = (Odometry,),
    ) -> None:
        self._node, self._on_frame, self._need_pose = node, on_frame, need_pose
        self.synchronizer = Synchronizer(need_pose)
        self.images, self.poses = RateMonitor(), RateMonitor()
        self.image_clock, self.pose_clock = SensorClock(), SensorClock()
        self._dropped: Counter[str] = Counter()
        self._fault = ""  # why the last frame was dropped, until one is used
        self._arrivals: OrderedDict[int, tuple[float, type]] = OrderedDict()
        self._camera = node.settings.declare(CameraSettings)
        self._cameras = [
            self._subscribe(kind, topic, self._on_image, IMAGE_DEPTH)
            for kind, topic in _image_topics(node, node.settings.declare(TransportSettings))
        ]
        self._pose_kinds = {type_name(kind): kind for kind in pose_kinds}
        self._odometry = self._subscribe(pose_kinds[0], topics.ODOM, self._on_pose, POSE_DEPTH)
        if len(pose_kinds) > 1:
            node.every(TYPE_PERIOD, self._match_pose_kind)

    def flush(self) -> None:
        """Stop waiting for the poses of the images received so far."""
        self._hand_on(self.synchronizer.flush())

    def delay_of(self, frame: Frame) -> float:
        """Return the seconds since a recent frame's image arrived."""
        now = time.monotonic()
        return now - self._arrivals.get(frame.nanoseconds, (now,))[0]

    def drop(self, cause: str, reason: str = "") -> None:
        """Count a frame as dropped. A `reason` marks it as a fault, logged once for each cause."""
        if reason and cause not in self._dropped:
            logger.warning("dropped a frame: %s. More of its kind are only counted", reason)
        self._dropped[cause] += 1
        self._fault = reason or self._fault

    def note_usable(self) -> None:
        """Clear the fault: a frame was fit for use."""
        self._fault = ""

    def report(self, health: Health) -> None:
        """Give rates and drops, and the likely cause of any silence."""
        health.values["images"] = self.images.count
        health.values["image rate (Hz)"] = self.images.rate
        health.values["odometry rate (Hz)"] = self.poses.rate
        health.count_drops(self.synchronizer.dropped + self._dropped)
        if self._fault:
            health.warn(f"dropping frames: {self._fault}")
        if self.images.silence > PATIENCE:
            cause, text = explain_silence(self._node, self._cameras, self.images.count > 0)
            health.complain(f"image: {cause}", text)
        if self.poses.silence > PATIENCE:
            cause, text = explain_silence(self._node, [self._odometry], self.poses.count > 0)
            if self._need_pose or self.poses.count or cause != "no publisher":
                health.complain(f"odom: {cause}", text)
            else:  # a robot may well have none
                health.remark("odom: none", f"{text}. Without it, the camera works alone")
        if self.images.age < PATIENCE and (complaint := self.synchronizer.complaint()):
            health.complain("pairing", complaint)

    def _subscribe(self, kind: Any, topic: str, callback: Any, depth: int) -> Subscription:
        matches_any = QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)
        options = QoSOverridingOptions.with_default_policies()
        try:
            return self._node.create_subscription(
                kind, topic, callback, matches_any, qos_overriding_options=options
            )
        except RuntimeError as error:
            raise SettingError(
                f"cannot subscribe to {topic}; check qos_overrides: {error}"
            ) from None

    def _match_pose_kind(self) -> None:
        """A subscription has one type: take that of whoever publishes."""
        publishers = self._node.get_publishers_info_by_topic(self._odometry.topic_name)
        kinds = [self._pose_kinds.get(publisher.topic_type) for publisher in publishers]
        if self._odometry.msg_type not in kinds and (kind := next(filter(None, kinds), None)):
            self._node.destroy_subscription(self._odometry)
            self._odometry = self._subscribe(kind, topics.ODOM, self._on_pose, POSE_DEPTH)
            logger.info("taking poses from %s as %s", self._odometry.topic_name, kind.__name__)

    def _on_pose(self, message: Any) -> None:
        self.poses.beat()
        self.pose_clock.note(nanoseconds_of(message))
        self.synchronizer.add_pose(message)
        self._hand_on(self.synchronizer.ready())

    def _on_image(self, message: Image | CompressedImage) -> None:
        stamp = nanoseconds_of(message)
        now = time.monotonic()
        arrived, kind = self._arrivals.pop(stamp, (now, type(message)))
        if kind is not type(message) and now - arrived < TWIN_SECONDS:
            self._arrivals[stamp] = arrived, kind
            return  # image_transport sends each image both ways
        self._arrivals[stamp] = now, type(message)
        if len(self._arrivals) > REMEMBERED_IMAGES:
            self._arrivals.popitem(last=False)
        self.images.beat()
        self.image_clock.note(stamp)
        self.synchronizer.add_image(stamp, partial(decode_image, message, self._camera))
        self._hand_on(self.synchronizer.ready())

    def _hand_on(self, frames: list[Frame]) -> None:
        for frame in frames:
            self._on_frame(frame)


def _image_topics(node: BaseNode, settings: TransportSettings) -> list[tuple[Any, str]]:
    """Return types and topics. The compressed topic follows a remapped `image`."""
    raw, compressed = node.resolve_topic_name(topics.IMAGE), topics.IMAGE + topics.COMPRESSED
    if raw.endswith(topics.COMPRESSED):
        return [(CompressedImage, topics.IMAGE)]
    if node.resolve_topic_name(compressed) == node.resolve_topic_name(compressed, only_expand=True):
        compressed = raw + topics.COMPRESSED
    ways = {"raw": (Image, topics.IMAGE), "compressed": (CompressedImage, compressed)}
    return [way for name, way in ways.items() if settings.image_transport in (name, "auto")]
