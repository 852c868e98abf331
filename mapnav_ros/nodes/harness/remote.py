"""The other end of the nodes' interface, for the demo, the benchmark and the tests."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.srv import GetPlan
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from std_msgs.msg import String
from std_srvs.srv import Trigger

from mapnav_ros.control.command import FollowerState
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.messages import pose_message
from mapnav_ros.nodes.harness.process import NodeProcess
from mapnav_ros.nodes.ros import RosError

Found = TypeVar("Found")

DEADLINE = 180.0  # s; far more than anything takes, even on a busy machine
SHORTEST_POLL, LONGEST_POLL = 0.002, 0.05  # s
RESEND = 0.5  # s that a message gets to arrive
POLL_SHARE = 0.1  # of the time waited so far, so that a long wait leaves the cores to the nodes


class Remote:
    """A node that listens on a thread of its own, and blocks its caller until things happen."""

    def __init__(self, namespace: str) -> None:
        self._context = Context()
        rclpy.init(args=[], context=self._context)
        self.node = rclpy.create_node(
            "remote", namespace=namespace, context=self._context, start_parameter_services=False
        )
        self.watched: list[NodeProcess] = []  # no wait outlasts one of these
        self._statuses: dict[str, DiagnosticStatus] = {}
        self.node.create_subscription(DiagnosticArray, topics.DIAGNOSTICS, self._on_statuses, 100)
        self.poses = self.collect(PoseWithCovarianceStamped, topics.POSE)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = False
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def __enter__(self) -> Remote:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._executor.wake()
        self._thread.join()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)

    def collect(self, kind: Any, topic: str, qos: QoSProfile = topics.RELIABLE) -> list[Any]:
        """Return a list that grows by each message on a topic."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def status(self, name: str) -> dict[str, Any]:
        """Return a node's latest diagnostics with their `level` and `message`, or nothing."""
        status = self._statuses.get(self.node.resolve_topic_name(name))
        if status is None:
            return {}
        values = {pair.key: pair.value for pair in status.values}
        return values | {"level": status.level, "message": status.message}

    def wait(self, condition: Callable[[], Found | None], what: str) -> Found:
        """Return the condition's first true value. Raises RosError."""
        start = time.monotonic()
        while not (found := condition()):
            for process in self.watched:
                if process.child.poll() is not None:
                    raise RosError(f"a node ended while waiting for {what}:\n{process.log}")
            if (waited := time.monotonic() - start) > DEADLINE:
                raise RosError(f"gave up waiting for {what} after {DEADLINE:.0f} s")
            time.sleep(min(max(POLL_SHARE * waited, SHORTEST_POLL), LONGEST_POLL))
        return found

    def await_map(self, name: str) -> None:
        """Wait until a node has a map."""
        self.wait(lambda: int(self.status(name).get("landmarks", 0)), f"{name} to have a map")

    def send(self, kind: Any, name: str, request: Any) -> Any:
        """Make a request as soon as the service is there, and return its future."""
        client = self.node.create_client(kind, name)
        self.wait(client.service_is_ready, f"the service {name}")
        return client.call_async(request)

    def call(self, kind: Any, name: str, request: Any) -> Any:
        """Return a service's answer."""
        future = self.send(kind, name, request)
        self.wait(future.done, f"an answer from {name}")
        return future.result()

    def trigger(self, name: str) -> Trigger.Response:
        """Call mapnav/build_map or mapnav/relocalize."""
        return self.call(Trigger, name, Trigger.Request())

    def plan(self, start: Sequence[float], goal: Sequence[float]) -> Any:
        """Return the Path between two poses in the map."""
        request = GetPlan.Request()
        request.start.pose, request.goal.pose = pose_message(start), pose_message(goal)
        return self.call(GetPlan, topics.PLAN_PATH, request).plan

    def drive_to(self, goal: Sequence[float]) -> None:
        """Give an idle follower a goal in the map, and wait until it arrives. Raises RosError."""
        states = self.collect(String, topics.FOLLOWER_STATE, topics.LATCHED)
        reasons = self.collect(String, topics.FOLLOWER_REASON, topics.LATCHED)
        goals = self.node.create_publisher(PoseStamped, topics.GOAL, 1)

        def has_taken_goal() -> bool:
            """Until it has, the goal is sent again: the planner may be the only one to hear it."""
            if states and states[-1].data != FollowerState.IDLE:
                return True
            goals.publish(PoseStamped(pose=pose_message(goal)))
            time.sleep(RESEND)
            return False

        self.wait(has_taken_goal, "the follower to take the goal")
        ends = (FollowerState.ARRIVED, FollowerState.FAILED)
        self.wait(lambda: states[-1].data in ends, "the robot to arrive")
        if states[-1].data == FollowerState.FAILED:
            time.sleep(RESEND)  # the reason comes on a topic of its own
            raise RosError(f"the robot did not arrive: {reasons[-1].data if reasons else ''}")

    def _on_statuses(self, message: DiagnosticArray) -> None:
        self._statuses.update({status.name: status for status in message.status})

    def _spin(self) -> None:
        while not self._closing:
            self._executor.spin_once(timeout_sec=0.5)
