"""Why messages do not arrive, as far as the ROS graph and the kernel can tell."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

PATIENCE = 3.0  # s of silence before a node says so; discovery can take as long


def type_name(kind: Any) -> str:
    """Return a message class's name in the graph, such as nav_msgs/msg/Odometry."""
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def explain_silence(
    node: Node, subscriptions: Sequence[Subscription], heard: bool = False
) -> tuple[str, str]:
    """Return a short cause and a full message for alternative topics of which none speaks.

    `heard` says that one of them has spoken before.
    """
    for subscription in subscriptions:
        topic = subscription.topic_name
        if publishers := node.get_publishers_info_by_topic(topic):
            cause, detail = _mismatch(subscription, publishers, heard)
            return cause, f"{topic} is silent: {detail}"
    names = " or ".join(subscription.topic_name for subscription in subscriptions)
    return "no publisher", f"{names} is silent: no publisher. {_advice(node, subscriptions)}"


def dropped_datagrams() -> int:
    """Count those that Linux discarded because a socket of this process had no room for them."""
    try:
        sockets = [line.split() for line in Path("/proc/net/udp").read_text().splitlines()[1:]]
    except OSError:
        return 0
    drops = {f"socket:[{row[9]}]": int(row[-1]) for row in sockets if row[-1] != "0"}  # by inode
    count = 0
    for descriptor in Path("/proc/self/fd").iterdir() if drops else ():
        with contextlib.suppress(OSError):  # closed since it was listed
            count += drops.get(str(descriptor.readlink()), 0)
    return count


def _mismatch(
    subscription: Subscription, publishers: Sequence[Any], heard: bool
) -> tuple[str, str]:
    wanted = type_name(subscription.msg_type)
    offers = [one.qos_profile for one in publishers if one.topic_type == wanted]
    if not offers:
        return "type", f"its publisher sends {publishers[0].topic_type}, not {wanted}"
    clashes = [_clash(offer, subscription.qos_profile) for offer in offers]
    if all(clashes):
        return "QoS", f"incompatible QoS: {clashes[0]}; change one side"
    if heard:
        return "stopped", "its publisher has stopped sending"
    if wanted == "sensor_msgs/msg/Image":
        return "nothing sent", (
            "its publisher is sending nothing, or the images are too large for DDS's buffers "
            "(see config/large_images.xml)"
        )
    return "nothing sent", "its publisher is sending nothing"


def _clash(offered: QoSProfile, requested: QoSProfile) -> str:
    if (offered.reliability, requested.reliability) == (
        ReliabilityPolicy.BEST_EFFORT,
        ReliabilityPolicy.RELIABLE,
    ):
        return "the publisher is best-effort and this node asks for reliable"
    if (offered.durability, requested.durability) == (
        DurabilityPolicy.VOLATILE,
        DurabilityPolicy.TRANSIENT_LOCAL,
    ):
        return "the publisher is volatile and this node asks for transient-local"
    return ""


def _advice(node: Node, subscriptions: Sequence[Subscription]) -> str:
    wanted = {type_name(subscription.msg_type) for subscription in subscriptions}
    others = [
        topic
        for topic, kinds in node.get_topic_names_and_types()
        if wanted & set(kinds) and node.count_publishers(topic) and "/mapnav/" not in topic
    ]
    if others:
        return f"Remap it to one of {', '.join(sorted(others)[:5])}"
    return "Start its source, and check the namespace and ROS_DOMAIN_ID"
