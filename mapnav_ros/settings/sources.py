"""Settings of the camera, of the frames kept while teaching, and of recorded drives."""

import math
import re
from dataclasses import dataclass

from mapnav_ros.errors import SettingError
from mapnav_ros.settings.base import Settings, setting

AUTO, POSITION = "auto", "position"
# The 24 right-handed ways for x, y and z to point forward, back, left, right, up and down.
AXES = tuple(
    (axes * 2)[start : start + 3]
    for axes in ("flu", "frd", "bld", "bru", "fur", "fdl", "bul", "bdr")
    for start in range(3)
)
MAX_MOUNT_ANGLE = 3.2  # rad: pi, generously rounded. A larger angle was meant as degrees
ENCODINGS = (
    *(f"{order}{bits}" for order in ("rgb", "bgr", "rgba", "bgra", "mono") for bits in (8, 16)),
    *(f"bayer_{tile}{bits}" for tile in ("rggb", "bggr", "gbrg", "grbg") for bits in (8, 16)),
    *("8UC1", "8UC3", "8UC4", "yuv422", "uyvy", "yuv422_yuy2", "yuyv", "nv12", "nv21", "nv24"),
)


@dataclass(frozen=True, kw_only=True)
class CameraSettings(Settings):
    """The camera: its calibration, mount, clock and encoding."""

    camera: str = setting(
        "", "The camera's calibration file, as ROS writes it. It replaces the source's own."
    )
    field_of_view: float = setting(
        0.0,
        "Horizontal field of view of a camera without distortion, in place of a calibration.",
        unit="degrees",
        low=5.0,
        high=170.0,
        derived=True,
    )
    mount: str = setting(
        "",
        "The camera's pose on the base, in place of TF's: 'x y z roll pitch yaw' in metres and "
        "radians. All zero looks ahead; a positive pitch looks down.",
    )
    clock_offset: float = setting(
        0.0,
        "Added to the images' stamps to put them on odometry's clock.",
        unit="s",
        low=-(2.0**32),
        high=2.0**32,
    )
    estimate_clock_offset: bool = setting(
        True, "Correct clock_offset where the images' motion shows it to be wrong."
    )
    encoding: str = setting(
        AUTO,
        "What the images really hold, for a driver that mislabels them.",
        choices=(AUTO, *ENCODINGS),
    )
    bit_depth: int = setting(
        0,
        "Bits that a 16-bit image uses. Derived: 10, 12, 14 or 16, by its brightest pixel.",
        low=8,
        high=16,
        derived=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.camera and self.field_of_view:
            raise SettingError("camera and field_of_view both give the calibration; set only one")
        numbers = self.mount_numbers
        sound = len(numbers) == 6 and all(map(math.isfinite, numbers))
        if self.mount and not (sound and max(map(abs, numbers[3:])) < MAX_MOUNT_ANGLE):
            raise SettingError(
                "mount must be 'x y z roll pitch yaw' in metres and radians from -pi to pi, such "
                f"as '0.2 0 0.5 0 0.1 0', not {self.mount!r}"
            )

    @property
    def mount_numbers(self) -> tuple[float, ...]:
        """The numbers in `mount`; none if it holds anything else."""
        try:
            return tuple(map(float, re.findall(r"[^\s,;()\[\]]+", self.mount)))
        except ValueError:
            return ()


@dataclass(frozen=True, kw_only=True)
class KeepSettings(Settings):
    """Which frames of a live or bagged teach drive are kept."""

    keep_distance: float = setting(
        0.1, "Keep a frame after moving this far.", unit="m", low=0.0, high=1000.0
    )
    keep_rotation: float = setting(
        0.1, "Keep a frame after turning this far.", unit="rad", low=0.0, high=3.15
    )


@dataclass(frozen=True, kw_only=True)
class JournalSettings(Settings):
    """How large the mapper's journal may grow."""

    journal_limit: float = setting(
        10.0,
        "Stop recording once the journal is this large. 0: only when the disk is nearly full.",
        unit="GB",
        low=0.0,
        high=1e6,
    )


@dataclass(frozen=True, kw_only=True)
class OdometrySettings(Settings):
    """Odometry's frames and axes."""

    odom_axes: str = setting(
        AUTO,
        "Where x, y and z of odometry's child frame point (forward, back, left, right, up, down): "
        "flu in ROS, frd on drones, rdf for a camera. position: it has no heading.",
        choices=(AUTO, POSITION, *AXES),
    )
    odom_frame_id: str = setting(
        "", "Name of odometry's fixed frame in TF. Empty: the one in its messages, or odom."
    )
    base_frame_id: str = setting("base_link", "Name of the robot's frame in TF.")


@dataclass(frozen=True, kw_only=True)
class SourceSettings(OdometrySettings):
    """Where in a recording the images, poses and stamps are."""

    image_topic: str = setting("", "A bag's camera topic, if it has several.")
    odom_topic: str = setting(
        "",
        "A bag's Odometry topic, if it has several; or a PoseStamped or "
        "PoseWithCovarianceStamped topic, or /tf, to use instead.",
    )
    pose_file: str = setting(
        "", "The TUM or KITTI pose file of a folder of images, if not the only one there."
    )
    frame_rate: float = setting(
        0.0,
        "Frames a second of a source without stamps. Derived: a video's own rate, else 1.",
        unit="Hz",
        low=0.001,
        high=1000.0,
        derived=True,
    )
