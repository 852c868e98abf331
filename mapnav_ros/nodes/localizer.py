"""localizer_node: images and odometry in; pose, state and map -> odom out."""

import logging
import math
from dataclasses import dataclass, replace

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.executors import Executor
from std_msgs.msg import String
from std_srvs.srv import Trigger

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
from mapnav_ros.nodes.common.messages import estimate_message, header, read_pose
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

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tracker:
    """What follows the robot on one map. Only the worker calls into it."""

    landmarks: LandmarkMap
    encoder: Encoder
    localizer: TrackedLocalizer

    def locate(self, frame: Frame) -> Estimate:
        """Decode, describe and localize one frame. Raises MapnavError."""
        assert frame.read_image is not None
        descriptor = self.encoder.describe(frame.read_image())
        return self.localizer.update(frame.stamp, descriptor, frame.pose, frame.jumped)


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
        self._used, self._fixes = RateMonitor(), RateMonitor()
        self._used_stamp = 0.0
        self._delay = self._confidence = math.nan

        self._maps = MapFeed(self, self._prepare, self._adopt, self._download_for)
        self._state = State.SEARCHING
        self._states = self.create_publisher(String, topics.STATE, topics.LATCHED)
        self._states.publish(String(data=self._state.value))
        self._poses = self.create_publisher(PoseWithCovarianceStamped, topics.POSE, topics.RELIABLE)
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
            "delay (s)": self._delay,
            "age of last fix (s)": self._fixes.age,
        }
        if self._state is not State.TRACKING:
            health.warn()
        if not self._fixes.count and self._used.count > UNMATCHED_FRAMES:
            health.remark("no match", f"no frame has matched the map; {NO_MATCH}")
        self._maps.report(health)
        self._sensors.report(health)
        self._broadcaster.report(health)

    def _prepare(self, landmarks: LandmarkMap) -> Tracker:
        if landmarks.model is None:
            raise ModelError(
                "it was made from ready descriptors, so no image can be matched to it; "
                "make it from images"
            )
        features, runtime = self.settings[FeatureSettings], self.settings[RuntimeSettings]
        encoder = open_encoder(landmarks.model, features, runtime)
        localizer = TrackedLocalizer(landmarks, self.settings[LocalizerSettings])
        return Tracker(landmarks, encoder, localizer)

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
            try:
                estimate = await self._worker.run(
                    tracker.locate, replace(frame, jumped=self._jumped)
                )
            except MapnavError as error:
                self._on_unusable(frame, error)
            else:
                if starts == self._starts:
                    self._on_estimate(frame, estimate, self.frame_of(tracker.landmarks))
        self._busy = False

    def _on_unusable(self, frame: Frame, error: MapnavError) -> None:
        self._sensors.drop(error.cause if isinstance(error, FrameError) else "failed", str(error))
        if self._jumped:
            self._broadcaster.forget()
        if abs(frame.stamp - self._used_stamp) > self._fix_settings.fix_timeout:
            self._lose_sight()

    def _on_estimate(self, frame: Frame, estimate: Estimate, frame_id: str) -> None:
        if self._jumped:
            self._broadcaster.forget()
        self._jumped, self._used_stamp, self._confidence = False, frame.stamp, estimate.confidence
        self._used.beat()
        self._sensors.note_usable()
        self._enter(estimate.state)
        if estimate.state is State.TRACKING:
            self._poses.publish(estimate_message(header(frame.nanoseconds, frame_id), estimate))
            self._broadcaster.fix(frame_id, estimate.pose, frame.pose)
            self._fixes.beat()
        self._delay = self._sensors.delay_of(frame)

    def _watch(self) -> None:
        if self._sensors.images.age > ODOMETRY_WAIT:
            self._sensors.flush()
        if self._used.age > self._fix_settings.fix_timeout:
            self._lose_sight()

    def _lose_sight(self) -> None:
        if self._state is State.TRACKING:
            self._enter(State.LOST)

    def _enter(self, state: State) -> None:
        if state is not State.TRACKING:
            self._broadcaster.lose()
        if state is not self._state:
            self._state = state
            self._states.publish(String(data=state.value))
            logger.info(state.value)

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        self.spawn(self._hint, message)

    async def _hint(self, message: PoseWithCovarianceStamped) -> None:
        await self._maps.settle()
        try:
            if (tracker := self._tracker) is None:
                raise InputError("there is no map yet")
            frame = self.frame_of(tracker.landmarks)
            pose = read_pose(message.header, message.pose.pose, frame, "the pose")
            variance = float(message.pose.covariance[[0, 7]].max())
            if not 0 <= variance < math.inf:
                raise InputError(f"its variance must be finite and not negative, not {variance}")
            radius = max(HINT_DEVIATIONS * math.sqrt(variance), tracker.landmarks.alpha)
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
