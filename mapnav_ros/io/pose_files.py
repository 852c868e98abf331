"""The text of a localized drive: our own CSV, or the TUM trajectory format that evo reads."""

import math
from collections.abc import Iterable

from mapnav_ros.estimate import Estimate, State

Rows = Iterable[tuple[float, Estimate]]

CSV_HEADER = "t,x,y,yaw,state,confidence,landmark,var_x,cov_xy,var_y,var_yaw,measured,inliers\n"
TUM_HEADER = "# mapnav fixes: timestamp tx ty tz qx qy qz qw\n"
# How the files written here begin, by any release.
SIGNATURES = (CSV_HEADER.partition(",measured")[0].encode(), TUM_HEADER.encode())


def format_csv(rows: Rows) -> str:
    """Return one line a frame, whatever its state."""
    return CSV_HEADER + "".join(_csv_line(stamp, estimate) for stamp, estimate in rows)


def format_tum(rows: Rows) -> str:
    """Return one line a fix. The format has no state, so a guess would pass for a fix."""
    return TUM_HEADER + "".join(
        _tum_line(stamp, estimate) for stamp, estimate in rows if estimate.state is State.TRACKING
    )


def _csv_line(stamp: float, estimate: Estimate) -> str:
    x, y, yaw = estimate.pose
    spread = (estimate.covariance[entry] for entry in ((0, 0), (0, 1), (1, 1), (2, 2)))
    return (
        f"{float(stamp)},{x:.4f},{y:.4f},{yaw:.5f},{estimate.state.value},"
        f"{estimate.confidence:.4f},{estimate.landmark},{','.join(f'{v:.6g}' for v in spread)},"
        f"{estimate.measured:d},{estimate.inliers}\n"
    )


def _tum_line(stamp: float, estimate: Estimate) -> str:
    x, y, yaw = estimate.pose
    return f"{float(stamp)} {x:.4f} {y:.4f} 0 0 0 {math.sin(yaw / 2):.8f} {math.cos(yaw / 2):.8f}\n"
