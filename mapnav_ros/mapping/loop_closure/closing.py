"""Close the loops of drives posed by odometry, and bring them into one frame."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.errors import MappingError
from mapnav_ros.geometry import align_rigidly, between, embed_poses, interpolate_correction
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.frames import BASE, Frames
from mapnav_ros.mapping.loop_closure.consensus import Consensus, find_consensus, optimize_all
from mapnav_ros.mapping.loop_closure.places import TURN, Places, find_places, segments_of, unwrapped
from mapnav_ros.mapping.loop_closure.pose_graph import LoopConstraints
from mapnav_ros.mapping.loop_closure.retrieval import find_candidates
from mapnav_ros.mapping.loop_closure.sequences import Revisit, find_sequences, is_aliased
from mapnav_ros.mapping.loop_closure.verification import RevisitVerifier
from mapnav_ros.pose import wrap
from mapnav_ros.settings.mapping import HEIGHT_DRIFT, MapSettings

logger = logging.getLogger(__name__)

WARNING_SCORE = 100.0  # a sequence this strong is worth a warning if it is not closed

MATCH_REACH = 2.0  # spacings between matched frames, once corrected
ALONG_WEIGHT = 0.25  # of a difference in distance driven, beside one in position


@dataclass(frozen=True, eq=False)
class ClosedLoops:
    """Drives in the frame of the first, or of the base map.

    A row of `matches` or `closures` is an earlier drive and frame, then a later drive and frame.
    An earlier drive of -1 is the base map, and its frame is a landmark id.
    """

    drives: tuple[Drive, ...]
    matches: Ints  # (k, 4) frames that show one place, all along each revisit
    closures: Ints  # (c, 4) the middle match of each revisit
    unaligned: tuple[int, ...]  # drives that no revisit leads to from the first, or the base map


def close_loops(
    drives: Sequence[Drive], base: LandmarkMap | None = None, height_drift: float = HEIGHT_DRIFT
) -> ClosedLoops:
    """Find the revisits, confirm them, and correct the poses. `base` does not move."""
    places = find_places(drives, base, height_drift)
    sequences = find_sequences(places, find_candidates(places))
    verifier = RevisitVerifier(places, drives, base)
    revisits = [s for s in sequences if not (is_aliased(places, s) or verifier.refutes(s))]
    consensus = find_consensus(places, revisits)
    if consensus.revisits:
        measured = map(verifier.measure, consensus.revisits, consensus.constraints_by_revisit())
        solution = optimize_all(places, consensus, LoopConstraints.join(list(measured)))
        consensus = replace(consensus, solution=solution)
    _warn_of_aliasing(drives, places, sequences, consensus)

    corrected = tuple(
        correct_drive(drive, index, places, consensus) for index, drive in enumerate(drives)
    )
    matches = [
        match_frames(r, places, corrected, consensus.solution.poses) for r in consensus.revisits
    ]
    closures = [rows[len(rows) // 2 :][:1] for rows in matches]
    none = np.empty((0, 4), np.int64)
    return ClosedLoops(
        corrected,
        np.concatenate([none, *matches]),
        np.concatenate([none, *closures]),
        _unaligned(places, consensus, len(drives)),
    )


def _unaligned(places: Places, consensus: Consensus, count: int) -> tuple[int, ...]:
    groups = consensus.groups[places.segments]
    placed = places.drives[np.isin(groups, groups[places.drives == places.drives[0]])]
    return tuple(np.setdiff1d(np.arange(count), placed).tolist())


def _warn_of_aliasing(
    drives: Sequence[Drive], places: Places, sequences: Sequence[Revisit], consensus: Consensus
) -> None:
    def left_apart(sequence: Revisit) -> bool:
        gaps = consensus.solution.poses[sequence.later] - consensus.solution.poses[sequence.earlier]
        now, before = consensus.groups[places.segments[[sequence.later[0], sequence.earlier[0]]]]
        return now != before or np.median(np.hypot(*gaps.T[:2])) > MATCH_REACH * places.spacing

    strong = [s for s in sequences if s.score >= WARNING_SCORE and left_apart(s)]
    if strong:
        ends = strong[0].later[[0, -1]]
        drive = drives[places.drives[ends[0]]]
        logger.warning(
            "%s: from %.0f s to %.0f s in, it looks like ground driven before, but odometry or the "
            "views around disagree, so it is mapped as a look-alike; if it is the same ground and "
            "the robot slipped or was carried, split the drive there",
            drive.name,
            *(drive.stamps[places.frames[ends]] - drive.stamps[0]),
        )


def correct_drive(drive: Drive, index: int, places: Places, consensus: Consensus) -> Drive:
    """Return drive number `index` with the poses that the consensus gives it."""
    own = np.flatnonzero(places.drives == index)
    numbers = np.unique(places.segments[own])
    constrained = np.isin(
        numbers, places.segments[np.r_[consensus.constraints.later, consensus.constraints.earlier]]
    )
    if not constrained.any():
        return drive
    poses, lift = np.empty((len(drive), 3)), np.empty(len(drive))
    segments = segments_of(drive)
    for number, segment in zip(numbers, segments, strict=True):
        rows = own[places.segments[own] == number]
        frames = places.frames[rows] - segment.start
        poses[segment] = interpolate_correction(
            unwrapped(drive.poses[segment]), frames, consensus.solution.poses[rows]
        )
        lift[segment] = np.nan_to_num(consensus.heights[rows[0], 0] - places.heights[rows[0], 0])
    # The jump may have been the clock's alone, so a free segment follows a constrained one.
    first = int(np.argmax(constrained))
    for free in np.flatnonzero(~constrained):
        segment = segments[free]
        held = [segments[first].start if free < first else segment.start - 1]
        poses[segment] = align_rigidly(
            drive.poses[segment], drive.poses[held], poses[held], lever=1.0
        )
        lift[segment] = lift[held]
    poses[:, 2] = wrap(poses[:, 2])
    return replace(
        drive, poses=poses, heights=None if drive.heights is None else drive.heights + lift
    )


def match_frames(revisit: Revisit, places: Places, drives: Sequence[Drive], poses: Floats) -> Ints:
    """Return (k, 4): each frame of the later pass, after the nearest frame of the earlier.

    `drives` are corrected already, and `poses` are those of the places.
    """
    now, before = places.drives[[revisit.later[0], revisit.earlier[0]]]
    aside = np.median(np.abs(between(poses[revisit.earlier], poses[revisit.later])[:, 1]))
    reach, lever = np.hypot(MATCH_REACH * places.spacing, aside), places.spacing / TURN
    later, along_now = _frames_between(places, revisit.later)
    here = embed_poses(drives[now].poses[later], lever)
    if before == BASE:
        earlier = places.segment_of(revisit.earlier[0])
        there = embed_poses(poses[earlier], lever)
    else:
        earlier, along_before = _frames_between(places, revisit.earlier)
        there = embed_poses(drives[before].poses[earlier], lever)
        # Laps lie on top of one another, so the distance driven says which one is meant.
        lead = places.along[revisit.later] - places.along[revisit.earlier]
        expected = along_now - np.interp(later, places.frames[revisit.later], lead)
        here = np.column_stack([here, ALONG_WEIGHT * expected])
        there = np.column_stack([there, ALONG_WEIGHT * along_before])
    gaps, nearest = cKDTree(there).query(here)
    rows = np.broadcast_arrays(before, earlier[nearest], now, later)
    return np.column_stack(rows)[gaps <= reach]


def _frames_between(places: Places, these: Ints) -> tuple[Ints, Floats]:
    """Return the frames from the first of these places to the last, and how far along each is."""
    span = slice(these.min(), these.max() + 1)
    frames = np.arange(places.frames[span][0], places.frames[span][-1] + 1)
    return frames, np.interp(frames, places.frames[span], places.along[span])


@dataclass(frozen=True, eq=False)
class AlignedFrames:
    """The frames to map, and the pairs of their rows that were seen to show one place."""

    frames: Frames
    matches: Ints | None  # (k, 2), or None if the poses were trusted
    closures: Ints  # (c, 2) one pair for each revisit


def align_drives(
    drives: Sequence[Drive], base: LandmarkMap | None, settings: MapSettings
) -> AlignedFrames:
    """Close loops, if the settings ask for it. A drive that overlaps nothing is left out."""
    if not settings.use_height:
        drives = [replace(drive, heights=None) for drive in drives]
    if not settings.close_loops:
        return AlignedFrames(
            Frames.of(drives, base, settings.height_drift), None, np.empty((0, 2), int)
        )
    found = close_loops(drives, base, settings.height_drift)
    placed = [index for index in range(len(drives)) if index not in found.unaligned]
    if len(placed) < len(drives):
        names = ", ".join(drives[index].name for index in found.unaligned)
        trouble = f"{names}: no overlap with the rest of the map was seen"
        cure = "record a drive that follows a mapped stretch, facing the same way"
        if not placed:
            raise MappingError(f"{trouble}, so nothing can be added; {cure}")
        logger.warning("%s, so it is left out; %s", trouble, cure)
    frames = Frames.of([found.drives[index] for index in placed], base, settings.height_drift)

    def rows(pairs: Ints) -> Ints:
        pairs = pairs[np.isin(pairs[:, ::2], [BASE, *placed]).all(axis=1)]
        return frames.row_of(np.searchsorted([BASE, *placed], pairs[:, ::2]) - 1, pairs[:, 1::2])

    return AlignedFrames(frames, rows(found.matches), rows(found.closures))
