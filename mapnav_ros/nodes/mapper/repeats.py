"""Telling a repeat of the mapped route from more teaching, for a mapper that is left running."""

from std_msgs.msg import String

from mapnav_ros.estimate import State
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode

REPEAT_SHARE = 0.75  # the rest allows for finding the route, at the start and after a detour


class RepeatWatch:
    """Counts the frames kept since the last build while this robot's localizer was tracking."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._tracking = False
        self._first = self._last = self._known = 0
        self._states = node.create_subscription(
            String, topics.STATE, self._on_state, topics.LATCHED
        )

    def restart(self, frames: int) -> None:
        """Begin after the journal's first `frames` frames, which are being mapped."""
        self._first = self._last = frames
        self._known = 0

    def note(self, frames: int) -> None:
        """Take the number of frames now in the journal."""
        # A localizer that has ended leaves its last state behind.
        if self._tracking and self._node.count_publishers(self._states.topic_name):
            self._known += frames - self._last
        self._last = frames

    def repeats(self, mapped: int) -> bool:
        """Tell whether the frames after the `mapped` ones follow the route of those."""
        new = self._last - self._first
        return 0 < mapped == self._first and 0 < REPEAT_SHARE * new <= self._known

    def _on_state(self, message: String) -> None:
        self._tracking = message.data == State.TRACKING.value
