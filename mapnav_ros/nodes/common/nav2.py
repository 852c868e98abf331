"""Nav2's actions, whose package is optional and whose fields and codes differ by distro."""

from typing import Any

from builtin_interfaces.msg import Duration

from mapnav_ros.control.command import InvalidPathError, PatienceError
from mapnav_ros.errors import InputError, MapnavError, PlanningError
from mapnav_ros.planning.planner import OffMapError

try:
    from nav2_msgs import action as actions
except ImportError:
    actions = None

# The names of the codes that suit each kind of error, the best first.
CODE_NAMES = {
    InvalidPathError: ["INVALID_PATH"],
    PatienceError: ["PATIENCE_EXCEEDED"],
    PlanningError: ["NO_VALID_PATH", "INVALID_PATH"],
    InputError: ["TF_ERROR"],
}


def result_of(action: Any, error: MapnavError | None) -> Any:
    """Return an action's result, with the error's code and text if it has fields for them."""
    result = action.Result()
    if error is not None and hasattr(result, "error_code"):
        result.error_code = _code_of(action, error)
    if error is not None and hasattr(result, "error_msg"):
        result.error_msg = str(error)
    return result


def duration_message(seconds: float) -> Duration:
    """Return a duration as a message."""
    whole, rest = divmod(round(seconds * 1e9), 10**9)
    return Duration(sec=whole, nanosec=rest)


def _code_of(action: Any, error: MapnavError) -> int:
    """As in Nav2, a navigation reports the codes of the planner and the controller."""
    names = [f"{error.role.upper()}_OUTSIDE_MAP"] if isinstance(error, OffMapError) else []
    names += next((found for kind, found in CODE_NAMES.items() if isinstance(error, kind)), [])
    servers = [actions.FollowPath, actions.ComputePathToPose]
    results = [one.Result for one in ([action] if action in servers else [action, *servers])]
    codes = (getattr(result, name, 0) for name in [*names, "UNKNOWN"] for result in results)
    return next(filter(None, codes), 0)
