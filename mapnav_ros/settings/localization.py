"""Settings of the localizer."""

from dataclasses import dataclass

from mapnav_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class LocalizerSettings(Settings):
    """How frames are matched to a map."""

    window: int = setting(10, "Views that the cone program fuses at once.", low=1, high=200)
    top_speed: float = setting(
        0.0,
        "Fastest that the robot moves. Derived: 2.5 times the teach drive's top speed.",
        unit="m/s",
        low=0.001,
        high=1000.0,
        derived=True,
    )
    sideways: float = setting(
        0.0,
        "Standard deviation across the taught line of a pose that is not measured. "
        "Derived: from how fast the view changes along the map.",
        unit="m",
        low=0.001,
        high=1000.0,
        derived=True,
    )
