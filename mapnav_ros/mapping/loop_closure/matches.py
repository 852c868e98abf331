"""From places back to frames: every frame's corrected pose, and the frames that are one place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.geometry import align_rigidly, embed_poses, interpolate_correction
from mapnav_ros.mapping.loop_closure.consensus import Consensus
from mapnav_ros.mapping.loop_closure.places import BASE, Places, pieces_of, unwrapped
from mapnav_ros.mapping.loop_closure.sequences import Revisit
from mapnav_ros.pose import wrap

MATCH_REACH = 2.0  # spacings between matched frames, once corrected
MATCH_TURN = 0.6  # rad
ALONG_WEIGHT = 0.25  # of a difference in distance driven, beside one in position


def correct(drive: Drive, index: int, places: Places, agreed: Consensus) -> Drive:
    """Return drive number `index` with the poses that the consensus gives it."""
    own = np.flatnonzero(places.drives == index)
    numbers = np.unique(places.pieces[own])
    tied = np.isin(numbers, places.pieces[np.r_[agreed.ties.later, agreed.ties.earlier]])
    if not tied.any():
        return drive
    poses = np.empty((len(drive), 3))
    pieces = pieces_of(drive)
    for number, piece in zip(numbers, pieces, strict=True):
        rows = own[places.pieces[own] == number]
        frames = places.frames[rows] - piece.start
        poses[piece] = interpolate_correction(
            unwrapped(drive.poses[piece]), frames, agreed.solution.poses[rows]
        )
    # The jump may have been the clock's alone, so an untied piece keeps its step from a tied one.
    first = int(np.argmax(tied))
    for loose in np.flatnonzero(~tied):
        piece = pieces[loose]
        held = [pieces[first].start if loose < first else piece.start - 1]
        poses[piece] = align_rigidly(drive.poses[piece], drive.poses[held], poses[held], lever=1.0)
    poses[:, 2] = wrap(poses[:, 2])
    return replace(drive, poses=poses)


def match_frames(revisit: Revisit, places: Places, drives: Sequence[Drive], poses: Floats) -> Ints:
    """Return (k, 4): each frame of the later pass, after the nearest frame of the earlier.

    `drives` are corrected already, and `poses` are those of the places.
    """
    now, before = places.drives[[revisit.later[0], revisit.earlier[0]]]
    reach = MATCH_REACH * places.spacing
    lever = reach / MATCH_TURN
    later, along_now = _frames_between(places, revisit.later)
    here = embed_poses(drives[now].poses[later], lever)
    if before == BASE:
        earlier = places.piece_of(revisit.earlier[0])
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
