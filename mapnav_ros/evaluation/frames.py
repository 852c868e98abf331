"""The plots of single frames: on the distance matrix, on the route, and the worst as pictures."""

import math
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mapnav_ros.arrays import Bools, Floats, Image
from mapnav_ros.evaluation.metrics import counted_frames, known_frames, position_errors
from mapnav_ros.evaluation.results import Evaluation, RepeatResult, Trial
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
from mapnav_ros.landmark_map import LandmarkMap

Style = dict[str, Any]

COLUMNS = 3
MOST_PIXELS = 1000  # along a side of the matrix; a longer drive or map is thinned
FRAMES_SHOWN = 5
LEAST_APART = 0.04  # of the drive, so that one bad stretch does not fill the page


def plot_matrix(evaluation: Evaluation, repeat: RepeatResult) -> Figure:
    """Draw the distances from frames to flow landmarks: bare, then under each method's matches."""
    site = evaluation.selections["flow"].map
    runs = _shown(repeat)
    figure, panels = _panels(f"{repeat.name}: matches on the distance matrix", runs, (4.4, 3.6))
    frames = np.arange(len(repeat.distances))
    true = np.column_stack([frames, nearest_landmarks(site, repeat.truth.poses)])

    matrix = _thinned(repeat.distances)
    usable = matrix[np.isfinite(matrix)]
    darkest, lightest = np.percentile(usable, [0.5, 90]) if usable.size else (0, 2)
    extent = (-0.5, len(frames) - 0.5, -0.5, len(site) - 0.5)
    shading: Style = {"cmap": "gray", "vmin": darkest, "vmax": lightest, "origin": "lower"}
    bare = panels[0].imshow(matrix.T, extent=extent, aspect="auto", **shading)
    panels[0].set_title("feature distance", fontsize=10)
    figure.colorbar(bare, ax=panels[0]).ax.tick_params(labelsize=8)

    for axes, run in zip(panels[1:], runs, strict=True):
        axes.imshow(matrix.T, extent=extent, aspect="auto", alpha=0.3, **shading)
        _dots(axes, true[counted_frames(repeat.truth)], s=36, color=PALE_SKY, label="truth")
        found = np.column_stack([frames, nearest_landmarks(site, run.trajectory.poses)])
        for chosen, style in _outcomes(evaluation, repeat, run):
            _dots(axes, found[chosen], **style)
        axes.set_title(heading(run), fontsize=10)
    for axes in panels:
        axes.set(xlabel="frame", ylabel="landmark", xlim=extent[:2], ylim=extent[2:])
    legend_below(figure, panels[-1])
    return figure


def plot_route(evaluation: Evaluation, repeat: RepeatResult) -> Figure:
    """Draw the true drive, then each method's estimates, joined to the truth where they miss."""
    site = evaluation.selections["flow"].map
    runs = _shown(repeat)
    true = repeat.truth.poses[:, :2]
    width, height = np.ptp(np.vstack([site.positions, true[known_frames(repeat.truth)]]), axis=0)
    shape = float(np.clip((height + site.alpha) / (width + site.alpha), 0.3, 1.3))
    figure, panels = _panels(f"{repeat.name}: matches on the route", runs, (4.4, 3.8 * shape + 0.6))

    edges = [site.edges.curve(edge)[:, :2] for edge in range(len(site.edges))]
    for axes in panels:
        axes.add_collection(LineCollection(edges, colors=PALE, linewidths=4, label="map", zorder=0))
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal")
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.locator_params(nbins=5)
    _dots(panels[0], site.positions, s=4, color=GREY)
    _dots(panels[0], true, s=6, color=BLUE)
    panels[0].set_title("landmarks (grey) and the true drive (blue)", fontsize=10)

    for axes, run in zip(panels[1:], runs, strict=True):
        found = run.trajectory.poses[:, :2]
        for chosen, style in _outcomes(evaluation, repeat, run):
            _dots(axes, found[chosen], **style)
            lines = list(np.stack([true[chosen], found[chosen]], axis=1))
            axes.add_collection(LineCollection(lines, colors=style["color"], linewidths=0.4))
        axes.set_title(heading(run), fontsize=10)
    legend_below(figure, panels[-1])
    return figure


def plot_worst(evaluation: Evaluation, repeat: RepeatResult) -> Figure:
    """Draw a row a frame: its image, the landmark matched, the true one, and its distances."""
    site = evaluation.selections["flow"].map
    run = repeat.runs_on("flow")[-1]
    errors, fixes = position_errors(run.trajectory, repeat.truth), np.asarray(run.trajectory.fixes)
    judged = counted_frames(repeat.truth) | (fixes & known_frames(repeat.truth))
    frames = worst_frames(np.where(judged, errors, np.nan))
    images = repeat.read_images(frames)
    matched = nearest_landmarks(site, run.trajectory.poses[frames])
    true = nearest_landmarks(site, repeat.truth.poses[frames])

    title = f"{repeat.name}: the worst frames of {run.label}"
    shapes = [image.shape[0] / image.shape[1] for image in images.values()]
    panel = (3.2, 3.0 * min(shapes[0], 1.0) + 0.6) if images else (9.0, 1.5)
    figure, grid = canvas(title, max(len(frames), 1), 4 if images else 1, panel)
    for row, frame, match, truth in zip(grid, frames, matched, true, strict=False):
        state = "tracking" if fixes[frame] else "not tracking"
        caption = f"frame {frame}: {errors[frame]:.1f} m off, {state}"
        if not repeat.truth.on_map[frame]:
            caption += " off the map"
        _profile(row[-1], repeat.distances[frame], match, truth)
        if images:
            _show(row[0], images.get(frame), caption, "black")
            _show(row[1], _picture(site, match), f"matched: landmark {match}", RED)
            _show(row[2], _picture(site, truth), f"nearest the truth: landmark {truth}", BLUE)
        else:
            row[0].set_title(caption, fontsize=9, loc="left")
    grid[-1, -1].set_xlabel("landmark")
    if frames:
        grid[0, -1].legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False, fontsize=8
        )
    return figure


def worst_frames(errors: Floats) -> list[int]:
    """Return the frames of the largest errors (n,), from different stretches. NaN is skipped."""
    apart = LEAST_APART * len(errors)
    frames: list[int] = []
    for frame in np.argsort(-errors, kind="stable")[: np.count_nonzero(~np.isnan(errors))].tolist():
        if len(frames) < FRAMES_SHOWN and all(abs(frame - other) > apart for other in frames):
            frames.append(frame)
    return frames


def _shown(repeat: RepeatResult) -> list[Trial]:
    return [run for run in repeat.runs_on("flow") if run.trajectory.fixes is not None]


def _outcomes(
    evaluation: Evaluation, repeat: RepeatResult, run: Trial
) -> Iterator[tuple[Bools, Style]]:
    """Sort the frames by outcome. A guess made off the map, and not claimed, is no outcome."""
    near = evaluation.settings.recall_distance
    right = position_errors(run.trajectory, repeat.truth) <= near
    fixes = known_frames(repeat.truth) & np.asarray(run.trajectory.fixes)
    guesses = counted_frames(repeat.truth) & ~fixes
    yield guesses & ~right, {"label": "farther, and not tracking", "color": ORANGE, "s": 10}
    yield (fixes | guesses) & right, {"label": f"within {near:g} m", "color": GREEN, "s": 6}
    cross = {"marker": "x", "s": 12, "linewidths": 0.9}
    yield fixes & ~right, {"label": "farther, yet tracking", "color": RED, **cross}


def _panels(title: str, runs: list[Trial], panel: tuple[float, float]) -> tuple[Figure, list[Axes]]:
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
    """Skip frames, but keep the least of neighbouring site, so that a thin valley survives."""
    frame_step, landmark_step = (math.ceil(side / MOST_PIXELS) for side in distances.shape)
    starts = np.arange(0, distances.shape[1], landmark_step)
    return np.minimum.reduceat(distances[::frame_step], starts, axis=1).astype(np.float32)


def _profile(axes: Axes, distances: Floats, match: int, truth: int) -> None:
    axes.plot(distances, color=GREY, linewidth=0.7)
    axes.axvline(truth, color=BLUE, linewidth=1.5, label="truth")
    axes.axvline(match, color=RED, linewidth=1.5, linestyle="--", label="matched")
    axes.set_xlim(-1, len(distances))
    axes.set_ylabel("feature distance", fontsize=8)


def _picture(site: LandmarkMap, landmark: int) -> Image | None:
    if not site.pictures or not site.pictures[landmark]:
        return None
    bgr = cv2.imdecode(np.frombuffer(site.pictures[landmark], np.uint8), cv2.IMREAD_COLOR)
    return None if bgr is None else np.asarray(bgr[:, :, ::-1], np.uint8)


def _show(axes: Axes, image: Image | None, caption: str, colour: str) -> None:
    axes.set_axis_off()
    axes.set_title(caption, fontsize=9, color=colour)
    if image is None:
        axes.text(0.5, 0.5, "no image", color=GREY, ha="center", transform=axes.transAxes)
    else:
        axes.imshow(image, cmap="gray", vmin=0, vmax=255)
