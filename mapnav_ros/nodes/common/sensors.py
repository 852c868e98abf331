"""The camera and the odometry: subscribed to, paired into frames, and watched."""

import logging
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from mapnav_ros.camera import Camera
from mapnav_ros.drive import Frame
from mapnav_ros.io.calibration import describe_camera, info_topic, is_rectified
from mapnav_ros.io.messages.images import decode_image
from mapnav_ros.io.messages.poses import PoseSample, frame_of, nanoseconds_of
from mapnav_ros.io.sync.synchronizer import PairedFrame, Synchronizer
from mapnav_ros.io.tf.rig import MOVING_MOUNT, Rig
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.clock_watch import ClockWatch
from mapnav_ros.nodes.common.health import Health, RateMonitor
from mapnav_ros.nodes.common.odometry import OdometryFeed, subscribe
from mapnav_ros.nodes.common.sensor_clock import SensorClock
from mapnav_ros.nodes.common.silence import PATIENCE, explain_silence
from mapnav_ros.settings.nodes import TransportSettings
from mapnav_ros.settings.sources import CameraSettings

IMAGE_DEPTH = 30  # about a second
LATCH_PERIOD = 0.2  # s between looks for a latched CameraInfo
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
        self.clock = ClockWatch(node, lambda: self.camera)
        self.synchronizer.listener = self.clock.hear
        self._described: Camera | None = None  # the camera as last logged
        node.settings.declare(CameraSettings, changeable=True)
        self._cameras = [
            subscribe(node, kind, topic, self._on_image, IMAGE_DEPTH)
            for kind, topic in _image_topics(node, node.settings.declare(TransportSettings))
        ]
        image_topic = self._cameras[0].topic_name
        self.rig = Rig(teaching=need_pose, rectified=is_rectified(image_topic))
        self.odometry = OdometryFeed(
            node, self._on_pose, self.rig, lambda: node.settings[CameraSettings], pose_kinds
        )
        info = _unless_remapped(node, topics.CAMERA_INFO, info_topic(image_topic))
        self._infos = [subscribe(node, CameraInfo, info, self._on_info, 1)]
        node.every(LATCH_PERIOD, self._match_latched_info)

    @property
    def camera(self) -> Camera:
        """The calibration and the mount. They may arrive after the first frames, and change."""
        return self.rig.camera

    def flush(self) -> None:
        """Stop waiting for the poses of the images received so far."""
        self._hand_on(self.synchronizer.flush())

    def delay_of(self, frame: Frame) -> float:
        """Return the seconds since a recent frame's image arrived."""
        now = time.monotonic()
        stamp = frame.nanoseconds - round(self.synchronizer.clock_offset * 1e9)
        return now - self._arrivals.get(stamp, (now,))[0]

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
            cause, text = self.odometry.explain_silence(self.poses.count > 0)
            if self._need_pose or self.poses.count or cause != "no publisher":
                health.complain(f"odom: {cause}", text)
            else:  # a robot may well have none
                health.remark("odom: none", f"{text}. Without it, the camera works alone")
        if self.images.age < PATIENCE and (complaint := self.synchronizer.complaint()):
            health.complain("pairing", complaint)
        self.odometry.report(health)
        self.clock.report(health)
        self._report_camera(health)

    def _report_camera(self, health: Health) -> None:
        if self.rig.info_fault:
            health.complain("camera_info", f"camera_info is not used: {self.rig.info_fault}")
        if self.rig.mount_moves:
            health.complain("mount", MOVING_MOUNT)
        camera, settings = self.camera, self._node.settings[CameraSettings]
        said = describe_camera(camera, settings, self._infos[0].topic_name, "TF")
        health.values |= said
        if self.images.count and camera != self._described:
            if not self.rig.mount_moves:
                logger.info("calibration: %s. Mount: %s", said["calibration"], said["mount"])
            self._described = camera

    def _match_latched_info(self) -> None:
        """A CameraInfo that was sent once, and latched, reaches only a subscriber that asks."""
        if len(self._infos) > 1 or self.camera.intrinsics:
            return
        topic = self._infos[0].topic_name
        for publisher in self._node.get_publishers_info_by_topic(topic):
            offer = publisher.qos_profile
            if offer.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                qos = QoSProfile(
                    depth=1, durability=offer.durability, reliability=offer.reliability
                )
                self._infos.append(
                    self._node.create_subscription(CameraInfo, topic, self._on_info, qos)
                )
                return

    def _on_info(self, message: CameraInfo) -> None:
        self.rig.add_info(message)

    def _on_pose(self, sample: PoseSample) -> None:
        self.poses.beat()
        self.pose_clock.note(sample.nanoseconds)
        self.synchronizer.add_pose(sample, self.rig.convention)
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
        settings = self._node.settings[CameraSettings]
        offset = self.synchronizer.clock_offset = self.clock.offset
        self.image_clock.note(stamp and stamp + round(offset * 1e9))
        self.rig.add_image(frame_of(message))
        self.synchronizer.add_image(stamp, partial(decode_image, message, settings))
        self._hand_on(self.synchronizer.ready())

    def _hand_on(self, frames: list[Frame]) -> None:
        for frame in frames:
            if isinstance(frame, PairedFrame) and frame.jump:
                logger.warning("odometry: %s", frame.jump)
            self._on_frame(frame)


def _image_topics(node: BaseNode, settings: TransportSettings) -> list[tuple[Any, str]]:
    """Return types and topics. The compressed topic follows a remapped `image`."""
    raw = node.resolve_topic_name(topics.IMAGE)
    if raw.endswith(topics.COMPRESSED):
        return [(CompressedImage, topics.IMAGE)]
    compressed = _unless_remapped(node, topics.IMAGE + topics.COMPRESSED, raw + topics.COMPRESSED)
    ways = {"raw": (Image, topics.IMAGE), "compressed": (CompressedImage, compressed)}
    return [way for name, way in ways.items() if settings.image_transport in (name, "auto")]


def _unless_remapped(node: BaseNode, name: str, beside_image: str) -> str:
    remapped = node.resolve_topic_name(name) != node.resolve_topic_name(name, only_expand=True)
    return name if remapped else beside_image
