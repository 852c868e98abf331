"""Settings of the planner."""

from dataclasses import dataclass

from mapnav_ros.settings.base import Settings, setting


@dataclass(frozen=True, kw_only=True)
class PlannerSettings(Settings):
    """How a path is chosen."""

    max_offset: float = setting(
        0.0,
        "Farthest that a start or goal may lie from the taught route. Derived: twice alpha.",
        unit="m",
        low=0.001,
        high=1e6,
        derived=True,
    )
    against_cost: float = setting(
        3.0,
        "Factor on distance travelled against the taught direction. 1: take the shortest path.",
        low=1.0,
        high=1e6,
    )
    refuse_against: bool = setting(False, "Refuse a path that runs against the taught direction.")
