"""Timing, peak memory, and the row that a benchmark reports."""

import multiprocessing
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

Result = TypeVar("Result")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@dataclass(frozen=True)
class Row:
    """One line of the table."""

    work: str
    measured: str
    baseline: str = ""
    ratio: str = ""
    megabytes: float | None = None

    def __str__(self) -> str:
        memory = "" if self.megabytes is None else f"{self.megabytes:.0f} MB"
        return f"| {self.work} | {self.measured} | {self.baseline} | {self.ratio} | {memory} |"


def seconds(work: Callable[[], object]) -> float:
    """Time one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(*works: Callable[[], object], repeats: int) -> list[float]:
    """Time the works in turn, so that a change in the machine's load hits them all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def peak_megabytes() -> float:
    """Return this process's peak resident memory."""
    status = Path("/proc/self/status")
    if not status.exists():  # macOS, which counts bytes
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux's getrusage would report the peak of the parent that this process was forked from.
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def in_fresh_process(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    """Run a module-level function in a new interpreter; return its result and peak megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    return work(*arguments), peak_megabytes()
