"""The demo's one picture: the route, the landmarks, the plan and the poses."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from mapnav_ros.demo.job import GOAL, START, Outcome, Recordings
from mapnav_ros.pose import Pose

BUILDINGS, ROUTE, LANDMARKS, PLAN, POSES = "#e6e4df", "#7d838c", "#e8820c", "#a9ccf7", "#0b7d43"
MARGIN = 2.5  # m around the route
VIEWED = 0.42  # how far into the repeat the two camera views are taken


def draw(job: Recordings, outcome: Outcome) -> bytes:
    """Return a PNG: the town from above, beside one place as each drive saw it."""
    figure = Figure(figsize=(11.0, 4.9), dpi=110, constrained_layout=True)
    grid = figure.add_gridspec(2, 2, width_ratios=(3, 1))
    _draw_town(figure.add_subplot(grid[:, 0]), job, outcome)

    seen = job.repeat.truth[int(VIEWED * len(job.repeat))]
    taught = job.teach.truth[np.linalg.norm(job.teach.truth[:, :2] - seen[:2], axis=1).argmin()]
    views = ("Taught by day", job.teach, taught), ("Repeated at dusk", job.repeat, seen)
    for row, (title, run, pose) in enumerate(views):
        axes = figure.add_subplot(grid[row, 1])
        axes.imshow(run.world.render(Pose(*pose), run.light))
        axes.set_title(title, loc="left", fontsize=10)
        axes.set_axis_off()

    figure.savefig(png := io.BytesIO(), format="png")
    return png.getvalue()


def _draw_town(axes: Axes, job: Recordings, outcome: Outcome) -> None:
    town, route = job.teach.world.floor_plan(), job.teach.truth[:, :2]
    height, width = np.array(town.walls.shape) * town.resolution
    left, bottom = town.origin.x, town.origin.y
    axes.imshow(
        town.walls,
        cmap=ListedColormap(["white", BUILDINGS]),
        origin="lower",
        extent=(left, left + width, bottom, bottom + height),
    )
    axes.plot(*outcome.plan.T, color=PLAN, linewidth=11, solid_capstyle="round", label="plan")
    axes.plot(*route.T, color=ROUTE, linewidth=1, label="taught route")
    axes.plot(*outcome.site.positions.T, "o", color=LANDMARKS, ms=8, label="landmarks")
    axes.plot(*outcome.positions.T, ".", color=POSES, ms=4, label="poses while tracking")
    for name, pose in (("start", START), ("goal", GOAL)):
        axes.annotate(name, pose[:2], xytext=(9, 9), textcoords="offset points", weight="bold")

    (west, south), (east, north) = route.min(axis=0) - MARGIN, route.max(axis=0) + MARGIN
    axes.set(xlim=(west, east), ylim=(south, north), xlabel="x (m)", ylabel="y (m)")
    axes.set_title(
        f"A simulated town: {len(outcome.site)} landmarks, median error {outcome.error(50):.2f} m",
        loc="left",
    )
    axes.legend(loc="center", bbox_to_anchor=(0.69, 0.5), frameon=False, labelspacing=0.9)
