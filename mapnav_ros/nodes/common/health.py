"""A node's condition, as it goes out on /diagnostics."""

import math
import time
from collections import Counter, deque

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

RATE_SECONDS = 5.0


class Health:
    """One report, filled in by the node and its parts."""

    def __init__(self) -> None:
        self.values: dict[str, object] = {}
        self.remarks: dict[str, str] = {}  # by subject; each is logged when it first appears
        self._level = DiagnosticStatus.OK
        self.problems: list[str] = []

    def warn(self, text: str = "") -> None:
        """Raise the level to WARN."""
        self._raise(DiagnosticStatus.WARN, text)

    def fail(self, text: str) -> None:
        """Raise the level to ERROR."""
        self._raise(DiagnosticStatus.ERROR, text)

    def remark(self, subject: str, text: str) -> None:
        """Say something here and in the log, without raising the level."""
        self.remarks[subject] = text
        self._raise(DiagnosticStatus.OK, text)

    def complain(self, subject: str, text: str) -> None:
        """Remark, and raise the level to WARN."""
        self.remark(subject, text)
        self.warn()

    def count_drops(self, dropped: Counter[str]) -> None:
        """List dropped frames by cause."""
        self.values["dropped"] = dropped.total()
        self.values |= {f"dropped: {cause}": count for cause, count in sorted(dropped.items())}

    def status(self, name: str) -> DiagnosticStatus:
        """Return the report as a message."""
        return DiagnosticStatus(
            level=self._level,
            name=name,
            hardware_id="mapnav",
            message="; ".join([str(self.values["state"]), *self.problems]),
            values=[KeyValue(key=key, value=_text(value)) for key, value in self.values.items()],
        )

    def _raise(self, level: bytes, text: str) -> None:
        self._level = max(self._level, level)
        if text:
            self.problems.append(text)


class RateMonitor:
    """How often something happens, and when it last did, in real time."""

    def __init__(self) -> None:
        self.count = 0
        self._start = time.monotonic()
        self._last = -math.inf
        self._recent: deque[float] = deque()

    def beat(self) -> None:
        """Note that it happened now."""
        self.count += 1
        self._last = time.monotonic()
        self._recent.append(self._last)
        self._forget()

    @property
    def age(self) -> float:
        """Seconds since it last happened; infinite if it never has."""
        return time.monotonic() - self._last

    @property
    def silence(self) -> float:
        """Seconds since it last happened, or since it was first awaited."""
        return time.monotonic() - max(self._last, self._start)

    @property
    def rate(self) -> float:
        """Times a second, of late."""
        self._forget()
        return len(self._recent) / RATE_SECONDS

    def _forget(self) -> None:
        while self._recent and self._recent[0] < time.monotonic() - RATE_SECONDS:
            self._recent.popleft()


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if math.isfinite(value) else "none"
    return str(value)
