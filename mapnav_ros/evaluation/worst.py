"""The plot of the default method's worst frames, beside the landmarks that they matched."""

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.evaluation.metrics import counted_frames, known_frames, position_errors
from mapnav_ros.evaluation.results import Evaluation, Repeat
from mapnav_ros.evaluation.style import BLUE, GREY, RED, canvas, nearest_landmarks
from mapnav_ros.landmark_map import LandmarkMap

FRAMES_SHOWN = 5
LEAST_APART = 0.04  # of the drive, so that one bad stretch does not fill the page


def plot_worst(evaluation: Evaluation, repeat: Repeat) -> Figure:
    """Draw a row a frame: its image, the landmark matched, the true one, and its distances."""
    landmarks = evaluation.selections["flow"].map
    run = repeat.runs_on("flow")[-1]
    errors, fixes = position_errors(run.track, repeat.truth), np.asarray(run.track.fixes)
    judged = counted_frames(repeat.truth) | (fixes & known_frames(repeat.truth))
    frames = worst_frames(np.where(judged, errors, np.nan))
    images = repeat.read_images(frames)
    matched = nearest_landmarks(landmarks, run.track.poses[frames])
    true = nearest_landmarks(landmarks, repeat.truth.poses[frames])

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
            _show(row[1], _picture(landmarks, match), f"matched: landmark {match}", RED)
            _show(row[2], _picture(landmarks, truth), f"nearest the truth: landmark {truth}", BLUE)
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


def _profile(axes: Axes, distances: Floats, match: int, truth: int) -> None:
    axes.plot(distances, color=GREY, linewidth=0.7)
    axes.axvline(truth, color=BLUE, linewidth=1.5, label="truth")
    axes.axvline(match, color=RED, linewidth=1.5, linestyle="--", label="matched")
    axes.set_xlim(-1, len(distances))
    axes.set_ylabel("feature distance", fontsize=8)


def _picture(landmarks: LandmarkMap, landmark: int) -> Image | None:
    if not landmarks.pictures or not landmarks.pictures[landmark]:
        return None
    bgr = cv2.imdecode(np.frombuffer(landmarks.pictures[landmark], np.uint8), cv2.IMREAD_COLOR)
    return None if bgr is None else np.asarray(bgr[:, :, ::-1], np.uint8)


def _show(axes: Axes, image: Image | None, caption: str, colour: str) -> None:
    axes.set_axis_off()
    axes.set_title(caption, fontsize=9, color=colour)
    if image is None:
        axes.text(0.5, 0.5, "no image", color=GREY, ha="center", transform=axes.transAxes)
    else:
        axes.imshow(image, cmap="gray", vmin=0, vmax=255)
