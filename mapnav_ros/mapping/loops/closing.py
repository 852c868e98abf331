"""Close the loops of drives posed by odometry, and bring them into one frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.drive import Drive
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.loops.consensus import Consensus, find_consensus
from mapnav_ros.mapping.loops.flanks import contradicted
from mapnav_ros.mapping.loops.matches import correct, match_frames
from mapnav_ros.mapping.loops.places import Places, find_places
from mapnav_ros.mapping.loops.retrieval import find_candidates
from mapnav_ros.mapping.loops.sequences import find_sequences


@dataclass(frozen=True, eq=False)
class Alignment:
    """Drives in the frame of the first, or of the base map.

    A row of `matches` or `closures` is an earlier drive and frame, then a later drive and frame.
    An earlier drive of -1 is the base map, and its frame is a landmark id.
    """

    drives: tuple[Drive, ...]
    matches: Ints  # (k, 4) frames that show one place, all along each revisit
    closures: Ints  # (c, 4) the middle match of each revisit
    orphans: tuple[int, ...]  # drives that no revisit leads to from the first, or the base map


def close_loops(drives: Sequence[Drive], base: LandmarkMap | None = None) -> Alignment:
    """Find the revisits, confirm them, and correct the poses. `base` does not move."""
    places = find_places(drives, base)
    sequences = find_sequences(places, find_candidates(places))
    revisits = [revisit for revisit in sequences if not contradicted(places, revisit)]
    agreed = find_consensus(places, revisits)

    corrected = tuple(correct(drive, index, places, agreed) for index, drive in enumerate(drives))
    matches = [match_frames(r, places, corrected, agreed.solution.poses) for r in agreed.revisits]
    closures = [rows[len(rows) // 2 :][:1] for rows in matches]
    none = np.empty((0, 4), np.int64)
    return Alignment(
        corrected,
        np.concatenate([none, *matches]),
        np.concatenate([none, *closures]),
        _orphans(places, agreed, len(drives)),
    )


def _orphans(places: Places, agreed: Consensus, count: int) -> tuple[int, ...]:
    groups = agreed.groups[places.pieces]
    placed = places.drives[np.isin(groups, groups[places.drives == places.drives[0]])]
    return tuple(np.setdiff1d(np.arange(count), placed).tolist())
