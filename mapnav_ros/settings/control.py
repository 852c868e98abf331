"""Settings of the follower."""

from dataclasses import dataclass

from mapnav_ros.settings.base import Settings, setting


def _positive(default: float, meaning: str, unit: str, high: float) -> float:
    return setting(default, meaning, unit=unit, low=0.01, high=high)


@dataclass(frozen=True, kw_only=True)
class FollowerSettings(Settings):
    """How the follower drives, and when it stops."""

    max_speed: float = _positive(0.5, "Fastest that it drives.", "m/s", 10.0)
    max_reverse_speed: float = _positive(
        0.3, "Fastest that it reverses, if below max_speed.", "m/s", 10.0
    )
    max_turn_rate: float = _positive(1.0, "Fastest that it turns.", "rad/s", 10.0)
    max_acceleration: float = _positive(
        1.0, "Limit along the path and in bends. A safety stop ignores it.", "m/s²", 20.0
    )
    max_turn_acceleration: float = _positive(
        2.0, "Limit on the change of the turn rate.", "rad/s²", 50.0
    )
    response_time: float = setting(
        0.15, "How long the base takes to follow a command.", unit="s", low=0.0, high=2.0
    )
    goal_tolerance: float = _positive(
        0.25, "Farthest from the goal that counts as arrived. It aims for the goal itself.", "m", 10
    )
    max_blind_distance: float = _positive(
        1.0, "Stop after driving this far with no measured pose.", "m", 100.0
    )
    max_deviation: float = _positive(1.0, "Stop when this far off the taught line.", "m", 10.0)
    pose_timeout: float = _positive(3.0, "Stop when the localizer is silent this long.", "s", 60.0)
    sensor_timeout: float = _positive(
        0.5, "Stop when odometry, the scan or the clock is silent this long.", "s", 60.0
    )
    patience: float = _positive(
        60.0, "Fail after standing this long without getting any further.", "s", 1e6
    )
    robot_radius: float = _positive(
        0.25, "Radius of the circle about the base that the scan keeps clear.", "m", 10.0
    )
    obstacle_margin: float = setting(
        0.3, "Gap to leave ahead of that circle after braking.", unit="m", low=0.0, high=10.0
    )
    require_scan: bool = setting(False, "Do not drive before the first scan has come.")


@dataclass(frozen=True, kw_only=True)
class FollowerNodeSettings(Settings):
    """How the follower fits in with the robot's other nodes."""

    enable_stamped_cmd_vel: bool = setting(False, "Publish cmd_vel as TwistStamped, not Twist.")
    autostart: bool = setting(True, "Activate at the start. Off: wait for a lifecycle manager.")
