"""mapper_node: journals a teach drive, and builds, saves and publishes its map."""

import logging
import math
import time
from dataclasses import replace
from pathlib import Path

from rclpy.executors import Executor
from rclpy.task import Future
from std_msgs.msg import UInt8MultiArray
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from mapnav_ros.errors import MapnavError, MappingError
from mapnav_ros.io.map_file import load_map, read_map_bytes
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health, RateMonitor
from mapnav_ros.nodes.common.messages import byte_array
from mapnav_ros.nodes.common.parameters import path_of
from mapnav_ros.nodes.mapper.build import BuildInputs, BuildProcess
from mapnav_ros.nodes.mapper.markers import map_markers
from mapnav_ros.nodes.mapper.recorder import Recorder
from mapnav_ros.nodes.mapper.repeats import RepeatWatch
from mapnav_ros.nodes.mapper.session import Session
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.settings.nodes import (
    DEFAULT_MAP_PATH,
    BuildSettings,
    FrameSettings,
    MapPathSettings,
)
from mapnav_ros.settings.saving import SaveSettings
from mapnav_ros.settings.sources import CameraSettings, OdometrySettings, SourceSettings

WATCH_PERIOD = 0.1  # s
# A request may overtake the last images. Wait for a gap in them, but not for long.
QUIET, LONGEST_WAIT = 0.2, 1.0  # s
LAST_POSE_WAIT = 3.0  # s that images wait for poses after the camera stops, if build_after is 0
CLOSE_LOOPS = replace(
    MapSettings.described()["close_loops"],
    default=True,
    meaning="Correct drift where a place is seen again. Unless it is set, on only for Odometry.",
)

logger = logging.getLogger(__name__)


class MapperNode(BaseNode):
    """Builds when asked, and when images stop. Recording goes on during a build.

    A repeat of the mapped route sets off no build, which would move the map under the localizer.
    """

    def __init__(self, executor: Executor) -> None:
        super().__init__("mapper_node", executor)
        # What a failed build may ask to have changed can be, before the next.
        self.settings.declare(MapPathSettings, changeable=True)
        self.settings.declare(BuildSettings, changeable=True)
        self.settings.declare(MapSettings, changeable=True, close_loops=CLOSE_LOOPS)
        self.settings.declare(FeatureSettings, changeable=True)
        self.settings.declare(SaveSettings, changeable=True)
        self._session = Session(self._map_path)
        self._recorder = Recorder(self, self._session.journal)
        self._repeats = RepeatWatch(self)
        self._builder, self._worker = BuildProcess(), self.worker()
        self._requests: list[Future] = []
        self._asked = RateMonitor()
        self._building = False
        self._tried = 0  # frames in the journal at the last build
        self._failure = ""
        self._count, self._seconds = 0, math.nan  # landmarks and time of the last build

        self._maps = self.create_publisher(UInt8MultiArray, topics.MAP, topics.LATCHED)
        self._markers = self.create_publisher(MarkerArray, topics.MARKERS, topics.LATCHED)
        self.serve(Trigger, topics.BUILD_MAP, self._on_request)
        self.every(WATCH_PERIOD, self._watch)

    def report(self, health: Health) -> None:
        health.values |= {
            "state": self._state,
            "frames mapped": self._session.mapped,
            "landmarks": self._count,
            "last build (s)": self._seconds,
        }
        if download := self._builder.download:
            health.warn(download)
        if self._failure:
            health.fail(f"the last build failed: {self._failure}")
        if self._repeating:
            health.remark(
                "repeat",
                "the localizer knows this drive from the map, so no build follows by itself; "
                f"call {self.resolve_service_name(topics.BUILD_MAP)} to add it",
            )
        self._recorder.report(health)

    def close(self) -> None:
        self._builder.stop()
        self._recorder.close()
        self._session.close(self._inputs(), repeating=self._repeating)

    @property
    def _repeating(self) -> bool:
        return self._repeats.repeats(self._session.mapped)

    @property
    def _state(self) -> str:
        if self._building:
            return "building"
        if self._session.journal.count > self._session.mapped:
            return "recording"
        return "built" if self._session.mapped else "waiting"

    @property
    def _map_path(self) -> Path:
        return path_of(self.settings[MapPathSettings].map_path) or Path.cwd() / DEFAULT_MAP_PATH

    async def _on_request(self, _: Trigger.Request, answer: Trigger.Response) -> Trigger.Response:
        if not self._requests:
            self._asked.beat()
        self._requests.append(outcome := Future(executor=self.executor))
        answer.success, answer.message = await outcome
        return answer

    def _watch(self) -> None:
        sensors, patience = self._recorder.sensors, self.settings[BuildSettings].build_after
        quiet = sensors.images.silence
        if quiet > (patience or LAST_POSE_WAIT):
            sensors.flush()
        self._repeats.note(self._session.journal.count)
        asked = self._requests and (quiet > QUIET or self._asked.age > LONGEST_WAIT)
        due = 0 < patience < quiet and self._session.journal.count > self._tried
        if (asked or (due and not self._repeating)) and not self._building:
            self._building = True
            self.spawn(self._build_and_answer)

    async def _build_and_answer(self) -> None:
        requests, self._requests = self._requests, []
        try:
            await self._recorder.drain()
            inputs = self._inputs()
            outcome = True, await self._build(inputs)
            await self._recorder.drain()
            if self._inputs() == inputs:  # then those who asked meanwhile have their map too
                requests, self._requests = requests + self._requests, []
            self._failure = ""
            logger.info("%s", outcome[1])
        except MapnavError as error:
            self._failure = str(error)
            journal = self._session.journal
            kept = f". The {journal.count} frames are kept in {journal.path}" * bool(journal.count)
            outcome = False, f"{error}{kept}"
            logger.error("no map was built: %s", outcome[1])
        self._building = False
        for request in requests:
            request.set_result(outcome)

    def _inputs(self) -> BuildInputs:
        build = self.settings[BuildSettings]
        return BuildInputs(
            journal=self._session.journal.path,
            frames=self._session.journal.count,
            output=self._map_path,
            base=path_of(build.extend),
            floor_plan=path_of(build.floor_plan),
            settings=self.settings[MapSettings],
            loops_if_odometry="close_loops" not in self.settings.given,
            frame=self.settings[FrameSettings],
            features=self.settings[FeatureSettings],
            runtime=self.settings[RuntimeSettings],
            saving=self.settings[SaveSettings],
            source=SourceSettings(odom_axes=self.settings[OdometrySettings].odom_axes),
            camera=replace(
                self.settings[CameraSettings], clock_offset=self._recorder.sensors.clock.outstanding
            ),
        )

    async def _build(self, inputs: BuildInputs) -> str:
        """Save and publish the map, and say what it holds."""
        self._tried, start = inputs.frames, time.monotonic()
        self._repeats.restart(inputs.frames)
        if not inputs.frames:
            raise MappingError(f"no frame has been kept yet: {self._recorder.why_empty()}")
        logger.info("building a map of %d frames", inputs.frames)
        self._count, message, markers = await self._worker.run(self._make, inputs)
        self._maps.publish(message)
        self._markers.publish(markers)
        self._session.mapped, self._seconds = inputs.frames, time.monotonic() - start
        return f"saved {inputs.output}: {self._count} landmarks from {inputs.frames} frames"

    def _make(self, inputs: BuildInputs) -> tuple[int, UInt8MultiArray, MarkerArray]:
        self._builder.build(self._session.keep_original(inputs))
        site = load_map(inputs.output)
        message = UInt8MultiArray(data=byte_array(read_map_bytes(inputs.output)))
        return len(site), message, map_markers(site, site.frame_id)
