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


@dataclass(frozen=True, kw_only=True)
class PlannerNodeSettings(Settings):
    """How the planner node offers its paths."""

    path_spacing: float = setting(
        0.05, "Farthest apart that a path's poses are.", unit="m", low=0.01, high=1e6
    )
    serve_compute_path_to_pose: bool = setting(
        False, "Serve that action of Nav2's. Leave it off beside Nav2's own planner."
    )
