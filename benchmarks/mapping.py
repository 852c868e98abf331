"""`mapnav map` from descriptors, at the paper's size and beyond."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from benchmarks.harness import SHARED, Row, in_fresh_process
from mapnav_ros.arrays import Floats, unit
from mapnav_ros.cli import main
from mapnav_ros.drive import Drive
from mapnav_ros.errors import SolverError
from mapnav_ros.io.map_file import load_map
from mapnav_ros.mapping.frames import Frames, batches
from mapnav_ros.mapping.selection.flow.column_generation import solve_flow
from mapnav_ros.mapping.selection.flow.program import FlowProgram, flow_program
from mapnav_ros.mapping.selection.flow.solvers import solve_whole
from mapnav_ros.mapping.topology.route_graph import build_route_graph
from mapnav_ros.mapping.topology.walls import Walls
from mapnav_ros.pose import travelled
from mapnav_ros.settings.mapping import MapSettings

FRAMES, LENGTH, ALPHA, BUDGET, WIDTH = 4853, 1250.0, 12.0, 250, 4096  # the paper's
RATE = 16.0  # frames a second
SPEED_SWING = 0.52  # brings the arcs to the paper's 512,000
VIEW_LENGTH = 6.0  # m over which a view loses all but 1/e of its similarity
VIEW_GRID, VIEW_FACTORS = 0.1, 256  # views are drawn every 0.1 m, from this many random walks
STANDING = 300.0  # s
JITTER = 0.01  # m, in the poses while standing


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        took, megabytes = _map(folder, road(1), BUDGET)
        flow = load_map(folder / "out.mapnav").flow
        assert flow
        (optimum, whole), whole_megabytes = in_fresh_process(_solve_whole)
        yield Row(
            f"`mapnav map`, {FRAMES:,} frames, {flow.arcs:,} arcs",
            f"{took:.1f} s; objective {flow.objective / optimum - 1:+.0e} from the baseline's, "
            f"{1 - flow.bound / flow.objective:.0e} above its bound",
            f"whole on Clarabel: {whole:.0f} s, {whole_megabytes:.0f} MB",
            f"{whole / took:.1f} times faster",
            megabytes,
        )

        first = "the paper's size", took, megabytes
        longer = _map(folder, road(10), 10 * BUDGET, repeats=1)
        yield _against("`mapnav map`, ten times as long", *longer, *first)
        track = SHARED / "samples" / "robotcar_track.txt"
        if track.exists():
            positions = np.loadtxt(track)[:, 1::-1]
            budget = round(BUDGET * travelled(positions)[-1] / LENGTH)
            real, stopped = (_map(folder, p, budget) for p in (positions, _with_stop(positions)))
            yield _against("`mapnav map`, a real 2.9 km track in UTM", *real, *first)
            yield _against("the same, standing for 5 minutes", *stopped, "without the stop", *real)
    yield from _solvers()


def _against(work: str, took: float, peak: float, name: str, before: float, memory: float) -> Row:
    ratio = f"{took / before:.1f} times the time, {peak / memory:.1f} times the memory"
    return Row(work, f"{took:.1f} s", f"{name}: {before:.1f} s", ratio, peak)


def road(scale: float) -> Floats:
    """Return positions along a winding road, driven at a changing speed."""
    frames = np.arange(round(scale * FRAMES))
    along = np.cumsum(1 + SPEED_SWING * np.sin(frames / 110))
    along *= scale * LENGTH / along[-1]
    headings = 0.8 * np.sin(along / 90)
    steps = np.diff(along, prepend=0)[:, None]
    return np.cumsum(steps * np.column_stack([np.cos(headings), np.sin(headings)]), axis=0)


def drive_along(positions: Floats) -> Drive:
    """Give a track headings, and views that change with the distance driven."""
    random = np.random.default_rng(0)
    moving = np.linalg.norm(np.diff(positions, axis=0, prepend=positions[:1]), axis=1) > 5 * JITTER
    latest = np.maximum(np.cumsum(moving) - 1, 0)
    ahead = np.gradient(positions[moving], axis=0)[latest]
    cells = (travelled(positions[moving])[latest] / VIEW_GRID).astype(int)
    noise = random.normal(size=(cells[-1] + 1, VIEW_FACTORS)).astype(np.float32)
    walks = signal.lfilter([1.0], [1.0, -np.exp(-VIEW_GRID / VIEW_LENGTH)], noise, axis=0)
    mixing = random.normal(size=(VIEW_FACTORS, WIDTH)).astype(np.float32)
    views = np.empty((len(positions), WIDTH), np.float32)
    for part in batches(len(views)):
        seen = walks[cells[part]] + random.normal(size=(len(cells[part]), VIEW_FACTORS))
        views[part] = unit(seen.astype(np.float32) @ mixing)
    poses = np.column_stack([positions, np.arctan2(ahead[:, 1], ahead[:, 0])])
    return Drive("road", np.arange(len(poses)) / RATE, poses, views, np.zeros(len(poses), bool))


def _with_stop(positions: Floats) -> Floats:
    middle = len(positions) // 2
    jitter = np.random.default_rng(0).uniform(-JITTER, JITTER, (round(STANDING * RATE), 2))
    return np.insert(positions, middle, positions[middle] + jitter, axis=0)


def _map(folder: Path, positions: Floats, budget: int, repeats: int = 3) -> tuple[float, float]:
    """Return the median seconds and peak megabytes of the whole command, start-up included."""
    drive = drive_along(positions)
    table = np.column_stack([drive.stamps, drive.poses])
    np.savetxt(folder / "frames.csv", table, "%.6f", ",", header="t,x,y,yaw", comments="")
    np.save(folder / "descriptors.npy", drive.descriptors)
    flags = ["-o", folder / "out.mapnav", "--alpha", ALPHA, "--landmarks", budget]
    words, runs = ["map", *map(str, [folder, *flags])], []
    for _ in range(repeats):
        (folder / "out.mapnav").unlink(missing_ok=True)
        (status, megabytes), took = _timed(in_fresh_process, main, words)
        if status:
            raise RuntimeError("`mapnav map` failed")
        runs.append((took, megabytes))
    return sorted(runs)[repeats // 2]


def _program() -> FlowProgram:
    settings, frames = MapSettings(alpha=ALPHA), Frames.of([drive_along(road(1))])
    return flow_program(build_route_graph(frames, settings, Walls()), settings)


def _solve_whole() -> tuple[float, float]:
    """Return the optimum, and the seconds that the solve alone took."""
    program = _program()
    result, took = _timed(solve_whole, program)
    return program.objective(result.flow), took


def _solvers() -> Iterator[Row]:
    program = _program()
    exact, baseline = _timed(solve_flow, program)
    for solver in ("clarabel-qp", "osqp"):
        start = time.perf_counter()
        try:
            solution = solve_flow(program, solver)
            assert solution
            outcome = f"objective {solution.objective / exact.objective - 1:+.0e} from the cone's"
        except SolverError:
            outcome = "did not converge"
        took = time.perf_counter() - start
        yield Row(
            f"the QP form on `{solver}`, by column generation, {len(program):,} arcs",
            f"{took:.2f} s; {outcome}",
            f"the cone program: {baseline:.2f} s",
            f"{took / baseline:.1f} times the time",
        )


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start
