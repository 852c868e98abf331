"""What the nodes share: parameters, logging, steady timers and diagnostics."""

import logging
import sys
from collections.abc import Awaitable, Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor
from rclpy.node import Node

from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.health import Health
from mapnav_ros.nodes.common.parameters import Parameters, overriding_arguments
from mapnav_ros.nodes.common.silence import dropped_datagrams, type_name
from mapnav_ros.nodes.common.worker import Worker
from mapnav_ros.pipeline.threads import limit_threads
from mapnav_ros.settings.features import RuntimeSettings
from mapnav_ros.settings.nodes import FrameSettings

DIAGNOSTICS_PERIOD = 0.5  # s; also bounds how long a signal waits to be seen
OVERFLOW = (
    "a socket's buffer overflowed, so best-effort images from another host may be lost. Run "
    "`sudo sysctl net.core.rmem_max=16777216` and start this node again, or send them compressed"
)

logger = logging.getLogger(__name__)


class BaseNode(Node):
    """All of a node's state lives on its executor's thread; slow work goes to a `Worker`."""

    def __init__(self, name: str, executor: Executor) -> None:
        super().__init__(name, cli_args=overriding_arguments(sys.argv))
        executor.add_node(self)
        self._runner = executor
        _forward_logs(self.get_logger())
        self.settings = Parameters(self)
        self.settings.declare(FrameSettings)
        limit_threads(self.settings.declare(RuntimeSettings).threads)
        # Stands still neither with a paused bag nor while simulated time has yet to start.
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._remarked: set[str] = set()
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self.every(DIAGNOSTICS_PERIOD, self._publish_health)

    def report(self, health: Health) -> None:
        """Describe the node's condition."""
        raise NotImplementedError

    def close(self) -> None:
        """Finish what must not be lost. Called once, before the process exits."""

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """Call back periodically, in real time."""
        self.create_timer(seconds, callback, clock=self._steady_clock)

    def spawn(self, coroutine: Callable[..., Awaitable[None]], *arguments: Any) -> None:
        """Run a coroutine on the executor. Other callbacks run while it awaits."""
        self._runner.create_task(coroutine, *arguments)

    def worker(self) -> Worker:
        """Start a thread for slow work."""
        return Worker(self._runner)

    def serve(self, kind: Any, name: str, callback: Callable[..., Any]) -> None:
        """Offer a service whose answer can be awaited while other callbacks run."""
        self.create_service(kind, name, callback, callback_group=ReentrantCallbackGroup())

    def frame_of(self, site: LandmarkMap) -> str:
        """Return the name under which a map's coordinates are published."""
        return self.settings[FrameSettings].global_frame_id or site.frame_id

    def _publish_health(self) -> None:
        health = Health()
        self.report(health)
        if misspellings := self.settings.misspellings():
            health.complain("misspellings", misspellings)
        if dropped := dropped_datagrams():
            health.values["dropped datagrams"] = dropped
            if any(type_name(each.msg_type).endswith("Image") for each in self.subscriptions):
                health.remarks["datagrams"] = OVERFLOW
        for subject in health.remarks.keys() - self._remarked:
            logger.warning(health.remarks[subject])
        self._remarked = set(health.remarks)
        message = DiagnosticArray(status=[health.status(self.get_fully_qualified_name())])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


class _Forwarder(logging.Handler):
    def __init__(self, target: Any) -> None:
        super().__init__()
        self._target = target

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to each calling line.
        if record.levelno >= logging.ERROR:
            self._target.error(self.format(record))
        elif record.levelno >= logging.WARNING:
            self._target.warning(self.format(record))
        else:
            self._target.info(self.format(record))


def _forward_logs(target: Any) -> None:
    """Send what the library and the nodes log to the console and /rosout."""
    package = logging.getLogger("mapnav_ros")
    package.handlers = [_Forwarder(target)]
    package.setLevel(logging.INFO)
    package.propagate = False
