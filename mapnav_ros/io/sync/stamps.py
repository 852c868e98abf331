"""Putting one stream's stamps in order, and telling an outlier from a new clock."""

from __future__ import annotations

import statistics
from collections import Counter, deque
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")

SECOND = 10**9
EPOCH = 2**63  # added to the stamps of a file, where zero is a time like any other
MAX_REORDERING = SECOND  # a step back of less is a late message, never a new clock
RESTART_EVIDENCE = 3  # messages in a row on an earlier clock
GAP_PERIODS = 10  # a step forward of more may be a wrong stamp
PERIOD_MEMORY = 15


class Admitted(NamedTuple):
    """A stamp that was let through."""

    nanoseconds: int
    restarted: bool = False  # the clock began anew, as when a bag loops
    retracts: bool = False  # the stamp before was an outlier from the future


class StampFilter(Generic[Item]):
    """Lets through stamps that move forward, and counts the rest by cause."""

    def __init__(self) -> None:
        self.dropped: Counter[str] = Counter()
        self._last: int | None = None
        self._before_gap: int | None = None
        self._held: list[tuple[int, Item]] = []
        self._periods: deque[int] = deque(maxlen=PERIOD_MEMORY)

    @property
    def period(self) -> int:
        """The usual nanoseconds between messages, or zero while that is unknown."""
        return statistics.median_low(self._periods) if self._periods else 0

    @property
    def confirmed(self) -> int | None:
        """The last stamp; or the one before, until another has borne out a leap forward."""
        return self._last if self._before_gap is None else self._before_gap

    def admit(self, nanoseconds: int, item: Item) -> list[tuple[Admitted, Item]]:
        """Take the next message and return those now accepted: none, it, or several held back."""
        last = self._last
        # Zero is where a simulation starts. Anywhere else it is a header that was never filled.
        if last is not None and nanoseconds == 0:
            self.dropped["zero stamp"] += 1
        elif last is None or nanoseconds > last:
            return [(self._advance(nanoseconds), item)]
        elif nanoseconds == last:
            self.dropped["duplicate stamp"] += 1
        elif self._follows_outlier(nanoseconds, last):
            self._last = self._before_gap
            return [(self._advance(nanoseconds)._replace(retracts=True), item)]
        elif last - nanoseconds <= MAX_REORDERING:
            self.dropped["out of order"] += 1
        else:
            return self._hold(nanoseconds, item)
        return []

    def _advance(self, nanoseconds: int) -> Admitted:
        self._dismiss_held()
        self._before_gap = None
        if self._last is not None:
            step = nanoseconds - self._last
            if step > MAX_REORDERING and step > GAP_PERIODS * self.period:
                self._before_gap = self._last
            self._periods.append(step)
        self._last = nanoseconds
        return Admitted(nanoseconds)

    def _follows_outlier(self, nanoseconds: int, last: int) -> bool:
        before = self._before_gap
        return before is not None and 0 < nanoseconds - before < last - nanoseconds

    def _hold(self, nanoseconds: int, item: Item) -> list[tuple[Admitted, Item]]:
        if self._held and nanoseconds == self._held[-1][0]:
            self.dropped["duplicate stamp"] += 1
            return []
        if self._held and nanoseconds < self._held[-1][0]:
            self._dismiss_held()
        self._held.append((nanoseconds, item))
        if len(self._held) < RESTART_EVIDENCE:
            return []
        held, self._held = self._held, []
        self._last, self._before_gap = nanoseconds, None
        return [(Admitted(stamp, n == 0), each) for n, (stamp, each) in enumerate(held)]

    def _dismiss_held(self) -> None:
        if self._held:
            self.dropped["out of order"] += len(self._held)
            self._held.clear()
