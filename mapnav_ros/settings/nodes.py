"""Settings that only the nodes have."""

from dataclasses import dataclass

from mapnav_ros.settings.base import Settings, setting

DEFAULT_MAP_PATH = "map.mapnav"


@dataclass(frozen=True, kw_only=True)
class MapPathSettings(Settings):
    """Where the map is."""

    map_path: str = setting(
        "",
        f"The map file. Empty: the mapper writes {DEFAULT_MAP_PATH} in its working folder, "
        "and the other nodes wait for mapnav/map.",
    )


@dataclass(frozen=True, kw_only=True)
class FrameSettings(Settings):
    """What the map's frame is called."""

    global_frame_id: str = setting("", "Name of the map's frame. Empty: the name in the map.")


@dataclass(frozen=True, kw_only=True)
class TransportSettings(Settings):
    """How images arrive."""

    image_transport: str = setting(
        "auto",
        "Subscribe to image (raw), image/compressed (compressed) or both (auto).",
        choices=("auto", "raw", "compressed"),
    )


@dataclass(frozen=True, kw_only=True)
class BuildSettings(Settings):
    """When the mapper builds, and on what."""

    build_after: float = setting(
        3.0,
        "Build once images have stopped for this long. 0: only when asked.",
        unit="s",
        low=0.0,
        high=3600.0,
    )
    extend: str = setting("", "A map to add this drive to. It may be the file in map_path.")
    floor_plan: str = setting("", "YAML file of an occupancy map, whose walls no edge crosses.")


@dataclass(frozen=True, kw_only=True)
class FixSettings(Settings):
    """How the localizer's fix is published."""

    fix_timeout: float = setting(
        3.0,
        "Report lost after this long without a usable image.",
        unit="s",
        low=0.1,
        high=3600.0,
    )
    tf_broadcast: bool = setting(True, "Broadcast map -> odom on /tf.")
    transform_tolerance: float = setting(
        0.5, "How far in the future the transform is stamped.", unit="s", low=0.0, high=10.0
    )
    tf_without_odometry: bool = setting(
        False, "On a robot with no odometry, broadcast map -> base_frame_id while tracking."
    )
