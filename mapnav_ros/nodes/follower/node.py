"""follower_node: goals, odometry and measured poses in; velocity commands out."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Path
from rclpy.executors import Executor
from rclpy.lifecycle import LifecycleNodeMixin, LifecycleState, TransitionCallbackReturn
from std_msgs.msg import Header, String
from std_srvs.srv import Trigger

from mapnav_ros.arrays import Floats
from mapnav_ros.control.command import Command, FollowerState
from mapnav_ros.control.follower import PERIOD, STOPS, Follower
from mapnav_ros.errors import MapnavError, PlanningError, SettingError
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health
from mapnav_ros.nodes.common.map_feed import MapFeed
from mapnav_ros.nodes.common.messages import header, path_message, pose_message, read_pose
from mapnav_ros.nodes.follower.actions import REPLACED, Actions, Progress
from mapnav_ros.nodes.follower.clock import ControlClock
from mapnav_ros.nodes.follower.inputs import Inputs
from mapnav_ros.planning.repeat import RepeatPlanner
from mapnav_ros.pose import Pose
from mapnav_ros.settings.control import FollowerNodeSettings, FollowerSettings
from mapnav_ros.settings.planning import PlannerSettings

SHOWN_POSES = 500  # of the route, so that publishing it does not hold up the control loop
CLOCK_STOPPED = "the clock has stopped; check /clock and use_sim_time"

logger = logging.getLogger(__name__)


class FollowerNode(LifecycleNodeMixin, BaseNode):
    """A lifecycle node. It listens in every state, and takes goals only while active."""

    def __init__(self, executor: Executor) -> None:
        self._is_made = False
        BaseNode.__init__(self, "follower_node", executor)
        self._limits = self.settings.declare(FollowerSettings)
        self._own = self.settings.declare(FollowerNodeSettings)
        self.settings.declare(PlannerSettings)
        self._follower = Follower(self._limits)
        self._time = ControlClock(self, self._limits.sensor_timeout)
        self.is_active = False
        self._began = 0.0  # when the goal came
        self._said: tuple[FollowerState | None, str | None] = None, None
        self._shown: Floats | None = None

        kind = TwistStamped if self._own.enable_stamped_cmd_vel else Twist
        self._twists = self.create_publisher(kind, topics.CMD_VEL, 10)
        self._states = self.create_publisher(String, topics.FOLLOWER_STATE, topics.LATCHED)
        self._reasons = self.create_publisher(String, topics.FOLLOWER_REASON, topics.LATCHED)
        self._routes = self.create_publisher(Path, topics.FOLLOWER_PATH, topics.LATCHED)
        self._inputs = Inputs(self, self._follower.monitor, self._time.now)
        self._maps = MapFeed(self, self._prepare, self._adopt)
        self._actions = Actions(self, executor, self)
        self.create_subscription(PoseStamped, topics.GOAL, self._on_goal, 10)
        self.serve(Trigger, topics.STOP, self._on_stop)
        if misspellings := self.settings.misspellings():  # it would drive without that limit
            raise SettingError(misspellings)
        scan = "only with" if self._limits.require_scan else "with or without"
        logger.info("it drives at up to %g m/s, %s a scan", self._limits.max_speed, scan)
        self._start_lifecycle()
        if self._time.is_simulated:
            self.create_timer(PERIOD, self._step)
        self.every(PERIOD, self._on_steady_tick)
        self._is_made = True
        self._step()

    def report(self, health: Health) -> None:
        follower = self._follower
        health.values |= {
            "state": follower.state.value if self.is_active else "inactive",
            "distance remaining (m)": follower.trip.remaining if follower.trip else 0.0,
        }
        if follower.state in (FollowerState.WAITING, FollowerState.FAILED):
            health.warn(follower.reason)
        if self._inputs.frame and follower.refusal:
            health.fail(follower.refusal)
        self._maps.report(health)
        self._inputs.report(health)

    def close(self) -> None:
        """Stop the robot, and then answer the client whose goal that ends."""
        self._deactivate("the follower was shut down")
        end = time.monotonic() + 2 * PERIOD
        while time.monotonic() < end:
            self._runner.spin_once(timeout_sec=PERIOD / 5)

    def destroy_node(self) -> None:
        """Also reached after an exception, which `close` is not."""
        try:
            if self._is_made and self._follower.trip:
                for _ in range(STOPS):
                    self._send(0.0, 0.0)
                    time.sleep(PERIOD)
        finally:
            super().destroy_node()

    def go_to(self, goals: Sequence[PoseStamped]) -> None:
        """Pass these poses in order, and stop at the last."""
        heights = [goal.pose.position.z for goal in goals]
        self._begin(lambda: self._follower.go_to([self._read(one) for one in goals], heights))

    def follow(self, path: Path) -> None:
        """Drive along a path."""

        def start() -> None:
            poses = [PoseStamped(header=path.header), *path.poses]
            _, *points = (self._read(pose, "the path")[:2] for pose in poses)
            self._follower.follow(np.reshape(points, (-1, 2)))

        self._begin(start)

    def drop_goal(self) -> None:
        """Stop, and be idle."""
        self._follower.cancel()
        self._step()

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.is_active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._deactivate("the follower was deactivated")
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_deactivate

    def _start_lifecycle(self) -> None:
        LifecycleNodeMixin.__init__(self)
        change_state = self._service_change_state.callback

        def refuse_if_invalid(request: Any, answer: Any) -> Any:
            try:
                return change_state(request, answer)
            except RuntimeError:  # rclpy lets such a request end the node
                logger.warning("no such lifecycle transition from this state; see autostart")
                return answer

        self._service_change_state.callback = refuse_if_invalid
        if self._own.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def _deactivate(self, why: str) -> None:
        self.is_active = False
        self._actions.conclude(MapnavError(why))
        self.drop_goal()

    def _prepare(self, site: LandmarkMap) -> tuple[LandmarkMap, RepeatPlanner]:
        return site, RepeatPlanner(site, self.settings[PlannerSettings])

    def _adopt(self, prepared: tuple[LandmarkMap, RepeatPlanner]) -> None:
        """Even a map that it cannot drive on replaces the old one, as it does in the localizer."""
        self._follower.use_map(*prepared)
        self._inputs.frame = self.frame_of(prepared[0])
        if self._follower.refusal:
            logger.error("%s", self._follower.refusal)

    def _read(self, pose: PoseStamped, name: str = "the goal") -> Pose:
        return read_pose(pose.header, pose.pose, self._inputs.frame, name)

    def _on_goal(self, goal: PoseStamped) -> None:
        if not self.is_active:
            logger.warning("goal ignored: the follower is not active")
            return
        self._actions.conclude(REPLACED)
        self.go_to([goal])

    def _on_stop(self, _: Trigger.Request, answer: Trigger.Response) -> Trigger.Response:
        answer.success = True
        answer.message = "the goal is dropped" if self._follower.trip else "there was no goal"
        self.drop_goal()
        return answer

    def _begin(self, start: Callable[[], None]) -> None:
        try:
            if self._follower.refusal:  # before the goal is read, in a frame that may have no name
                raise PlanningError(self._follower.refusal)
            start()
        except MapnavError as error:
            self._follower.fail(error)
        self._began, self._said = self._time.now(), (None, None)
        self._step()

    def _on_steady_tick(self) -> None:
        self._time.now()
        if self._time.is_stopped or not self._time.is_simulated:
            self._step()

    def _step(self) -> None:
        follower, now = self._follower, self._time.now()
        command = follower.step(now, CLOCK_STOPPED if self._time.is_stopped else "")
        if command.twist is not None:
            self._send(*command.twist)
        self._announce(command)
        self._show(follower.trip.taught if follower.trip else None)
        if follower.trip:
            self._actions.send_feedback(lambda: self._progress(now, command))
        elif command.state is FollowerState.IDLE:
            self._actions.conclude(MapnavError("the goal was dropped"))
        else:
            self._actions.conclude(follower.error)

    def _send(self, speed: float, turn_rate: float) -> None:
        twist = Twist()
        twist.linear.x, twist.angular.z = float(speed), float(turn_rate)
        if self._own.enable_stamped_cmd_vel:
            twist = TwistStamped(header=self._header(self._inputs.base_frame), twist=twist)
        self._twists.publish(twist)

    def _announce(self, command: Command) -> None:
        """The reason goes first, so that whoever sees the state can read it."""
        (state, reason), self._said = self._said, (command.state, command.reason)
        if command.reason != reason:
            self._reasons.publish(String(data=command.reason))
        if command.state is not state:
            self._states.publish(String(data=command.state.value))
        if (state, reason) != self._said:
            level = logging.WARNING if command.reason else logging.INFO
            logger.log(level, "%s", ": ".join(filter(None, (command.state.value, command.reason))))

    def _show(self, taught: Floats | None) -> None:
        if taught is not self._shown:
            self._shown = taught
            poses = np.empty((0, 3)) if taught is None else taught
            rows = np.linspace(0, len(poses) - 1, min(len(poses), SHOWN_POSES)).round().astype(int)
            self._routes.publish(path_message(self._header(self._inputs.frame), poses[rows]))

    def _progress(self, now: float, command: Command) -> Progress:
        trip, pose = self._follower.trip, self._follower.monitor.reckoning.pose
        assert trip is not None and command.twist is not None
        stamped = PoseStamped()
        if pose:
            stamped = PoseStamped(header=self._header(self._inputs.frame), pose=pose_message(pose))
        return Progress(
            stamped,
            float(command.twist.speed),
            float(trip.remaining),
            seconds_gone=now - self._began,
            seconds_left=trip.remaining / self._limits.max_speed,
            goals_left=trip.task.goals_left,
        )

    def _header(self, frame: str) -> Header:
        return header(self.get_clock().now().nanoseconds, frame)
