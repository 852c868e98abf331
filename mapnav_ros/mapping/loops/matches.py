"""From places back to frames: every frame's corrected pose, and the frames that are one place."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.mapping.loops.consensus import Consensus
from mapnav_ros.mapping.loops.places import BASE, Places, pieces_of, unwrapped
from mapnav_ros.mapping.loops.rigid import bend, carry, sights
from mapnav_ros.mapping.loops.sequences import Revisit
from mapnav_ros.pose import wrap

MATCH_REACH = 2.0  # spacings between matched frames, once corrected
MATCH_TURN = 0.6  # rad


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
        poses[piece] = bend(unwrapped(drive.poses[piece]), frames, agreed.solution.poses[rows])
    # The jump may have been the clock's alone, so an untied piece keeps its step from a tied one.
    first = int(np.argmax(tied))
    for loose in np.flatnonzero(~tied):
        piece = pieces[loose]
        held = [pieces[first].start if loose < first else piece.start - 1]
        poses[piece] = carry(drive.poses[piece], drive.poses[held], poses[held], lever=1.0)
    poses[:, 2] = wrap(poses[:, 2])
    return replace(drive, poses=poses)


def match_frames(revisit: Revisit, places: Places, drives: Sequence[Drive], poses: Floats) -> Ints:
    """Return (k, 4): each frame of the later pass, after the nearest frame of the earlier.

    `drives` are corrected already, and `poses` are those of the places.
    """
    now, before = places.drives[[revisit.later[0], revisit.earlier[0]]]
    later = np.arange(places.frames[revisit.later[0]], places.frames[revisit.later[-1]] + 1)
    if before == BASE:
        earlier = np.flatnonzero(places.drives == BASE)
        old = poses[earlier]
    else:
        span = places.frames[revisit.earlier]
        earlier = np.arange(span.min(), span.max() + 1)
        old = drives[before].poses[earlier]
    reach = MATCH_REACH * places.spacing
    lever = reach / MATCH_TURN
    gaps, nearest = cKDTree(sights(old, lever)).query(sights(drives[now].poses[later], lever))
    rows = np.broadcast_arrays(before, earlier[nearest], now, later)
    return np.column_stack(rows)[gaps <= reach]
