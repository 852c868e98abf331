"""The plots of each method's matches: on the distance matrix, and on the route."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.evaluation.metrics import counted_frames, known_frames, position_errors
from mapnav_ros.evaluation.results import Evaluation, Repeat, Run
from mapnav_ros.evaluation.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PALE_SKY,
    RED,
    canvas,
    heading,
    legend_below,
    nearest_landmarks,
)

Style = dict[str, Any]

COLUMNS = 3
MOST_PIXELS = 1000  # along a side of the matrix; a longer drive or map is thinned


def plot_matrix(evaluation: Evaluation, repeat: Repeat) -> Figure:
    """Draw the distances from frames to flow landmarks: bare, then under each method's matches."""
    landmarks = evaluation.selections["flow"].map
    runs = _shown(repeat)
    figure, panels = _panels(f"{repeat.name}: matches on the distance matrix", runs, (4.4, 3.6))
    frames = np.arange(len(repeat.distances))
    true = np.column_stack([frames, nearest_landmarks(landmarks, repeat.truth.poses)])

    matrix = _thinned(repeat.distances)
    usable = matrix[np.isfinite(matrix)]
    darkest, lightest = np.percentile(usable, [0.5, 90]) if usable.size else (0, 2)
    extent = (-0.5, len(frames) - 0.5, -0.5, len(landmarks) - 0.5)
    shading: Style = {"cmap": "gray", "vmin": darkest, "vmax": lightest, "origin": "lower"}
    bare = panels[0].imshow(matrix.T, extent=extent, aspect="auto", **shading)
    panels[0].set_title("feature distance", fontsize=10)
    figure.colorbar(bare, ax=panels[0]).ax.tick_params(labelsize=8)

    for axes, run in zip(panels[1:], runs, strict=True):
        axes.imshow(matrix.T, extent=extent, aspect="auto", alpha=0.3, **shading)
        _dots(axes, true[counted_frames(repeat.truth)], s=36, color=PALE_SKY, label="truth")
        found = np.column_stack([frames, nearest_landmarks(landmarks, run.track.poses)])
        for chosen, style in _outcomes(evaluation, repeat, run):
            _dots(axes, found[chosen], **style)
        axes.set_title(heading(run), fontsize=10)
    for axes in panels:
        axes.set(xlabel="frame", ylabel="landmark", xlim=extent[:2], ylim=extent[2:])
    legend_below(figure, panels[-1])
    return figure


def plot_route(evaluation: Evaluation, repeat: Repeat) -> Figure:
    """Draw the true drive, then each method's estimates, joined to the truth where they miss."""
    landmarks = evaluation.selections["flow"].map
    runs = _shown(repeat)
    true = repeat.truth.poses[:, :2]
    width, height = np.ptp(
        np.vstack([landmarks.positions, true[known_frames(repeat.truth)]]), axis=0
    )
    shape = float(np.clip((height + landmarks.alpha) / (width + landmarks.alpha), 0.3, 1.3))
    figure, panels = _panels(f"{repeat.name}: matches on the route", runs, (4.4, 3.8 * shape + 0.6))

    edges = [landmarks.edges.curve(edge)[:, :2] for edge in range(len(landmarks.edges))]
    for axes in panels:
        axes.add_collection(LineCollection(edges, colors=PALE, linewidths=4, label="map", zorder=0))
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=5)
    _dots(panels[0], landmarks.positions, s=4, color=GREY)
    _dots(panels[0], true, s=6, color=BLUE)
    panels[0].set_title("landmarks (grey) and the true drive (blue)", fontsize=10)

    for axes, run in zip(panels[1:], runs, strict=True):
        found = run.track.poses[:, :2]
        for chosen, style in _outcomes(evaluation, repeat, run):
            _dots(axes, found[chosen], **style)
            lines = list(np.stack([true[chosen], found[chosen]], axis=1))
            axes.add_collection(LineCollection(lines, colors=style["color"], linewidths=0.4))
        axes.set_title(heading(run), fontsize=10)
    legend_below(figure, panels[-1])
    return figure


def _shown(repeat: Repeat) -> list[Run]:
    return [run for run in repeat.runs_on("flow") if run.track.fixes is not None]


def _outcomes(evaluation: Evaluation, repeat: Repeat, run: Run) -> Iterator[tuple[Bools, Style]]:
    """Sort the frames by outcome. A guess made off the map, and not claimed, is no outcome."""
    near = evaluation.settings.recall_distance
    right = position_errors(run.track, repeat.truth) <= near
    fixes = known_frames(repeat.truth) & np.asarray(run.track.fixes)
    guesses = counted_frames(repeat.truth) & ~fixes
    yield guesses & ~right, {"label": "farther, and not tracking", "color": ORANGE, "s": 10}
    yield (fixes | guesses) & right, {"label": f"within {near:g} m", "color": GREEN, "s": 6}
    cross = {"marker": "x", "s": 12, "linewidths": 0.9}
    yield fixes & ~right, {"label": "farther, yet tracking", "color": RED, **cross}


def _panels(title: str, runs: list[Run], panel: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    count = 1 + len(runs)
    figure, grid = canvas(
        title, math.ceil(count / COLUMNS), COLUMNS, panel, sharex=True, sharey=True
    )
    for spare in grid.flat[count:]:
        spare.set_visible(False)
    for axes in grid.flat:
        axes.tick_params(labelbottom=True, labelleft=True)
    return figure, list(grid.flat[:count])


def _dots(axes: Axes, points: Floats, **style: Any) -> None:
    axes.scatter(points[:, 0], points[:, 1], **{"linewidths": 0, **style})


def _thinned(distances: Floats) -> Floats:
    """Skip frames, but keep the least of neighbouring landmarks, so that a thin valley survives."""
    frame_step, landmark_step = (math.ceil(side / MOST_PIXELS) for side in distances.shape)
    starts = np.arange(0, distances.shape[1], landmark_step)
    return np.minimum.reduceat(distances[::frame_step], starts, axis=1).astype(np.float32)
