"""Settings of the camera, of the frames kept while teaching, and of recorded drives."""

from dataclasses import dataclass

from mapnav_ros.settings.base import Settings, setting

AUTO = "auto"
ENCODINGS = (
    *(f"{order}{bits}" for order in ("rgb", "bgr", "rgba", "bgra", "mono") for bits in (8, 16)),
    *(f"bayer_{tile}{bits}" for tile in ("rggb", "bggr", "gbrg", "grbg") for bits in (8, 16)),
    *("8UC1", "8UC3", "8UC4", "yuv422", "uyvy", "yuv422_yuy2", "yuyv", "nv12", "nv21", "nv24"),
)


@dataclass(frozen=True, kw_only=True)
class CameraSettings(Settings):
    """How a camera's bytes become a picture."""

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
class SourceSettings(Settings):
    """Where in a recording the images, poses and stamps are."""

    image_topic: str = setting("", "A bag's camera topic, if it has several.")
    odom_topic: str = setting(
        "",
        "A bag's Odometry topic, if it has several; or a PoseStamped or "
        "PoseWithCovarianceStamped topic to use instead.",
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
