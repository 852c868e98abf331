"""Where chains cross, or run over the same ground facing opposite ways."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.mapping.frames import Frames, distances
from mapnav_ros.mapping.scale import Scale
from mapnav_ros.mapping.topology.ground import NO_EDGE, Ground, Spot
from mapnav_ros.mapping.topology.passes import is_return
from mapnav_ros.mapping.topology.trust import Trust
from mapnav_ros.mapping.topology.walls import Walls

OFF_FRAME = 0.1  # of two meetings as close as each other, the one at a frame is taken


@dataclass(frozen=True)
class Meeting:
    """A spot of a chain, and the older ground within a path's width of it."""

    here: Spot
    there: Spot
    gap: float


def find_meetings(
    frames: Frames, ground: Ground, scale: Scale, walls: Walls, trust: Trust
) -> list[Meeting]:
    """Return the closest meeting of each row that has one, in the order driven."""
    spots = np.array(ground.spots)
    rows, mileage = spots[:, 3].astype(int), spots[:, 4]
    there, here = KDTree(spots[:, :2]).query_pairs(scale.width, output_type="ndarray").T
    gaps = distances(spots[here], spots[there])
    real = is_return(mileage[here] - mileage[there], gaps, scale) & (rows[here] >= frames.old)
    there, here, gaps = there[real], here[real], gaps[real]
    off_frame = distances(spots, frames.poses[rows])
    order = np.argsort(gaps + OFF_FRAME * (off_frame[here] + off_frame[there]), kind="stable")
    order = order[~walls.crossed(spots[here[order]], spots[there[order]])]
    closest = order[np.unique(rows[here[order]], return_index=True)[1]]
    meetings = (Meeting(ground.spots[here[i]], ground.spots[there[i]], gaps[i]) for i in closest)
    return [m for m in meetings if trust.among([m.there.row], m.here.row, ground, m.here.row)]


def place_junctions(meetings: list[Meeting], ground: Ground, scale: Scale) -> set[int]:
    """Return the rows that must be landmarks, so that a plan can change chains where they part."""
    junctions = set()
    for run in _runs(meetings, ground, scale):
        is_crossing = run[-1].here.mileage - run[0].here.mileage <= scale.alpha
        for meeting in [min(run, key=lambda m: m.gap)] if is_crossing else [run[0], run[-1]]:
            here, there = meeting.here, meeting.there
            if there.row not in ground.around(here.row, scale.alpha):
                junctions |= {here.row, there.row} if there.edge == NO_EDGE else {here.row}
                ground.join(here.row, there.row, meeting.gap)
    return junctions


def _runs(meetings: list[Meeting], ground: Ground, scale: Scale) -> list[list[Meeting]]:
    """Group the meetings that follow one another on both sides."""
    runs: list[list[Meeting]] = []
    for meeting in meetings:
        last = runs[-1][-1] if runs else None
        if (
            last
            and meeting.here.row in ground.around(last.here.row, 2 * scale.alpha)
            and meeting.there.row in ground.around(last.there.row, 2 * scale.alpha)
        ):
            runs[-1].append(meeting)
        else:
            runs.append([meeting])
    return runs
