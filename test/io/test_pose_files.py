import csv
import math

import numpy as np
import pytest

from mapnav_ros.estimate import Estimate, State
from mapnav_ros.io.pose_files import format_csv, format_tum
from mapnav_ros.pose import Pose

SPREAD = np.array([[4, -0.5, 0], [-0.5, 1e-7, 0], [0, 0, 0.25]], np.float32)
ROWS = [
    (np.float64(1700000000.123456), Estimate(Pose(1, 2, 3), SPREAD, State.SEARCHING, 0, 0.25)),
    (
        1700000001.5,
        Estimate(Pose(620123.456, -5735123.789, -2), SPREAD, State.TRACKING, 7, 1.0, True, 42),
    ),
    (1700000002.0, Estimate(Pose(0, 0, 0), SPREAD, State.LOST, 7, 0.0)),
]


def test_csv_keeps_microseconds_and_utm_millimetres():
    first, second, third = csv.DictReader(format_csv(ROWS).splitlines())
    assert list(first)[:5] == ["t", "x", "y", "yaw", "state"]
    assert (first["t"], first["state"], third["state"]) == (
        "1700000000.123456",
        "searching",
        "lost",
    )
    assert second.pop("state") == "tracking"
    assert {name: float(text) for name, text in second.items()} == {
        **{"t": 1700000001.5, "x": 620123.456, "y": -5735123.789, "yaw": -2, "confidence": 1},
        **{"landmark": 7, "var_x": 4, "cov_xy": -0.5, "var_y": 1e-7, "var_yaw": 0.25},
        **{"measured": 1, "inliers": 42},
    }


def test_tum_holds_only_the_fixes():
    (line,) = np.loadtxt(format_tum(ROWS).splitlines(), ndmin=2)
    assert line[:6].tolist() == [1700000001.5, 620123.456, -5735123.789, 0, 0, 0]
    assert line[6:] == pytest.approx([math.sin(-1), math.cos(-1)])
