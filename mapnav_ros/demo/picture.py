"""The demo's picture and its animation: the taught line, the driven one, and odometry's."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from mapnav_ros.arrays import Floats
from mapnav_ros.demo.job import GOAL, START, Outcome
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.sim.drives import SimulatedDrive

HOUSES, TAUGHT, LANDMARKS, DRIVEN, ODOMETRY = "#e6e4df", "#b9d3f2", "#5b86bd", "#0b7d43", "#d1452e"
MARGIN = 3.2  # m around the route
LEGEND = (25.0, 7.5)  # the middle of the larger block
VIEWED = 0.2  # how far into the repeat the two camera views are taken
# These keep the animation under a megabyte.
STRIDE = 0.7  # m driven from one of its frames to the next
COLOURS = 96
FRAME_TIME, LAST_FRAME_TIME = 130, 2000  # ms
OCTREE: Any = 2  # Pillow's codes, whose names differ between its releases
NO_DITHER: Any = 0


def draw(outcome: Outcome) -> bytes:
    """Return a PNG: the town from above, beside one place as each drive saw it."""
    teach, repeat = outcome.demo.teach, outcome.repeat
    figure = Figure(figsize=(11.0, 4.9), dpi=110, constrained_layout=True)
    grid = figure.add_gridspec(2, 2, width_ratios=(3, 1))
    town = figure.add_subplot(grid[:, 0])
    _draw_town(town, outcome, font_size=10)
    rms, worst = outcome.line_errors
    town.set(xlabel="x (m)", ylabel="y (m)")
    town.set_title(
        f"A simulated town: {rms:.2f} m RMS off the taught line, {worst:.2f} m at most",
        loc="left",
    )

    along = travelled(repeat.truth)
    seen = repeat.truth[np.searchsorted(along, VIEWED * along[-1])]
    taught = outcome.truth.landmarks[outcome.truth.nearest_landmark(Pose(*seen))]
    views = ("Taught by day", teach, taught), ("Driven at dusk", repeat, seen)
    for row, (title, drive, pose) in enumerate(views):
        _draw_view(figure.add_subplot(grid[row, 1]), title, drive, pose)

    figure.savefig(png := io.BytesIO(), format="png")
    return png.getvalue()


def animate(outcome: Outcome) -> bytes:
    """Return a GIF of the drive: the camera's view, beside the town from above."""
    repeat = outcome.repeat
    figure = Figure(figsize=(7.8, 2.7), dpi=100)
    canvas = FigureCanvasAgg(figure)
    camera, town = (
        figure.add_axes((0, 0, 32 / 78, 24 / 27)),
        figure.add_axes((0.42, 0, 0.58, 8 / 9)),
    )
    _draw_view(camera, "The camera, at dusk", repeat, repeat.truth[0])
    lines = _draw_town(town, outcome, font_size=8)
    town.set_title("The route, taught once by day", fontsize=10)
    town.set_axis_off()

    frames, length = [], travelled(repeat.truth)[-1]
    for driven in np.linspace(0, length, round(length / STRIDE)):
        tracks = [
            track[travelled(track) <= driven] for track in (repeat.truth, outcome.by_odometry)
        ]
        for line, track in zip(lines, tracks, strict=True):
            line.set_data(*track.T[:2])
        view = repeat.world.render(Pose(*tracks[0][-1]), repeat.light, repeat.camera)
        camera.images[0].set_data(view)
        canvas.draw()
        frames.append(np.array(canvas.buffer_rgba())[..., :3])
    return _as_gif(frames)


def _as_gif(frames: list[np.ndarray]) -> bytes:
    """All frames share one palette, so that what stands still is stored once."""
    palette = Image.fromarray(np.vstack(frames[::-4])).quantize(COLOURS, OCTREE)
    first, *rest = (
        Image.fromarray(one).quantize(palette=palette, dither=NO_DITHER) for one in frames
    )
    times = [FRAME_TIME] * len(rest) + [LAST_FRAME_TIME]
    gif = io.BytesIO()
    first.save(gif, "GIF", save_all=True, append_images=rest, duration=times, loop=0)
    return gif.getvalue()


def _draw_view(axes: Axes, title: str, drive: SimulatedDrive, pose: Floats) -> None:
    axes.imshow(drive.world.render(Pose(*pose), drive.light, drive.camera))
    axes.set_title(title, fontsize=10)
    axes.set_axis_off()


def _draw_town(axes: Axes, outcome: Outcome, font_size: int) -> list[Line2D]:
    """Draw in the town's true coordinates. Return the lines of the two drives."""
    town, route = outcome.repeat.world.floor_plan(), outcome.demo.teach.truth[:, :2]
    height, width = np.array(town.walls.shape) * town.resolution
    left, bottom = town.origin.x, town.origin.y
    axes.imshow(
        town.walls,
        cmap=ListedColormap(["white", HOUSES]),
        origin="lower",
        extent=(left, left + width, bottom, bottom + height),
        interpolation="nearest",
    )
    axes.plot(*route.T, color=TAUGHT, linewidth=7, solid_capstyle="round", label="taught line")
    axes.plot(*outcome.truth.landmarks.T[:2], ".", color=LANDMARKS, ms=4, label="landmarks")
    lines = [
        axes.plot(*track.T[:2], style, color=colour, markevery=[-1], label=label)[0]
        for track, style, colour, label in (
            (outcome.repeat.truth, "o-", DRIVEN, "driven by camera"),
            (outcome.by_odometry, "X--", ODOMETRY, "by odometry alone"),
        )
    ]
    axes.text(START.x - 0.9, START.y, "start", ha="right", va="center", weight="bold")
    axes.text(GOAL.x, GOAL.y + 0.9, "goal", ha="center", weight="bold")

    (west, south), (east, north) = route.min(axis=0) - MARGIN, route.max(axis=0) + MARGIN
    axes.set(xlim=(west, east), ylim=(south, north))
    axes.legend(
        loc="center",
        bbox_to_anchor=LEGEND,
        bbox_transform=axes.transData,
        frameon=False,
        fontsize=font_size,
    )
    return lines
