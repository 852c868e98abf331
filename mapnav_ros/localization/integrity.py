"""The integrity monitor: whether the estimate can be acted on, and if not, why."""

from dataclasses import dataclass

from mapnav_ros.estimate import State
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.sequential import Decision

FROZEN = "the picture stands still while the wheels turn: the camera has frozen, or the wheels slip"
ALIASED = "the view fits more than one place on the map"
UNMATCHED = "the view no longer fits the place"


@dataclass(frozen=True)
class Status:
    """The tracking state."""

    state: State = State.SEARCHING
    confidence: float = 0.0  # the probability that the robot is at the estimated place
    reason: str = ""  # why there is no fix, where the cause is known


def judge(before: Status, decision: Decision, motion: Motion, new_view: bool) -> Status:
    """Return the state after a frame, which is a `new_view` unless it repeats the last keyframe."""
    if motion.far and not new_view:
        return Status(State.LOST if before.state is State.TRACKING else before.state, 0.0, FROZEN)
    if decision.accepted:
        return Status(State.TRACKING, decision.confidence)
    if before.state is State.SEARCHING:
        return Status(State.SEARCHING, decision.confidence, ALIASED if decision.aliased else "")
    return Status(State.LOST, decision.confidence, ALIASED if decision.aliased else UNMATCHED)
