"""The follower's time: real or simulated, and never going back."""

import time

from rclpy.node import Node

LONGEST_LEAP = 1.0  # s that a jump of simulated time counts for


class ControlClock:
    """While simulated time stands still, this runs on in real time, so that patience runs out."""

    def __init__(self, node: Node, timeout: float) -> None:
        self.is_simulated = bool(node.get_parameter("use_sim_time").value)
        self._clock, self._timeout = node.get_clock(), timeout
        self._seconds, self._nanoseconds = 0.0, 0
        self._read = self._advanced = time.monotonic()

    @property
    def is_stopped(self) -> bool:
        """Whether simulated time had stood still for too long, when it was last read."""
        return self._read - self._advanced > self._timeout

    def now(self) -> float:
        """Return seconds since some start."""
        if not self.is_simulated:
            return time.monotonic()
        before, self._read = self._read, time.monotonic()
        nanoseconds = self._clock.now().nanoseconds
        if nanoseconds != self._nanoseconds:
            self._seconds += min(max((nanoseconds - self._nanoseconds) / 1e9, 0.0), LONGEST_LEAP)
            self._nanoseconds, self._advanced = nanoseconds, self._read
        elif self.is_stopped:
            self._seconds += self._read - before
        return self._seconds
