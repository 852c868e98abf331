"""What the follower answers at each step."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from mapnav_ros.errors import MapnavError


class Twist(NamedTuple):
    """The velocity of a differential drive."""

    speed: float = 0.0  # m/s, forwards
    turn_rate: float = 0.0  # rad/s, anticlockwise


STOP = Twist()


class FollowerState(str, Enum):
    """What has become of the last goal."""

    IDLE = "idle"  # there is none, or it was dropped
    DRIVING = "driving"
    WAITING = "waiting"  # stopped, and goes on once the cause clears
    ARRIVED = "arrived"
    FAILED = "failed"


@dataclass(frozen=True)
class Command:
    """One step's output."""

    twist: Twist | None  # none if there is nothing to send: the last one sent was a stop
    state: FollowerState
    reason: str  # why it waits or has failed, or a remark on how it arrived


class InvalidPathError(MapnavError):
    """A given path is empty, or leaves what was taught."""


class PatienceError(MapnavError):
    """The robot has stood for too long."""
