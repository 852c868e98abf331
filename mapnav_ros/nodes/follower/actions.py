"""Nav2's three driving actions. One goal runs at a time, whichever way it came."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.task import Future

from mapnav_ros.errors import MapnavError
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.nav2 import actions, duration_message, result_of

REPLACED = MapnavError("a newer goal has replaced this one")


class Driver(Protocol):
    """What the actions need of the node."""

    is_active: bool

    def go_to(self, goals: Sequence[PoseStamped]) -> None:
        """Start on these goals."""

    def follow(self, path: Path) -> None:
        """Start on this path."""

    def drop_goal(self) -> None:
        """Stop."""


@dataclass(frozen=True)
class Progress:
    """What the actions' feedback is made of."""

    pose: PoseStamped
    speed: float  # m/s
    remaining: float  # m
    seconds_gone: float
    seconds_left: float
    goals_left: int


class Actions:
    """Serves nothing if `nav2_msgs` is not installed."""

    def __init__(self, node: Node, executor: Executor, driver: Driver) -> None:
        self._executor, self._driver = executor, driver
        self._current: tuple[Any, ServerGoalHandle, Future] | None = None
        if actions is None:
            return
        for action, name in (
            (actions.NavigateToPose, topics.NAVIGATE_TO_POSE),
            (actions.NavigateThroughPoses, topics.NAVIGATE_THROUGH_POSES),
            (actions.FollowPath, topics.FOLLOW_PATH),
        ):
            ActionServer(
                node,
                action,
                name,
                lambda handle: None,  # each goal is given its own, once accepted
                callback_group=ReentrantCallbackGroup(),
                goal_callback=self._on_request,
                handle_accepted_callback=partial(self._on_accepted, action),
                cancel_callback=self._on_cancel,
            )

    def send_feedback(self, measure: Callable[[], Progress]) -> None:
        """Tell the client of the current goal, if there is one, how far it has got."""
        if self._current is None:
            return
        (action, handle, _), progress = self._current, measure()
        feedback = action.Feedback()
        if action is actions.FollowPath:
            feedback.distance_to_goal, feedback.speed = progress.remaining, abs(progress.speed)
        else:
            feedback.current_pose, feedback.distance_remaining = progress.pose, progress.remaining
            feedback.navigation_time = duration_message(progress.seconds_gone)
            feedback.estimated_time_remaining = duration_message(progress.seconds_left)
        if action is actions.NavigateThroughPoses:
            feedback.number_of_poses_remaining = min(progress.goals_left, 2**15 - 1)
        handle.publish_feedback(feedback)

    def conclude(self, error: MapnavError | None) -> None:
        """End the current goal, if there is one: as a success if there is no error."""
        if self._current is not None:
            (_, _, outcome), self._current = self._current, None
            outcome.set_result(error)
            self._executor.wake()

    def _on_request(self, _: Any) -> GoalResponse:
        return GoalResponse.ACCEPT if self._driver.is_active else GoalResponse.REJECT

    def _on_accepted(self, action: Any, handle: ServerGoalHandle) -> None:
        self.conclude(REPLACED)
        outcome = Future(executor=self._executor)
        self._current = action, handle, outcome

        async def execute(_: ServerGoalHandle) -> Any:
            error = await outcome
            if handle.is_cancel_requested:
                handle.canceled()
                return result_of(action, None)
            (handle.abort if error else handle.succeed)()
            return result_of(action, error)

        handle.execute(execute)
        request = handle.request
        if action is actions.FollowPath:
            self._driver.follow(request.path)
        elif action is actions.NavigateToPose:
            self._driver.go_to([request.pose])
        else:  # a list until Jazzy, and nav_msgs/Goals since
            self._driver.go_to(getattr(request.poses, "goals", request.poses))

    def _on_cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if self._current is not None and self._current[1] is handle:
            self._driver.drop_goal()
        return CancelResponse.ACCEPT
