"""The time according to a sensor's stamps, which for a bag need not be the node's."""

import math
import time

SAME_CLOCK = 1.0  # s; stamps that are further from the node's clock are on another
# tf2 ignores what is ten seconds older than its newest transform. So one stray stamp must not
# date ours far ahead, and neither must a paused bag.
LONGEST_LEAP = 5.0  # s


class SensorClock:
    """Follows the stamps, and runs on in real time between them."""

    def __init__(self) -> None:
        self._stamp = self._previous = 0
        self._arrival = -math.inf

    @property
    def age(self) -> float:
        """Seconds since the last stamp that was believed."""
        return time.monotonic() - self._arrival

    def note(self, nanoseconds: int) -> None:
        """Take a stamp. A leap forward is believed only once the next stamp bears it out."""
        leap = (nanoseconds - max(self._stamp, self._previous)) / 1e9
        if nanoseconds and (leap < LONGEST_LEAP + self.age or not self._stamp):
            self._stamp, self._arrival = nanoseconds, time.monotonic()
        self._previous = nanoseconds

    def now(self, node_time: int) -> int:
        """Return the time in nanoseconds: the node's own, if the stamps are on its clock."""
        if -SAME_CLOCK < (node_time - self._stamp) / 1e9 < self.age + SAME_CLOCK:
            return max(node_time, self._stamp)
        return self._stamp + round(min(self.age, LONGEST_LEAP) * 1e9)
