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
        "Longest edge between landmarks. Derived: three times their derived spacing, or more if "
        "the budget needs it.",
        unit="m",
        low=0.001,
        high=100_000.0,
        derived=True,
    )
    method: str = setting(
        "flow",
        "How landmarks are chosen: by rounding the flow so that every rule holds, by the paper's "
        "threshold on the flow, or evenly.",
        choices=("flow", "threshold", "uniform"),
    )
    close_loops: bool = setting(
        False, "Treat the poses as drifting odometry, and correct them where a place is seen again."
    )
    path_width: float = setting(
        0.0,
        "Passes closer than this share their ground, and are joined. Derived: 0.35 m at walking "
        "pace, up to 1.5 m on a road. Never more than a quarter of alpha.",
        unit="m",
        low=0.001,
        high=100.0,
        derived=True,
    )
    use_height: bool = setting(True, "Keep storeys and overpasses apart by the z of the poses.")
    height_drift: float = setting(
        HEIGHT_DRIFT,
        "Steepest slope in z, in metres a metre, that is taken for drift and not for a ramp.",
        low=0.0,
        high=1.0,
    )
    max_views: int = setting(
        8,
        "Most views of one landmark. Beyond it, the one most like another is dropped.",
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
        "Above zero, maximize the flow around the anchors instead of fixing it, with this reward "
        "for each anchor. An arc costs about 1.",
        low=0.0,
        high=100.0,
    )
    flow_solver: str = setting(
        "clarabel",
        "The cone program on Clarabel, or its QP form on Clarabel or on OSQP.",
        choices=("clarabel", "clarabel-qp", "osqp"),
    )
