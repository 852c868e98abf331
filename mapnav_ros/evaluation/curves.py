"""The plots of figures: accuracy against distance, and how well landmarks represent a drive."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from mapnav_ros.arrays import Floats
from mapnav_ros.evaluation.metrics import accuracy
from mapnav_ros.evaluation.results import COMPARED, Evaluation, RepeatResult
from mapnav_ros.evaluation.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE,
    PINK,
    RED,
    SKY,
    canvas,
    legend_below,
)

LINES: Mapping[str, dict[str, Any]] = {
    "top1": {"color": GREY},
    "top10": {"color": GREY, "linestyle": ":"},
    "seqslam": {"color": ORANGE},
    "paper": {"color": PINK},
    "algorithm2": {"color": PINK, "linestyle": "--"},
    "tracked": {"color": GREEN, "linewidth": 2.2},
    "tracked + odometry": {"color": BLUE, "linewidth": 2.2},
}
SPAN = 30  # the distance axis runs from this much below the recall distance to this much above
BINS, COLUMNS = 31, 5
ITSELF = 1e-3  # a frame this near is the landmark; its spike at zero would flatten the other bars


def plot_accuracy(evaluation: Evaluation, repeat: RepeatResult) -> Figure:
    """Draw the share of frames placed within each distance, for every method and both maps."""
    near = evaluation.settings.recall_distance
    distances = np.geomspace(near / SPAN, near * SPAN, 601)
    figure, grid = canvas(f"{repeat.name}: accuracy against distance", 1, 2, (5.5, 4), sharey=True)
    for axes, landmarks in zip(grid[0], COMPARED, strict=True):
        for run in repeat.runs_on(landmarks):
            shares = accuracy(run.trajectory, repeat.truth, distances)
            axes.semilogx(distances, shares, label=run.label, **LINES[run.label])
        axes.axvline(near, color="black", linewidth=0.6, linestyle="--")
        axes.set(
            title=f"{len(evaluation.selections[landmarks].map)} {landmarks} landmarks",
            xlabel="distance from the truth (m)",
            xlim=distances[[0, -1]],
            ylim=(0, 102),
        )
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(color=PALE, linewidth=0.5)
    grid[0, 0].set_ylabel("on-map frames within it (%)")
    grid[0, 1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def plot_distributions(evaluation: Evaluation) -> Figure:
    """Draw how far the taught frames are from their nearest landmarks, for each selection."""
    named, uniform = list(evaluation.selections.items()), evaluation.selections["uniform"]
    blocks = [named[first : first + COLUMNS] for first in range(0, len(named), COLUMNS)]
    title = f"{evaluation.teach}: from each taught frame to its nearest landmark"
    figure, grid = canvas(title, 2 * len(blocks), len(blocks[0]), (2.7, 2.4))
    for block, upper, lower in zip(blocks, grid[0::2], grid[1::2], strict=True):
        _histograms(upper, "distance (m)", uniform.metres, [one.metres for _, one in block])
        _histograms(lower, "feature distance", uniform.features, [one.features for _, one in block])
        for axes, (name, selection) in zip(upper, block, strict=False):
            axes.set_title(f"{name}\n{len(selection.map)} landmarks", fontsize=10)
    for axes in grid[:, 0]:
        axes.set_ylabel("frames")
    legend_below(figure, grid[0, 0])
    return figure


def _histograms(
    panels: Sequence[Axes], label: str, uniform: Floats, samples: Sequence[Floats]
) -> None:
    """Draw each sample over the outline of `uniform`, on the same scales."""
    others = [values[values > ITSELF] for values in (uniform, *samples)]
    every = np.concatenate(others)
    # With margins, since evenly spaced frames give distances that differ only by rounding.
    low, high = (0.8 * every.min(), 1.02 * every.max()) if every.size else (0, 1)
    bins = np.linspace(low, high, BINS + 1)
    counts = [np.histogram(values, bins)[0] for values in others]
    for axes, values, bars in zip(panels, samples, counts[1:], strict=False):
        mean, tail, most = values.mean(), np.percentile(values, 95), values.max()
        axes.stairs(bars, bins, fill=True, color=SKY, label="frames that are not landmarks")
        axes.stairs(counts[0], bins, color=GREY, linewidth=0.8, label="the same, for uniform")
        axes.axvline(most, ymax=0.8, color=RED, linewidth=1.2, label="max")
        figures = f"mean {mean:.3f}  p95 {tail:.3f}  max {most:.3f}"
        axes.text(0.52, 0.97, figures, transform=axes.transAxes, ha="center", va="top", fontsize=8)
        axes.set(xlabel=label, ylim=(0, 1.25 * np.max(counts) + 1))
    for spare in panels[len(samples) :]:
        spare.set_visible(False)
