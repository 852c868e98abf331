"""localizer_node: images and odometry in; pose, state and map -> odom out."""

import logging
import math
from dataclasses import dataclass, replace

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import Executor
from sensor_msgs.msg import Image as ImageMessage
from std_msgs.msg import String
from std_srvs.srv import Trigger

from mapnav_ros.arrays import Image
from mapnav_ros.camera import Camera
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError, InputError, MapnavError, ModelError
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.features.encoder import Encoder, open_encoder, pending_download
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health, RateMonitor
from mapnav_ros.nodes.common.map_feed import MapFeed
from mapnav_ros.nodes.common.messages import byte_array, estimate_message, header, read_pose
from mapnav_ros.nodes.common.sensors import Sensors
from mapnav_ros.nodes.common.transform import Broadcaster
from mapnav_ros.pipeline.findings import NO_MATCH
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.localization import LocalizerSettings
from mapnav_ros.settings.nodes import FixSettings

WATCH_PERIOD = 0.1  # s
ODOMETRY_WAIT = 0.5  # s that the last image before a pause waits for its odometry
UNMATCHED_FRAMES = 50  # without a first fix, after which the likely causes are given
HINT_DEVIATIONS = 3.0
NO_IMAGES = "no usable image has come for longer than fix_timeout"

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tracker:
    """What follows the robot on one map. Only the worker calls into it."""

    site: LandmarkMap
    encoder: Encoder
    localizer: TrackedLocalizer

    def locate(
        self, frame: Frame, camera: Camera, draw: bool
    ) -> tuple[Estimate, Image | None, str]:
        """Return a frame's estimate, its matches if asked, and why no pose can be measured."""
        assert frame.read_image is not None
        localizer = self.localizer
        localizer.camera = camera
        estimate = localizer.update_image(frame.stamp, frame.read_image(), frame.pose, frame.jumped)
        return estimate, localizer.draw_matches() if draw else None, localizer.unmeasured_reason


class LocalizerNode(BaseNode):
    """Localizes the newest frame whenever it is free to, and skips those in between."""

    def __init__(self, executor: Executor) -> None:
        super().__init__("localizer_node", executor)
        self.settings.declare(LocalizerSettings)
        self.settings.declare(FeatureSettings)
        self._fix_settings = self.settings.declare(FixSettings)
        self._worker = self.worker()
        self._tracker: Tracker | None = None
        self._newest: Frame | None = None
        self._busy = False
        self._starts = 0  # a frame that was begun before a fresh start must not answer after it
        self._jumped = False  # since the last frame that the tracker used
        self._used, self._fixes, self._measured = RateMonitor(), RateMonitor(), RateMonitor()
        self._used_stamp = 0.0
        self._delay = self._confidence = math.nan
        self._inliers = 0

        self._maps = MapFeed(self, self._prepare, self._adopt, self._download_for)
        self._state = State.SEARCHING
        self._states = self.create_publisher(String, topics.STATE, topics.LATCHED)
        self._states.publish(String(data=self._state.value))
        self._poses = self.create_publisher(PoseWithCovarianceStamped, topics.POSE, topics.RELIABLE)
        self._measured_poses = self.create_publisher(
            PoseWithCovarianceStamped, topics.MEASURED_POSE, topics.RELIABLE
        )
        self._reason = self._unmeasured_reason = ""
        self._reasons = self.create_publisher(String, topics.REASON, topics.LATCHED)
        self._matches = self.create_publisher(ImageMessage, topics.MATCHES, 1)
        self._sensors = Sensors(self, self._on_frame, need_pose=False)
        self._broadcaster = Broadcaster(self, self._sensors, self._fix_settings)
        self.create_subscription(PoseWithCovarianceStamped, topics.INITIAL_POSE, self._on_hint, 10)
        self.serve(Trigger, topics.RELOCALIZE, self._on_relocalize)
        self.every(WATCH_PERIOD, self._watch)

    def report(self, health: Health) -> None:
        health.values |= {
            "state": self._state.value if self._tracker else "no map",
            "confidence": self._confidence,
            "frames localized": self._used.count,
            "pose rate (Hz)": self._fixes.rate,
            "measured pose rate (Hz)": self._measured.rate,
            "inliers": self._inliers,
            "delay (s)": self._delay,
            "age of last fix (s)": self._fixes.age,
        }
        if self._state is not State.TRACKING:
            health.warn()
        if not self._fixes.count and self._used.count > UNMATCHED_FRAMES:
            health.remark("no match", f"no frame has matched the map; {NO_MATCH}")
        if self._reason:
            health.complain(self._reason, self._reason)
        if self._unmeasured_reason:
            text = f"poses are places on the taught line, not measured: {self._unmeasured_reason}"
            health.remark("unmeasured", text)
        self._maps.report(health)
        self._sensors.report(health)
        self._broadcaster.report(health)

    def _prepare(self, site: LandmarkMap) -> Tracker:
        if site.model is None:
            raise ModelError(
                "it was made from ready descriptors, so no image can be matched to it; "
                "make it from images"
            )
        features, runtime = self.settings[FeatureSettings], self.settings[RuntimeSettings]
        encoder = open_encoder(site.model, features, runtime)
        return Tracker(
            site, encoder, TrackedLocalizer(site, self.settings[LocalizerSettings], encoder=encoder)
        )

    def _download_for(self, site: LandmarkMap) -> str:
        return pending_download(site.model, self.settings[FeatureSettings]) if site.model else ""

    def _adopt(self, tracker: Tracker) -> None:
        old, self._tracker = self._tracker, tracker
        if old is not None:
            self._start_afresh()

    def _start_afresh(self) -> None:
        self._starts += 1
        self._broadcaster.forget()
        self._enter(State.SEARCHING)

    def _on_frame(self, frame: Frame) -> None:
        if self._tracker is None:
            self._sensors.drop("no map")
            return
        self._sensors.clock.crop = self._tracker.encoder.spec.crop
        if self._newest is not None:
            self._sensors.drop("behind")
            frame = replace(frame, jumped=frame.jumped or self._newest.jumped)
        self._newest = frame
        if not self._busy:
            self._busy = True
            self.spawn(self._catch_up)

    async def _catch_up(self) -> None:
        while (frame := self._newest) and (tracker := self._tracker):
            self._newest, starts = None, self._starts
            self._jumped |= frame.jumped
            frame, camera = replace(frame, jumped=self._jumped), self._sensors.camera
            try:
                estimate, matches, self._unmeasured_reason = await self._worker.run(
                    tracker.locate, frame, camera, self._matches.get_subscription_count() > 0
                )
            except MapnavError as error:
                self._on_unusable(frame, error)
            else:
                if starts == self._starts:
                    self._on_estimate(frame, estimate, tracker.site)
                if matches is not None:
                    self._matches.publish(_image_message(frame, matches))
        self._busy = False

    def _on_unusable(self, frame: Frame, error: MapnavError) -> None:
        self._sensors.drop(error.cause if isinstance(error, FrameError) else "failed", str(error))
        if self._jumped:
            self._broadcaster.forget()
        if abs(frame.stamp - self._used_stamp) > self._fix_settings.fix_timeout:
            self._lose_sight()

    def _on_estimate(self, frame: Frame, estimate: Estimate, site: LandmarkMap) -> None:
        if self._jumped:
            self._broadcaster.forget()
        self._jumped, self._used_stamp, self._confidence = False, frame.stamp, estimate.confidence
        self._used.beat()
        self._sensors.note_usable()
        self._inliers = estimate.inliers
        self._enter(estimate.state, estimate.reason)
        if estimate.state is State.TRACKING:
            frame_id = self.frame_of(site)
            message = estimate_message(header(frame.nanoseconds, frame_id), estimate)
            if site.heights is not None and math.isfinite(z := site.heights[estimate.landmark, 0]):
                message.pose.pose.position.z = float(z)
            self._poses.publish(message)
            if estimate.measured:
                self._measured_poses.publish(message)
                self._measured.beat()
            self._broadcaster.fix(frame_id, estimate.pose, frame.pose)
            self._fixes.beat()
        self._delay = self._sensors.delay_of(frame)

    def _watch(self) -> None:
        if self._sensors.images.age > ODOMETRY_WAIT:
            self._sensors.flush()
        if self._used.age > self._fix_settings.fix_timeout:
            self._lose_sight()

    def _lose_sight(self) -> None:
        if self._state is not State.SEARCHING:
            self._enter(State.LOST, NO_IMAGES)

    def _enter(self, state: State, reason: str = "") -> None:
        if reason != self._reason:
            self._reason = reason
            self._reasons.publish(String(data=reason))
        if state is not State.TRACKING:
            self._broadcaster.lose()
        if state is not self._state:
            self._state = state
            self._states.publish(String(data=state.value))
            logger.info("%s%s", state.value, reason and f": {reason}")

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        self.spawn(self._hint, message)

    async def _hint(self, message: PoseWithCovarianceStamped) -> None:
        await self._maps.settle()
        try:
            if (tracker := self._tracker) is None:
                raise InputError("there is no map yet")
            frame = self.frame_of(tracker.site)
            pose = read_pose(message.header, message.pose.pose, frame, "the pose")
            variance = float(message.pose.covariance[[0, 7]].max())
            if not 0 <= variance < math.inf:
                raise InputError(f"its variance must be finite and not negative, not {variance}")
            radius = max(HINT_DEVIATIONS * math.sqrt(variance), tracker.site.alpha)
            self._start_afresh()
            logger.info("initialpose: within %.1f m of (%.1f, %.1f)", radius, pose.x, pose.y)
            await self._worker.run(tracker.localizer.hint, pose, radius)
        except InputError as error:
            logger.error("initialpose ignored: %s", error)

    async def _on_relocalize(
        self, _: Trigger.Request, answer: Trigger.Response
    ) -> Trigger.Response:
        await self._maps.settle()
        if self._tracker is None:
            answer.message = "there is no map yet; set map_path, or build one"
            return answer
        self._start_afresh()
        await self._worker.run(self._tracker.localizer.reset)
        answer.success, answer.message = True, "searching the whole map"
        return answer


def _image_message(frame: Frame, picture: Image) -> ImageMessage:
    height, width, _ = picture.shape
    return ImageMessage(
        header=header(frame.nanoseconds, ""),
        height=height,
        width=width,
        encoding="rgb8",
        step=3 * width,
        data=byte_array(picture.tobytes()),
    )
