"""Axis conventions, and what the names of frames say of them.

A convention is three letters for where a frame's x, y and z point: forward, back, left, right,
up or down. ROS's body frames are `flu`, and its optical frames `rdf` (REP 103).
"""

import re
from functools import cache

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.camera import Mount
from mapnav_ros.io.tf.transform import Transform

BODY, OPTICAL, AEROSPACE = "flu", "rdf", "frd"
DIRECTIONS = {"f": "forward", "l": "left", "u": "up", "b": "back", "r": "right", "d": "down"}
ROBOT_WORDS = {"base", "body", "chassis", "robot", "vehicle", "footprint"}
SENSOR_WORDS = {"cam", "camera", "optical", "imu", "laser", "lidar", "scan", "gps", "frd"}
OPTICAL_BIAS = 0.1  # ROS asks for an image's frame to be optical, so that wins a near tie


@cache
def axes_matrix(letters: str) -> Floats:
    """Return (4, 4) from coordinates in these axes to forward, left and up. Do not change it."""
    units = dict(zip(DIRECTIONS, [*np.eye(3), *(0 - np.eye(3))], strict=True))
    matrix = np.eye(4)
    matrix[:3, :3] = np.column_stack([units[letter] for letter in letters])
    return matrix


def nearest_letters(rotation: Floats) -> str:
    """Return the convention nearest to a rotation whose columns are a frame's axes."""
    closeness, letters = np.abs(rotation[:3, :3]), [""] * 3
    for _ in range(3):
        row, column = np.unravel_index(closeness.argmax(), (3, 3))
        letters[column] = list(DIRECTIONS)[row + 3 * (rotation[row, column] < 0)]
        closeness[row], closeness[:, column] = -1, -1
    return "".join(letters)


def mirrored(letters: str) -> str:
    """Return the convention that is upside down, which no motion on the ground tells from this."""
    return letters.translate(str.maketrans("lrud", "rldu"))


def in_words(letters: str) -> str:
    """Spell a convention out."""
    return ", ".join(f"{axis} {DIRECTIONS[to]}" for axis, to in zip("xyz", letters, strict=True))


def words_of(frame: str) -> set[str]:
    """Return the words in a frame's name, less any robot's prefix."""
    return set(re.findall("[a-z]+", frame.rpartition("/")[2].lower()))


def is_robot(frame: str) -> bool:
    """Tell whether a name is that of a robot's body, and not of a sensor on it."""
    words = words_of(frame)
    return bool(words & ROBOT_WORDS and not words & SENSOR_WORDS)


def is_odometry_frame(frame: str) -> bool:
    """Tell whether a name is that of odometry's fixed frame, as odom and odom_combined are."""
    return bool(words_of(frame) & {"odom", "odometry"})


def mount_matrix(mount: Mount, letters: str = OPTICAL) -> Floats:
    """Return (4, 4) the pose on the base of a camera's frame that has these axes."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = mount.rotation, mount.position
    return matrix @ axes_matrix(letters)


def mount_of(image_in_base: Floats, image_frame: str) -> Mount:
    """Return the mount of a camera, given (4, 4) the pose of its images' frame.

    Many drivers stamp images with a frame that is not optical. Unless its name tells, the frame
    is read in the way that leaves the picture more nearly upright, or else upside down.
    """

    def uprightness(letters: str) -> float:
        up = float((image_in_base @ axes_matrix(letters).T)[2, 2])
        return max(up, -up / 2)

    optical = uprightness(OPTICAL) + OPTICAL_BIAS > uprightness(BODY)
    letters = OPTICAL if optical or "optical" in words_of(image_frame) else BODY
    matrix = Transform.from_matrix(image_in_base @ axes_matrix(letters).T).matrix
    yaw = np.arctan2(matrix[1, 0], matrix[0, 0])
    # Yaw is taken out first, so that the angles hold for a camera that looks straight up or down.
    rest = Transform().facing(-yaw).matrix @ matrix
    roll, pitch = np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0])
    return Mount(*(round(float(part), 9) + 0.0 for part in (*matrix[:3, 3], roll, pitch, yaw)))
