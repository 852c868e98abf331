"""A way to read odometry: which way is up, and where the base is in the frame that it follows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.camera import Mount
from mapnav_ros.io.tf import axes
from mapnav_ros.io.tf.axes import BODY
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import AUTO

LEAST_TILT = math.radians(5)  # a fixed frame that is tilted by less counts as level


class Setup(NamedTuple):
    """What names, TF and settings say of a robot's frames. The child is the frame that moves."""

    frame_id: str = ""
    child_frame_id: str = ""
    image_frame_id: str = ""
    base_frame_id: str = ""
    base: Transform | None = None  # in the child, by TF
    image: Transform | None = None  # the images' frame in the child, by TF
    mount: Mount | None = None  # by the settings
    odom_axes: str = AUTO


@dataclass(frozen=True, eq=False)
class Convention:
    """One way to read odometry."""

    world: Floats  # (4, 4) from odometry's fixed frame to a level one with z up
    base: Floats  # (4, 4) the base in odometry's child frame
    has_heading: bool = True  # else the caller turns each pose to face the direction of travel
    note: str = ""  # what was assumed, in words
    guessed: bool = False  # it is unusual, and neither TF nor a setting gave it
    doubt: str = ""  # why the motion contradicts it, and the cure

    @property
    def letters(self) -> str:
        """The child frame's axes."""
        return axes.nearest_letters(self.base.T)

    def flatten(self, raw: Transform) -> tuple[Pose, float]:
        """Return the base's pose on the ground, and its height."""
        matrix = raw.matrix
        if self.has_heading:
            matrix = self.world @ matrix @ self.base
        else:
            offset = matrix[:3, :3] @ self.base[:3, :3].T @ self.base[:3, 3]
            matrix[:, 3] = self.world @ matrix[:, 3] + [*offset, 0]
        x, y, z = matrix[:3, 3].tolist()
        return Pose(x, y, math.atan2(matrix[1, 0], matrix[0, 0])), z

    def position(self, raw: Transform) -> tuple[float, float]:
        """Return the child frame's own place on the ground."""
        x, y = (self.world[:2, :3] @ raw[:3]).tolist()
        return x, y

    def mount(self, setup: Setup) -> Mount | None:
        """Return the camera's pose on the base, if it is known."""
        if setup.mount is not None or setup.image is None:
            return setup.mount
        mount = axes.mount_of(np.linalg.inv(self.base) @ setup.image.matrix, setup.image_frame_id)
        # Odometry of the camera itself does not say how the camera is tilted.
        return mount if any(mount) or setup.image != Transform() else None

    def agrees_with(self, other: Convention) -> bool:
        """Tell whether the two differ by no more than a slight tilt."""
        return (
            self.has_heading == other.has_heading
            and np.abs(self.world - other.world).max() < LEAST_TILT
            and np.allclose(self.base, other.base)
        )


ROS_CONVENTION = Convention(np.eye(4), np.eye(4), note=f"{axes.in_words(BODY)}, as in ROS")
