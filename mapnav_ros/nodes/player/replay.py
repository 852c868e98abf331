"""Publishing a recorded drive, with /clock."""

import importlib.util
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import rclpy
from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.reader import Topic
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.messages import time_message
from mapnav_ros.nodes.player.recording import Recorded
from mapnav_ros.nodes.ros import RosError, use_profile

CLOCK_PERIOD = 0.02  # s
# Seconds after the last new subscriber. Another may be found only at its next announcement,
# which Fast DDS makes every three.
SETTLE = 3.5
MOST_LAG = 0.2  # s; after a longer stall, go on from there rather than catch up in a burst
DELIVERY = Duration(seconds=2)
LARGE_IMAGES = Path(__file__).with_name("large_images.xml")
# Deep, since one publisher stands for all those that were recorded on a topic.
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)

logger = logging.getLogger(__name__)


class Player:
    """Latches what was latched, and publishes reliably, which suits every subscriber."""

    def __init__(self, node: Node, recorded: Iterable[Topic]) -> None:
        self.publishers = _advertise(node, recorded)
        self._clock = node.create_publisher(Clock, topics.CLOCK, 10)

    def await_subscribers(self, seconds: float) -> None:
        """Wait for a subscriber, then for more to stop coming, so that none misses the start."""
        deadline, count = time.monotonic() + seconds, 0
        while time.monotonic() < deadline:
            time.sleep(CLOCK_PERIOD)
            now = sum(one.get_subscription_count() for one in self.publishers.values())
            if now > count:
                deadline, count = time.monotonic() + SETTLE, now
        if seconds and not count:
            names = ", ".join(one.topic_name for one in self.publishers.values())
            logger.warning("nothing subscribes to %s; playing anyway", names)

    def play(self, messages: Iterable[Recorded], rate: float) -> None:
        """Publish each message when it is due, at `rate` times the speed of the recording."""
        reached, due, ticked = None, time.monotonic(), 0.0
        for nanoseconds, topic, cdr in messages:
            step = 0 if reached is None else max(nanoseconds - reached, 0)
            due = max(due + step / 1e9 / rate, time.monotonic() - MOST_LAG)
            while (left := due - time.monotonic()) > CLOCK_PERIOD:
                self._tick(nanoseconds - min(round(left * rate * 1e9), step))
                time.sleep(CLOCK_PERIOD)
            time.sleep(max(left, 0.0))
            if reached is None or due - ticked > CLOCK_PERIOD / 2:
                self._tick(nanoseconds)
                ticked = due
            self.publishers[topic].publish(cdr)
            reached = nanoseconds
        for publisher in self.publishers.values():
            publisher.wait_for_all_acked(DELIVERY)

    def _tick(self, nanoseconds: int) -> None:
        self._clock.publish(Clock(clock=time_message(nanoseconds)))


@contextmanager
def open_player(recorded: Iterable[Topic], ros_arguments: Sequence[str]) -> Iterator[Player]:
    """Join the ROS graph as a publisher of these topics."""
    with open_node("mapnav_replay", ros_arguments) as node:
        yield Player(node, recorded)


@contextmanager
def open_node(name: str, ros_arguments: Sequence[str]) -> Iterator[Node]:
    """Join the ROS graph as a node that publishes images."""
    use_profile(LARGE_IMAGES)
    try:
        rclpy.init(
            args=["--ros-args", *ros_arguments], signal_handler_options=SignalHandlerOptions.NO
        )
    except RuntimeError as error:
        raise RosError(f"ROS refused the arguments: {error}") from None
    try:
        node = rclpy.create_node(name, start_parameter_services=False)
        yield node
        time.sleep(MOST_LAG)  # a subscriber discards what it has not read from one who has left
        node.destroy_node()
    finally:
        rclpy.shutdown()


def _advertise(node: Node, recorded: Iterable[Topic]) -> dict[str, Publisher]:
    publishers, left_out = {}, []
    for topic in recorded:
        # Converted bags often lose their QoS, and tf2 hears no static transform without it.
        qos = LATCHED if topic.latched or topic.name.endswith("tf_static") else topics.RELIABLE
        try:
            kind = _message_class(topic.kind)
            publishers[topic.name] = node.create_publisher(kind, topic.name, qos)
        except (LookupError, InvalidTopicNameException):
            left_out.append(f"{topic.name} ({topic.kind})")
    if not publishers:
        raise InputError(f"no topic can be played; install the types of {', '.join(left_out)}")
    if left_out:
        logger.warning("left out, for an unknown type or a bad name: %s", ", ".join(left_out))
    return publishers


def _message_class(kind: str) -> type:
    """Find a type by a name from a bag, which may make us import nothing but message packages."""
    package, _, name = kind.partition("/msg/")
    if package.isidentifier() and (spec := importlib.util.find_spec(package)):
        folders = spec.submodule_search_locations or []
        if any(any(Path(one).glob(f"{package}_s__rosidl_typesupport_c.*")) for one in folders):
            found = getattr(importlib.import_module(f"{package}.msg"), name, None)
            if isinstance(found, type) and hasattr(found, "get_fields_and_field_types"):
                return found
    raise LookupError(kind)
