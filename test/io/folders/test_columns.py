"""The units of a table: those it names are converted, and those it hides are refused."""

import math

import numpy as np
import pytest

from mapnav_ros.errors import InputError
from support.recordings import frames_of
from support.route_folders import arc, route


def test_named_units_are_converted(tmp_path):
    frame = frames_of(route(tmp_path, "t (ms),x [mm],y_cm,Yaw (deg)", [[1500, 250, 30, 90]]))[0]
    assert (frame.stamp, *frame.pose) == pytest.approx((1.5, 0.25, 0.3, math.pi / 2))


@pytest.mark.parametrize("turn", [4.0, -1.0, 0.1])
@pytest.mark.parametrize("teaching", [True, False])
def test_yaw_in_degrees_is_named(tmp_path, turn, teaching):
    rows = arc(turn=turn) * [1, 1, 1, 180 / math.pi]
    with pytest.raises(InputError, match=r"line 41: yaw .* degrees"):
        frames_of(route(tmp_path, "t,x,y,yaw", rows), teaching)
    assert len(frames_of(tmp_path, teaching=False, odometry=False)) == 40


@pytest.mark.parametrize(("turn", "offset"), [(15.0, 0.0), (3.0, math.pi / 2), (3.0, math.pi)])
def test_radians_may_be_unwrapped_sideways_or_backwards(tmp_path, turn, offset):
    frames = frames_of(route(tmp_path, "t,x,y,yaw", arc(turn=turn) + np.array([0, 0, 0, offset])))
    assert frames[-1].pose.yaw == pytest.approx(math.remainder(turn + offset, math.tau))


def test_a_route_that_mostly_heads_along_x_is_not_taken_for_degrees(tmp_path):
    east = [(i, i, 0, 0) for i in range(60)]
    north = [(60 + i, 59, i + 1, math.pi / 2) for i in range(40)]
    frames = frames_of(route(tmp_path, "t,x,y,yaw", np.array(east + north)))
    assert frames[-1].pose.yaw == pytest.approx(math.pi / 2)


def timed(poses, rate=1.0):
    return np.column_stack([np.arange(len(poses)) / rate, poses])


STRAIGHT = np.arange(30.0)[:, None] * [1, 0, 0]
SPIN = np.linspace(0, 4 * math.pi, 30)[:, None] * [0, 0, 1]
NOISE = np.random.default_rng(0).normal(0, 1e-3, (30, 3))
UNWRAPPED = {
    "two turns on the spot": SPIN,
    "the same, with noise": SPIN + NOISE,
    "a straight, then turns": np.vstack([STRAIGHT, STRAIGHT[-1] + SPIN]),
    "a straight after turns": STRAIGHT + SPIN[-1] + 20 * NOISE,
}


@pytest.mark.parametrize("drive", UNWRAPPED)
def test_the_unit_of_yaw_is_told_where_the_course_never_changes(tmp_path, drive):
    poses = UNWRAPPED[drive]
    frames = frames_of(route(tmp_path, "t,x,y,yaw", timed(poses)))
    assert frames[-1].pose.yaw == pytest.approx(math.remainder(poses[-1, 2], math.tau), abs=1e-9)
    with pytest.raises(InputError, match="degrees"):
        frames_of(route(tmp_path, "t,x,y,yaw", timed(poses * [1, 1, 180 / math.pi])))


@pytest.mark.parametrize("degrees", [10, -15, 30, 45, 90, 180])
@pytest.mark.parametrize("speed", [0, 1])
def test_a_constant_yaw_in_degrees_is_named(tmp_path, degrees, speed):
    course = math.radians(degrees)
    poses = speed * STRAIGHT[:, :1] * [math.cos(course), math.sin(course), 0] + [0, 0, degrees]
    with pytest.raises(InputError, match="degrees"):
        frames_of(route(tmp_path, "t,x,y,yaw", timed(poses)))


@pytest.mark.parametrize(
    ("poses", "start", "rate"),
    [(NOISE, (12, 7, 0), 1), (STRAIGHT / 1000, (12, 7, 0), 30), (STRAIGHT / 1000, (1, 2, 0), 1)],
    ids=["at rest", "too fast for degrees", "near the origin"],
)
@pytest.mark.parametrize("teaching", [True, False])
def test_millimetres_are_not_taken_for_degrees(tmp_path, poses, start, rate, teaching):
    frames = frames_of(route(tmp_path, "t,x,y,yaw", timed(poses + start, rate)), teaching)
    assert np.array([frame.pose for frame in frames]) == pytest.approx(poses + start)


@pytest.mark.parametrize("header", ["t,x,y,yaw", "t,Lat,Lon,yaw"])
def test_latitude_and_longitude_are_named(tmp_path, header, caplog):
    route(tmp_path, header, arc() * [1, 1e-5, 1e-5, 1] + [0, 51.76, -1.26, 0])
    with pytest.raises(InputError, match="latitude and longitude"):
        frames_of(tmp_path)
    assert {frame.pose for frame in frames_of(tmp_path, teaching=False)} == {None}
    assert "latitude and longitude" in caplog.text
