"""`--method paper` on one window, against the cvxpy reference on Clarabel."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.harness import Row, in_fresh_process, median_seconds
from mapnav_ros.arrays import unit
from mapnav_ros.localization.socp.solver import solve_window
from mapnav_ros.localization.socp.window import Window, huber_costs

FRAMES = 20
WINDOWS = 5
NOISE = (0.5, 1.0, 2.0, 3.0, 4.0)  # from every best match right to most of them wrong


def random_window(landmarks: int, seed: int) -> Window:
    """A winding road with a landmark every 3 m, and frames along a stretch of it."""
    random = np.random.default_rng(seed)
    yaws = np.cumsum(random.normal(0, 0.15, landmarks))
    places = np.cumsum(3 * np.column_stack([np.cos(yaws), np.sin(yaws)]), axis=0)
    views = unit(gaussian_filter1d(random.normal(size=(landmarks, 128)), 1.0, axis=0))
    seen = random.integers(landmarks - FRAMES) + np.arange(FRAMES)
    queries = unit(views[seen] + NOISE[seed] * unit(random.normal(size=(FRAMES, 128))))
    return Window(huber_costs(queries @ views.T), places, np.full(FRAMES - 1, 7.5))


def solve_all(landmarks: int) -> None:
    for seed in range(WINDOWS):
        solve_window(random_window(landmarks, seed))


def run() -> Iterator[Row]:
    from mapnav_ros.localization.socp.reference import (
        solve_reference,  # keeps cvxpy out of solve_all
    )

    for landmarks in (415, 5000):
        times, gap = [], 0.0
        for seed in range(WINDOWS):
            window = random_window(landmarks, seed)
            gap = max(
                gap, abs(solve_window(window).objective / solve_reference(window).objective - 1)
            )
            solvers = (partial(solve, window) for solve in (solve_window, solve_reference))
            times.append(median_seconds(*solvers, repeats=3))
        ours, reference = np.mean(times, axis=0)
        yield Row(
            f"`paper`, one window of {FRAMES} x {landmarks:,}",
            f"{ours * 1e3:.1f} ms; objective within {gap:.0e}",
            f"{reference * 1e3:.0f} ms (cvxpy)",
            f"{reference / ours:.0f} times faster",
            in_fresh_process(solve_all, landmarks)[1],
        )
