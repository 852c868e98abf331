"""Close the loops of drives posed by odometry, and bring them into one frame."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.drive import Drive
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.loop_closure.consensus import Consensus, find_consensus
from mapnav_ros.mapping.loop_closure.flanks import contradicted
from mapnav_ros.mapping.loop_closure.matches import MATCH_REACH, correct, match_frames
from mapnav_ros.mapping.loop_closure.places import Places, find_places
from mapnav_ros.mapping.loop_closure.retrieval import find_candidates
from mapnav_ros.mapping.loop_closure.sequences import Revisit, find_sequences

logger = logging.getLogger(__name__)

STRIKING_EVIDENCE = 100.0  # a sequence this strong is worth a warning if it is not closed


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
    _warn_of_look_alikes(drives, places, sequences, agreed)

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


def _warn_of_look_alikes(
    drives: Sequence[Drive], places: Places, sequences: Sequence[Revisit], agreed: Consensus
) -> None:
    def left_apart(sequence: Revisit) -> bool:
        gaps = agreed.solution.poses[sequence.later] - agreed.solution.poses[sequence.earlier]
        now, before = agreed.groups[places.pieces[[sequence.later[0], sequence.earlier[0]]]]
        return now != before or np.median(np.hypot(*gaps.T[:2])) > MATCH_REACH * places.spacing

    striking = [s for s in sequences if s.evidence >= STRIKING_EVIDENCE and left_apart(s)]
    if striking:
        ends = striking[0].later[[0, -1]]
        drive = drives[places.drives[ends[0]]]
        logger.warning(
            "%s: from %.0f s to %.0f s in, it looks like ground driven before, but odometry or the "
            "views around disagree, so it is mapped as a look-alike; if it is the same ground and "
            "the robot slipped or was carried, split the drive there",
            drive.name,
            *(drive.stamps[places.frames[ends]] - drive.stamps[0]),
        )
