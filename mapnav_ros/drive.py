"""What the camera saw and where: frame by frame as it streams, or whole once described."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mapnav_ros.arrays import Bools, Floats, Image
from mapnav_ros.camera import Camera
from mapnav_ros.pose import Pose


@dataclass(frozen=True, eq=False)
class Frame:
    """One view, as an image or as a ready descriptor."""

    nanoseconds: int  # the stamp, whole, so that a pose can carry its image's stamp exactly
    pose: Pose | None = None  # in the map when teaching, odometry when repeating
    read_image: Callable[[], Image] | None = None  # decodes on demand; may raise FrameError
    descriptor: Floats | None = None
    jumped: bool = False  # the pose or the clock does not continue from the frame before
    height: float = 0.0  # z of the pose, m

    @property
    def stamp(self) -> float:
        """The stamp in seconds."""
        return self.nanoseconds / 1e9


@dataclass(frozen=True, eq=False)
class Drive:
    """The n described frames of one run, in the order driven."""

    name: str
    stamps: Floats  # (n,) s
    poses: Floats  # (n, 3) x, y, yaw; a repeat has NaN where there was no odometry
    descriptors: Floats  # (n, d) float32 of unit length; may be mapped from disk
    jumps: Bools  # (n,) true where a frame does not continue from the one before
    pictures: Sequence[bytes] = ()  # n small JPEGs, possibly read on demand, or none
    heights: Floats | None = None  # (n,) z of each pose, m
    camera: Camera = Camera()  # whose intrinsics, if any, are those of `images`
    images: Sequence[bytes] = ()  # n grey JPEGs, cropped and of about the network's size, or none
    patches: Floats | None = None  # (n, rows, columns, k) patch features; may be mapped from disk
    cell_centres: Floats | None = None  # (rows, columns, 2) x, y as fractions of `images`
    unmeasured_reason: str = ""  # why `camera` has no intrinsics, and the cure

    def __len__(self) -> int:
        return len(self.stamps)

    @property
    def positions(self) -> Floats:
        """(n, 2) x, y."""
        return self.poses[:, :2]
