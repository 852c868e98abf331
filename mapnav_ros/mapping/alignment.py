"""Drives brought into one frame: taken as they are, or corrected by the loops that they close."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.drive import Drive
from mapnav_ros.errors import MappingError
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.frames import BASE, Frames
from mapnav_ros.mapping.loop_closure.closing import close_loops

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Aligned:
    """The frames to map, and the pairs of their rows that were seen to show one place."""

    frames: Frames
    matches: Ints | None  # (k, 2), or None if the poses were trusted
    closures: Ints  # (c, 2) one pair for each revisit


def align(drives: Sequence[Drive], base: LandmarkMap | None, drifting: bool) -> Aligned:
    """Close loops if the poses are `drifting`. A drive that overlaps nothing is left out."""
    if not drifting:
        return Aligned(Frames.of(drives, base), None, np.empty((0, 2), int))
    found = close_loops(drives, base)
    placed = [index for index in range(len(drives)) if index not in found.orphans]
    if len(placed) < len(drives):
        names = ", ".join(drives[index].name for index in found.orphans)
        trouble = f"{names}: no overlap with the rest of the map was seen"
        cure = "record a drive that follows a mapped stretch, facing the same way"
        if not placed:
            raise MappingError(f"{trouble}, so nothing can be added; {cure}")
        logger.warning("%s, so it is left out; %s", trouble, cure)
    frames = Frames.of([found.drives[index] for index in placed], base)

    def rows(pairs: Ints) -> Ints:
        pairs = pairs[np.isin(pairs[:, ::2], [BASE, *placed]).all(axis=1)]
        return frames.row_of(np.searchsorted([BASE, *placed], pairs[:, ::2]) - 1, pairs[:, 1::2])

    return Aligned(frames, rows(found.matches), rows(found.closures))
