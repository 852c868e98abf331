"""Settings of writing a map."""

from dataclasses import dataclass

from mapnav_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class SaveSettings(Settings):
    """What happens to a map that is replaced."""

    map_copies: int = setting(
        5,
        "Most replaced maps to keep as numbered copies. The first and the last always stay.",
        low=2,
        high=1_000_000,
    )
