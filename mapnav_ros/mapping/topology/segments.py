"""Drives cut into unbroken segments, without the frames that add nothing."""

import logging
import math

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.errors import MappingError
from mapnav_ros.mapping.frames import Frames, distances
from mapnav_ros.mapping.scale import Scale
from mapnav_ros.mapping.topology.walls import Walls

logger = logging.getLogger(__name__)

STRIDE = 10  # resolutions; poses that wander within one stride are taken as standing
SECTOR = math.radians(10)  # one frame is kept for each sector of a turn on the spot


def split_segments(frames: Frames, scale: Scale, walls: Walls) -> list[Ints]:
    """Return the rows of each segment. No step in one jumps, exceeds alpha or crosses a wall."""
    rows = np.arange(frames.old, len(frames))
    poses, before = frames.poses[rows], frames.poses[np.maximum(rows - 1, 0)]
    jumps = frames.jumps[rows]
    gaps = frames.steps[rows] > scale.max_edge
    walled = walls.crossed(np.where((jumps | gaps)[:, None], poses, before), poses)
    inside = walls.crossed(poses, poses)
    if inside.all():
        raise MappingError(
            "every frame lies inside a wall; check that the floor plan and the poses share a frame"
        )
    too_far = f"frames are more than alpha = {scale.alpha:g} m apart"
    _warn(frames, rows[gaps], too_far, "raise alpha if the way between is clear")
    _warn(
        frames,
        rows[walled],
        "the drive runs into a wall of the floor plan",
        "check that the floor plan and the poses agree",
    )

    segments = np.split(rows, np.flatnonzero(jumps | gaps | walled))[1:]
    return [
        segment[_distinct_frames(frames.poses[segment], scale, walls)]
        for segment in segments
        if not inside[segment[0] - frames.old]
    ]


def _distinct_frames(poses: Floats, scale: Scale, walls: Walls) -> Bools:
    """Keep the frames that get farther from where a stride began, or face a new way."""
    keep = np.zeros(len(poses), bool)
    points = poses[:, :2].tolist()
    sectors = np.rint((poses[:, 2] - poses[0, 2]) / SECTOR) % round(math.tau / SECTOR)
    start, farthest, faced = points[0], 0.0, set()
    for index, (point, sector) in enumerate(zip(points, sectors.tolist(), strict=True)):
        away = math.dist(point, start)
        if away >= farthest + scale.resolution or sector not in faced:
            keep[index], farthest = True, max(farthest, away)
            faced.add(sector)
            if away >= STRIDE * scale.resolution:
                start, farthest, faced = point, 0.0, {sector}
    keep[-1] |= math.dist(points[-1], points[np.flatnonzero(keep)[-1]]) >= scale.resolution

    # Skipping frames must not make a step that breaks the rules.
    kept = np.flatnonzero(keep)
    first, second = poses[kept[:-1]], poses[kept[1:]]
    for step in np.flatnonzero(distances(first, second) > scale.max_edge):
        keep[kept[step + 1] - 1] = True
    kept = np.flatnonzero(keep)
    for step in np.flatnonzero(walls.crossed(poses[kept[:-1]], poses[kept[1:]])):
        keep[kept[step] : kept[step + 1]] = True
    return keep


def _warn(frames: Frames, rows: Ints, trouble: str, cure: str) -> None:
    if len(rows):
        logger.warning(
            "%s: %s at (%.2f, %.2f), t = %.2f s (%d such steps in all); "
            "no edge is drawn there, so %s",
            frames.drives[frames.drive_of(rows)[0]].name,
            trouble,
            *frames.positions[rows[0]],
            frames.stamps[rows[0]],
            len(rows),
            cure,
        )
