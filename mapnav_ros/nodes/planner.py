"""planner_node: paths on the landmark graph, by service or from the current pose to a goal."""

import logging
import math
import time
from dataclasses import dataclass

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from nav_msgs.srv import GetPlan
from rclpy.executors import Executor
from visualization_msgs.msg import MarkerArray

from mapnav_ros.errors import MapnavError, PlanningError
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health, RateMonitor
from mapnav_ros.nodes.common.map_feed import MapFeed
from mapnav_ros.nodes.common.messages import header, path_message, read_pose
from mapnav_ros.nodes.mapper.markers import map_markers
from mapnav_ros.planning.planner import Planner
from mapnav_ros.settings.planning import PlannerSettings

STALE_POSE = 3.0  # s

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedMap:
    """One map, ready to be planned on and shown."""

    frame: str
    planner: Planner
    markers: MarkerArray

    def path(self, start: PoseStamped, goal: PoseStamped, nanoseconds: int) -> Path:
        """Return the shortest path. Raises PlanningError or InputError."""
        plan = self.planner.plan(
            read_pose(start.header, start.pose, self.frame, "the start"),
            read_pose(goal.header, goal.pose, self.frame, "the goal"),
        )
        return path_message(header(nanoseconds, self.frame), plan.poses.tolist())


class PlannerNode(BaseNode):
    """GetPlan has no field for an error, so a failure is an empty path and a line in the log."""

    def __init__(self, executor: Executor) -> None:
        super().__init__("planner_node", executor)
        self.settings.declare(PlannerSettings)
        self._worker = self.worker()
        self._loaded: LoadedMap | None = None
        self._current: PoseStamped | None = None
        self._fixes, self._requests = RateMonitor(), RateMonitor()
        self._failures = 0
        self._failure = ""  # of the last request
        self._delay = math.nan

        self._markers = self.create_publisher(MarkerArray, topics.MARKERS, topics.LATCHED)
        self._plans = self.create_publisher(Path, topics.PLAN, topics.LATCHED)
        self._maps = MapFeed(self, self._prepare, self._adopt)
        self.create_subscription(PoseWithCovarianceStamped, topics.POSE, self._on_pose, 1)
        self.create_subscription(PoseStamped, topics.GOAL, self._on_goal, 10)
        self.serve(GetPlan, topics.PLAN_PATH, self._on_request)

    def report(self, health: Health) -> None:
        health.values |= {
            "state": "ready" if self._loaded else "no map",
            "requests": self._requests.count,
            "failed requests": self._failures,
            "request rate (Hz)": self._requests.rate,
            "pose rate (Hz)": self._fixes.rate,
            "delay (s)": self._delay,
            "age of last fix (s)": self._fixes.age,
        }
        if self._failure:
            health.warn(f"the last request failed: {self._failure}")
        self._maps.report(health)

    def _prepare(self, site: LandmarkMap) -> LoadedMap:
        frame = self.frame_of(site)
        planner = Planner(site, self.settings[PlannerSettings])
        return LoadedMap(frame, planner, map_markers(site, frame))

    def _adopt(self, loaded: LoadedMap) -> None:
        self._loaded = loaded
        self._markers.publish(loaded.markers)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._current = PoseStamped(header=message.header, pose=message.pose.pose)
        self._fixes.beat()

    async def _on_request(
        self, request: GetPlan.Request, answer: GetPlan.Response
    ) -> GetPlan.Response:
        answer.plan = await self._plan(request.start, request.goal)
        return answer

    def _on_goal(self, goal: PoseStamped) -> None:
        self.spawn(self._plan_to, goal)

    async def _plan_to(self, goal: PoseStamped) -> None:
        if self._current and self._fixes.age > STALE_POSE:
            logger.warning(
                "planning from the last known pose, which is %.0f s old", self._fixes.age
            )
        self._plans.publish(await self._plan(self._current, goal))

    async def _plan(self, start: PoseStamped | None, goal: PoseStamped) -> Path:
        self._requests.beat()
        asked = time.monotonic()
        await self._maps.settle()
        loaded, now = self._loaded, self.get_clock().now().nanoseconds
        try:
            if loaded is None:
                raise PlanningError("there is no map yet; set map_path, or build one")
            if start is None:
                topic = self.resolve_topic_name(topics.POSE)
                raise PlanningError(f"no pose has come on {topic}; wait until the localizer tracks")
            path = await self._worker.run(loaded.path, start, goal, now)
            self._failure = ""
        except MapnavError as error:
            logger.error("no plan: %s", error)
            self._failures, self._failure = self._failures + 1, str(error)
            path = Path(header=header(now, loaded.frame if loaded else ""))
        self._delay = time.monotonic() - asked
        return path
