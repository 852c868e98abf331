"""Geometric verification of revisits, and the relative pose of their two passes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.features.images import decode_grey
from mapnav_ros.features.matching import (
    centre_patches,
    dequantize_patches,
    match_patches,
    vote_shift,
)
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.frames import BASE
from mapnav_ros.mapping.keyframes import cell_means, make_keyframe
from mapnav_ros.mapping.loop_closure.places import NORMALIZATION_WINDOW, PLACES_PER_VIEW, Places
from mapnav_ros.mapping.loop_closure.pose_graph import STRIDE, LoopConstraints
from mapnav_ros.mapping.loop_closure.sequences import END_PAIRS, Revisit
from mapnav_ros.multiview.keyframe import Keyframe
from mapnav_ros.multiview.relative_pose import Measurement, measure_pose

# Times the score at other places. Night against day reaches 5, and equal light 10 to 30.
VERIFIED = 2.0


class RevisitVerifier:
    """Matches the patch features of places. Without them, appearance has the last word."""

    def __init__(self, places: Places, drives: Sequence[Drive], base: LandmarkMap | None) -> None:
        self._places, self._drives = places, drives
        self._landmarks = base.keyframes if base else None
        self._view_length = PLACES_PER_VIEW * places.spacing
        self._means = {BASE: self._landmarks.mean} if self._landmarks else {}
        for index, drive in enumerate(drives):
            if drive.patches is not None:
                prior = next(iter(self._means.values()), None)
                self._means[index] = cell_means(drive, self._view_length, prior)

    def refutes(self, revisit: Revisit) -> bool:
        """Tell whether its pairs match hardly better than places that are not the same."""
        if not self._has_patches(revisit):
            return False
        places, count = self._places, len(revisit.later)
        sample = np.linspace(0, count - 1, min(count, END_PAIRS)).astype(int)
        later, earlier = revisit.later[sample], revisit.earlier[sample]
        others = np.flatnonzero(np.isin(places.drives, places.drives[[later[0], earlier[0]]]))
        decoys = np.random.default_rng(0).choice(others, len(later))
        apart = ~places.within(decoys, np.array([later, earlier]), NORMALIZATION_WINDOW).any(axis=0)
        return bool(apart.any()) and (
            self._score(earlier, later) < VERIFIED * self._score(decoys[apart], later[apart])
        )

    def measure(self, revisit: Revisit, by_appearance: LoopConstraints) -> LoopConstraints:
        """Return a revisit's constraints, measured ones in the place of those `by_appearance`.

        A measurement costs as much as describing two frames. So they are dense only at the ends,
        where the passes join and part, and a robot changes from one to the other.
        """
        drive = self._drives[self._places.drives[revisit.later[0]]]
        if not (self._has_patches(revisit) and drive.camera.intrinsics and len(drive.images)):
            return by_appearance
        along = np.cumsum(self._places.spans(revisit.earlier))
        from_end = np.minimum(along - along[0], along[-1] - along)
        tried = np.flatnonzero(
            (from_end < PLACES_PER_VIEW) | (np.diff(along // STRIDE, prepend=0) > 0)
        )
        found = {
            pair: measurement
            for pair in tried.tolist()
            if (measurement := self._measure(revisit.earlier[pair], revisit.later[pair]))
        }
        if 2 * len(found) < len(tried):  # the few may have passed by chance
            return by_appearance
        measured = np.array(list(found))
        poses = np.array([each.pose for each in found.values()])
        covariances = np.array([each.covariance for each in found.values()])
        # A pair that merely looks the same would pull the passes onto one line.
        after = np.searchsorted(along[measured], along).clip(max=len(measured) - 1)
        gaps = np.abs(along - along[measured[np.array([after, np.maximum(after - 1, 0)])]]).min(
            axis=0
        )
        return LoopConstraints.join(
            [by_appearance[measured].measured(poses, covariances), by_appearance[gaps > STRIDE]]
        )

    def _has_patches(self, revisit: Revisit) -> bool:
        owners = self._places.drives[[revisit.later[0], revisit.earlier[0]]]
        return all(owner in self._means for owner in owners.tolist())

    def _patches(self, place: int) -> Floats:
        owner, frame = self._places.drives[place], self._places.frames[place]
        if self._landmarks and owner == BASE:
            return dequantize_patches(self._landmarks.patches[frame])
        patches = self._drives[owner].patches
        assert patches is not None
        return centre_patches(patches[frame], self._means[owner])

    def _score(self, these: Ints, those: Ints) -> float:
        """Return the median share of patches that match on one shift."""
        pairs = zip(map(self._patches, these), map(self._patches, those), strict=True)
        return float(np.median([vote_shift(match_patches(a, b), b.shape).score for a, b in pairs]))

    def _keyframe(self, place: int) -> Keyframe:
        """Return a place with its depths, at the origin."""
        owner, frame = int(self._places.drives[place]), int(self._places.frames[place])
        if self._landmarks and owner == BASE:
            return Keyframe.of(self._landmarks, frame, np.zeros(3))
        keyframe = make_keyframe(self._drives[owner], frame, self._means[owner], self._view_length)
        return replace(keyframe, pose=np.zeros(3))

    def _measure(self, earlier: int, later: int) -> Measurement | None:
        """Return the pose of the later place, seen from the earlier."""
        keyframe, drive = self._keyframe(earlier), self._drives[self._places.drives[later]]
        if not keyframe.measurable:
            return None
        matches = match_patches(keyframe.patches, self._patches(later))
        jpeg = drive.images[int(self._places.frames[later])]
        image = decode_grey(jpeg) if jpeg else None
        return measure_pose([keyframe], [matches], image, drive.camera, keyframe.pose)
