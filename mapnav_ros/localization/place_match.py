"""A view matched against the landmarks of one place: its score, and the pose that it gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats, Image
from mapnav_ros.camera import Camera
from mapnav_ros.features.matching import Matches, Shift
from mapnav_ros.geometry import between
from mapnav_ros.localization.socp.fusion import Gaussian, agree
from mapnav_ros.multiview.keyframe import Keyframe
from mapnav_ros.multiview.relative_pose import Measurement, measure_pose
from mapnav_ros.pose import Pose, wrap

SAME_VIEW = (1.0, 0.25, 0.3)  # spacings ahead and aside, and rad, within which views overlap well


@dataclass(frozen=True, eq=False)
class Query:
    """One frame, ready to be matched."""

    patches: Floats  # (rows, columns, k) centred, of unit length
    image: Image | None
    camera: Camera


class KeyframeMatch(NamedTuple):
    """A query against one landmark."""

    landmark: int
    keyframe: Keyframe
    matches: Matches
    shift: Shift


@dataclass(frozen=True, eq=False)
class PlaceMatch:
    """A query against the landmarks of one place, the nearest first."""

    query: Query
    parts: Sequence[KeyframeMatch]
    guess: Pose | None = None

    @property
    def best(self) -> KeyframeMatch:
        """The landmark that matches best."""
        return max(self.parts, key=lambda part: part.shift.score)

    @property
    def score(self) -> float:
        """That landmark's score."""
        return self.best.shift.score

    @property
    def measurable(self) -> bool:
        """Whether the camera and the landmarks allow a pose to be measured."""
        known = self.query.camera.intrinsics is not None
        return known and any(part.keyframe.measurable for part in self.parts)

    def shows(self, pose: Pose, spacing: float) -> bool:
        """Say whether one of the landmarks is sure to show what the camera sees from a pose."""
        poses = np.array([part.keyframe.pose for part in self.parts])
        ahead, aside, turn = between(poses, np.array(pose)).T
        gaps = np.abs([ahead / spacing, aside / spacing, wrap(turn)]).T
        return bool((gaps < SAME_VIEW).all(axis=1).any())

    def agrees_with(self, predicted: Gaussian) -> bool:
        """Say whether a pose was measured, and odometry's prediction explains it."""
        found = self.measurement
        return found is not None and agree(predicted, Gaussian(found.pose, found.covariance))

    @property
    def aligned(self) -> float:
        """The share of corners that align at the measured pose."""
        return self.measurement.aligned if self.measurement else 0.0

    @cached_property
    def measurement(self) -> Measurement | None:
        """The pose, if it is measurable and the matches agree on one."""
        if not self.measurable:
            return None
        usable = [part for part in self.parts if part.keyframe.measurable]
        return measure_pose(
            [part.keyframe for part in usable],
            [part.matches for part in usable],
            self.query.image,
            self.query.camera,
            None if self.guess is None else np.array(self.guess),
        )
