"""Rigid transforms in space, and the tree of them that TF publishes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.pose import Pose

MAX_LINKS = 10_000  # some detectors publish a new frame for everything that they see


class Transform(NamedTuple):
    """A child frame's position and unit quaternion in its parent frame."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    qx: float = 0.0
    qy: float = 0.0
    qz: float = 0.0
    qw: float = 1.0

    @classmethod
    def from_pose(cls, pose: Pose, height: float = 0.0) -> Transform:
        """Return a level transform."""
        return cls(pose.x, pose.y, height).facing(pose.yaw)

    @classmethod
    def from_matrix(cls, matrix: Floats) -> Transform:
        """Return the transform of a matrix [R t], with or without its fourth row."""
        from scipy.spatial.transform import Rotation  # slow to import

        turn = Rotation.from_matrix(np.array(matrix[:3, :3])).as_quat()
        turn *= math.copysign(1, turn[3])  # so that 2 atan2(z, w) is a yaw within one turn
        return cls(*matrix[:3, 3].tolist(), *turn.tolist())

    @property
    def matrix(self) -> Floats:
        """(4, 4) from the child's coordinates to the parent's."""
        x, y, z, i, j, k, w = self
        return np.array(
            [
                [1 - 2 * (j * j + k * k), 2 * (i * j - k * w), 2 * (i * k + j * w), x],
                [2 * (i * j + k * w), 1 - 2 * (i * i + k * k), 2 * (j * k - i * w), y],
                [2 * (i * k - j * w), 2 * (j * k + i * w), 1 - 2 * (i * i + j * j), z],
                [0.0, 0.0, 0.0, 1.0],
            ]
        )

    def facing(self, yaw: float) -> Transform:
        """Return the same position, turned by `yaw` about z and no more."""
        return Transform(self.x, self.y, self.z, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))

    def distance_to(self, other: Transform) -> float:
        """Return the straight distance in metres."""
        return math.dist(self[:3], other[:3])

    def angle_to(self, other: Transform) -> float:
        """Return the radians of the shortest rotation between the two."""
        chord = math.dist(self[3:], self._nearer(other))
        return 4 * math.asin(chord / 2)

    def towards(self, other: Transform, fraction: float) -> Transform:
        """Interpolate: the position linearly, the rotation by slerp."""
        position = (a + fraction * (b - a) for a, b in zip(self[:3], other[:3], strict=True))
        if not (arc := self.angle_to(other) / 2):
            return Transform._make((*position, *self[3:]))
        early, late = (math.sin(part * arc) / math.sin(arc) for part in (1 - fraction, fraction))
        turn = (early * a + late * b for a, b in zip(self[3:], self._nearer(other), strict=True))
        return Transform(*position, *turn)

    def _nearer(self, other: Transform) -> list[float]:
        """Of the two quaternions that give the other's rotation, return the one nearer to this."""
        agreement = sum(a * b for a, b in zip(self[3:], other[3:], strict=True))
        return [math.copysign(1, agreement) * part for part in other[3:]]


class Link(NamedTuple):
    """The edge of the tree above one frame."""

    parent: str
    transform: Transform
    static: bool


class TransformTree:
    """The latest transform of each frame. Unlike tf2's buffer it keeps no history."""

    def __init__(self) -> None:
        self.links: dict[str, Link] = {}  # by child frame

    def add(self, child: str, link: Link) -> None:
        """Take a link, in place of the child's last. A static one yields only to another."""
        known = self.links.get(child)
        fits = (link.static or not known.static) if known else len(self.links) < MAX_LINKS
        if child and link.parent and fits:
            self.links[child] = link

    def chain(self, frame: str) -> list[str]:
        """Return a frame, its parent and so on up to the root."""
        frames = {frame: None}
        while (link := self.links.get(frame)) and link.parent not in frames:
            frames[frame := link.parent] = None
        return list(frames)

    def between(self, frame: str, other: str, below: str = "") -> list[str] | None:
        """Return the child frames of the links that join two frames; None if nothing does.

        No path counts that leads through the frame `below`.
        """
        ours, theirs = self.chain(frame), self.chain(other)
        common = next((name for name in ours if name in theirs), None)
        if not common:
            return None
        path = ours[: ours.index(common)] + theirs[: theirs.index(common)]
        return None if below and below in (common, *path) else path

    def lookup(self, frame: str, other: str, below: str = "") -> Transform | None:
        """Return the pose of `other` in `frame`, if `between` finds a path."""
        if (path := self.between(frame, other, below)) is None:
            return None
        if not path:
            return Transform()
        ours, theirs = (self._in_ancestor(end, path) for end in (frame, other))
        return Transform.from_matrix(np.linalg.inv(ours) @ theirs)

    def _in_ancestor(self, frame: str, path: list[str]) -> Floats:
        matrix = np.eye(4)
        for name in self.chain(frame):
            if name not in path:
                break
            matrix = self.links[name].transform.matrix @ matrix
        return matrix
