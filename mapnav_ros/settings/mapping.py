"""Settings of map building."""

from dataclasses import dataclass

from mapnav_ros.settings.base import Settings, setting

HEIGHT_DRIFT = 0.02  # a pitch that is off by about one degree


@dataclass(frozen=True, kw_only=True)
class MapSettings(Settings):
    """How landmarks are chosen and joined."""

    landmarks: int = setting(
        0,
        "Most landmarks in the map. Derived: one for every 3 s of driving, 0.25 to 4 m apart, "
        "and more where the view changes sooner.",
        low=1,
        high=10_000_000,
        derived=True,
    )
    alpha: float = setting(
        0.0,
        "Longest edge between landmarks. Derived: three times the landmarks' spacing, or more if "
        "there are few.",
        unit="m",
        low=0.001,
        high=100_000.0,
        derived=True,
    )
    method: str = setting(
        "flow",
        "How landmarks are chosen. flow: by rounding the flow. threshold: by the paper's "
        "threshold on it. uniform: evenly.",
        choices=("flow", "threshold", "uniform"),
    )
    close_loops: bool = setting(False, "Correct odometry's drift where a place is seen again.")
    path_width: float = setting(
        0.0,
        "Passes closer than this are joined as one path. Derived: from 0.35 m at walking pace to "
        "1.5 m on a road, and at most a quarter of alpha.",
        unit="m",
        low=0.001,
        high=100.0,
        derived=True,
    )
    use_height: bool = setting(True, "Keep storeys and overpasses apart by the z of the poses.")
    height_drift: float = setting(
        HEIGHT_DRIFT,
        "A slope in z below this is taken for drift, and a steeper one for a ramp.",
        low=0.0,
        high=1.0,
    )
    max_views: int = setting(
        8,
        "Most descriptors kept for one landmark. Near duplicates are dropped first.",
        low=1,
        high=1000,
    )
    use_flow: bool = setting(
        True, "Let the flow guide the rounding. Without it no flow program is solved."
    )
    total_flow: float = setting(
        0.1,
        "Flow along each branch, and around each anchor. An arc as long as alpha can carry 12.",
        low=0.001,
        high=1000.0,
    )
    use_anchors: bool = setting(True, "Demand flow around every anchor, which spreads it evenly.")
    use_sensitivity: bool = setting(
        True, "Raise an arc's cost as it fills, which spreads the flow over more views."
    )
    anchor_radius: float = setting(
        0.0,
        "Radius of the neighbourhood around an anchor. Derived: a third of alpha.",
        unit="m",
        low=0.001,
        high=100_000.0,
        derived=True,
    )
    anchor_reward: float = setting(
        0.0,
        "Reward for flow around an anchor, where an arc costs about 1. 0: that flow is fixed "
        "instead.",
        low=0.0,
        high=100.0,
    )
    flow_solver: str = setting(
        "clarabel",
        "The solver. clarabel takes the cone program, and the other two its quadratic form.",
        choices=("clarabel", "clarabel-qp", "osqp"),
    )
