"""A ROS graph that stays on this machine and meets no robot, for the demo and the tests."""

import os
import random
from pathlib import Path

from mapnav_ros.nodes.ros import PROFILE_VARIABLES

PROFILE = Path(__file__).with_suffix(".xml")
DOMAINS = range(50, 101)  # Linux may hand the ports of higher domains to other programs


def isolate(logs: Path, domain: int | None = None) -> None:
    """Set up this process and its children. Call it before `rclpy.init`."""
    for name in ("ROS_DISCOVERY_SERVER", "ROS_STATIC_PEERS"):
        os.environ.pop(name, None)
    os.environ.update(
        ROS_DOMAIN_ID=str(domain or random.SystemRandom().choice(DOMAINS)),
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
        ROS_LOG_DIR=str(logs),
    )
    os.environ.update(dict.fromkeys(PROFILE_VARIABLES, str(PROFILE)))
    if os.environ.get("ROS_DISTRO") == "humble":  # which knows no discovery range
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
