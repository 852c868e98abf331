"""What the plots share."""

from io import BytesIO
from typing import Any

import matplotlib.image
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from mapnav_ros.arrays import Floats, Image, Ints
from mapnav_ros.evaluation.results import Trial
from mapnav_ros.landmark_map import LandmarkMap

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, RED, PINK = "#e69f00", "#d55e00", "#cc79a7"
GREY, PALE, PALE_SKY = "#666666", "#cccccc", "#aad9f4"
DOTS_PER_INCH = 110


def canvas(
    title: str, rows: int, columns: int, panel: tuple[float, float], **sharing: Any
) -> tuple[Figure, Any]:
    """Return a titled figure and its (rows, columns) axes, each about `panel` inches."""
    figure = Figure(figsize=(columns * panel[0], rows * panel[1] + 0.8), constrained_layout=True)
    figure.suptitle(title.replace("$", r"\$"), fontweight="bold")  # a name is not mathematics
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in figure.axes:
        axes.tick_params(labelsize=8)
        for side in ("top", "right"):
            axes.spines[side].set_visible(False)
    return figure, grid


def legend_below(figure: Figure, axes: Axes) -> None:
    """Put one panel's legend in a row under the whole figure."""
    handles, labels = axes.get_legend_handles_labels()
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    figure.legend(handles, labels, ncol=len(labels), frameon=False, markerscale=2, **place)


def as_png(figure: Figure) -> bytes:
    """Render a figure, with no need of a display."""
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
    return buffer.getvalue()


def image_as_png(image: Image) -> bytes:
    """Encode an RGB image."""
    buffer = BytesIO()
    matplotlib.image.imsave(buffer, image, format="png")
    return buffer.getvalue()


def heading(run: Trial) -> str:
    """Return the title of a method's panel."""
    figures = {"right": run.metrics.right, "wrong": run.metrics.wrong, "recall": run.metrics.recall}
    shown = (f"{name} {value:.1f} %" for name, value in figures.items() if value is not None)
    return f"{run.label}: {', '.join(shown)}"


def nearest_landmarks(site: LandmarkMap, poses: Floats) -> Ints:
    """Return the landmark nearest to each pose (n, 3), preferring one that faces its way."""

    def points(rows: Floats) -> Floats:
        facing = np.column_stack([np.cos(rows[:, 2]), np.sin(rows[:, 2])])
        return np.nan_to_num(np.column_stack([rows[:, :2], facing * site.alpha / 2]))

    return np.asarray(KDTree(points(site.poses)).query(points(poses))[1])
