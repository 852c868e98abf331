"""planner_node: paths on the landmark graph, by service or from the current pose to a goal."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from nav_msgs.srv import GetPlan
from rclpy.action import ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import Executor
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from mapnav_ros.errors import MapnavError, PlanningError, SettingError
from mapnav_ros.estimate import State
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health, RateMonitor
from mapnav_ros.nodes.common.map_feed import MapFeed
from mapnav_ros.nodes.common.messages import header, path_message, read_pose
from mapnav_ros.nodes.common.nav2 import actions, duration_message, result_of
from mapnav_ros.nodes.mapper.markers import map_markers
from mapnav_ros.planning.curves import densify
from mapnav_ros.planning.planner import Planner
from mapnav_ros.settings.planning import PlannerNodeSettings, PlannerSettings

STALE_POSE = 3.0  # s
POSE_WAIT = 3.0  # s that a goal waits for a first pose: DDS may connect the two topics in any order
WATCH_PERIOD = 0.1  # s
MOST_POSES = 20_000  # added to a path that no controller waits for; each takes time to write

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadedMap:
    """One map, ready to be planned on and shown."""

    frame: str
    planner: Planner
    markers: MarkerArray
    spacing: float  # m between the poses of a path

    def path(
        self, start: PoseStamped, goal: PoseStamped, nanoseconds: int, most_poses: float
    ) -> Path:
        """Return the cheapest path. Raises PlanningError or InputError."""
        plan = self.planner.plan(
            read_pose(start.header, start.pose, self.frame, "the start"),
            read_pose(goal.header, goal.pose, self.frame, "the goal"),
            start.pose.position.z,
            goal.pose.position.z,
        )
        poses = densify(plan.poses, max(self.spacing, plan.length / most_poses))
        return path_message(header(nanoseconds, self.frame), poses.tolist())


class PlannerNode(BaseNode):
    """GetPlan has no field for an error, so a failure is an empty path and a line in the log."""

    def __init__(self, executor: Executor) -> None:
        super().__init__("planner_node", executor)
        self.settings.declare(PlannerSettings)
        self._own = self.settings.declare(PlannerNodeSettings)
        self._worker = self.worker()
        self._loaded: LoadedMap | None = None
        self._current: PoseStamped | None = None
        self._waiting: tuple[PoseStamped, float] | None = None  # a goal, and until when
        self.every(WATCH_PERIOD, self._plan_if_due)
        self._fixes, self._requests = RateMonitor(), RateMonitor()
        self._failures = 0
        self._state = State.SEARCHING.value  # the localizer's
        self._failure: MapnavError | None = None  # of the last request
        self._delay = math.nan

        self._markers = self.create_publisher(MarkerArray, topics.MARKERS, topics.LATCHED)
        self._plans = self.create_publisher(Path, topics.PLAN, topics.LATCHED)
        self._maps = MapFeed(self, self._prepare, self._adopt)
        self.create_subscription(PoseWithCovarianceStamped, topics.POSE, self._on_pose, 1)
        self.create_subscription(PoseStamped, topics.GOAL, self._on_goal, 10)
        self.create_subscription(String, topics.STATE, self._on_state, topics.LATCHED)
        self.serve(GetPlan, topics.PLAN_PATH, self._on_request)
        if self._own.serve_compute_path_to_pose:
            if actions is None:
                raise SettingError("serve_compute_path_to_pose needs nav2_msgs; install it")
            ActionServer(
                self,
                actions.ComputePathToPose,
                topics.COMPUTE_PATH_TO_POSE,
                self._on_action,
                callback_group=ReentrantCallbackGroup(),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )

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
        return LoadedMap(frame, planner, map_markers(site, frame), self._own.path_spacing)

    def _adopt(self, loaded: LoadedMap) -> None:
        if self._loaded is not None:  # the pose and the plan were in the old map
            self._current = self._waiting = None
            self._plans.publish(Path(header=header(self._now(), loaded.frame)))
        self._loaded = loaded
        self._markers.publish(loaded.markers)

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._current = PoseStamped(header=message.header, pose=message.pose.pose)
        self._fixes.beat()

    def _on_state(self, message: String) -> None:
        """The localizer may take a new map later than this node, and until then send old poses."""
        if message.data == State.SEARCHING.value and self._state != message.data:
            self._current = None
        self._state = message.data

    async def _on_action(self, handle: Any) -> Any:
        request, asked = handle.request, time.monotonic()
        await self._maps.settle()
        start = request.start if request.use_start else self._current
        path, error = await self._plan(start, request.goal, math.inf)
        result = result_of(actions.ComputePathToPose, error)
        result.path, result.planning_time = path, duration_message(time.monotonic() - asked)
        if handle.is_cancel_requested:
            handle.canceled()
        else:
            (handle.abort if error else handle.succeed)()
        return result

    async def _on_request(
        self, request: GetPlan.Request, answer: GetPlan.Response
    ) -> GetPlan.Response:
        answer.plan, _ = await self._plan(request.start, request.goal)
        return answer

    def _on_goal(self, goal: PoseStamped) -> None:
        self._waiting = goal, time.monotonic() + POSE_WAIT
        self._plan_if_due()

    def _plan_if_due(self) -> None:
        if self._waiting and (self._current or time.monotonic() > self._waiting[1]):
            (goal, _), self._waiting = self._waiting, None
            self.spawn(self._plan_to, goal)

    async def _plan_to(self, goal: PoseStamped) -> None:
        if self._current and self._fixes.age > STALE_POSE:
            logger.warning(
                "planning from the last known pose, which is %.0f s old", self._fixes.age
            )
        await self._maps.settle()
        path, _ = await self._plan(self._current, goal)
        self._plans.publish(path)

    async def _plan(
        self, start: PoseStamped | None, goal: PoseStamped, most_poses: float = MOST_POSES
    ) -> tuple[Path, MapnavError | None]:
        """Return a path; or an empty one, and why."""
        self._requests.beat()
        asked = time.monotonic()
        await self._maps.settle()
        loaded, now = self._loaded, self._now()
        try:
            if loaded is None:
                raise PlanningError("there is no map yet; set map_path, or build one")
            if start is None:
                topic = self.resolve_topic_name(topics.POSE)
                raise PlanningError(f"no pose has come on {topic}; wait until the localizer tracks")
            path = await self._worker.run(loaded.path, start, goal, now, most_poses)
            if loaded is not self._loaded:
                raise PlanningError("the map has changed meanwhile; ask again")
            self._failure = None
        except MapnavError as error:
            logger.error("no plan: %s", error)
            self._failures, self._failure = self._failures + 1, error
            path = Path(header=header(now, loaded.frame if loaded else ""))
        self._delay = time.monotonic() - asked
        return path, self._failure

    def _now(self) -> int:
        return int(self.get_clock().now().nanoseconds)
