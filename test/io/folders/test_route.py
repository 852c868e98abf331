"""The drive that a route folder gives, for teaching and for repeating."""

import math

import numpy as np
import pytest

from mapnav_ros.errors import InputError
from mapnav_ros.io.detect import open_source
from support.recordings import frames_of
from support.route_folders import arc, route, write


def test_without_yaw_and_t_frames_face_along_the_track(tmp_path, caplog):
    frames = frames_of(route(tmp_path, "x,y", arc(turn=3.0)[:, 1:3]))
    assert [frame.pose.yaw for frame in frames] == pytest.approx(arc(turn=3.0)[:, 3], abs=0.04)
    assert [frame.stamp for frame in frames] == list(range(40))
    assert "--frame-rate" in caplog.text
    assert frames_of(tmp_path, frame_rate=10.0)[5].stamp == 0.5


def test_a_made_up_heading_survives_a_stop_and_a_dead_end(tmp_path):
    north = [0, 1, 2, 2.001, 1.999, 2, 3, 4, 3, 2]
    frames = frames_of(route(tmp_path, "x,y", [[0, y] for y in north]))
    assert [frame.pose.yaw for frame in frames] == [math.pi / 2] * 8 + [-math.pi / 2] * 2


def test_teaching_leaves_out_bad_rows_and_repeating_keeps_them(tmp_path, caplog):
    rows = arc()
    rows[5, 1], rows[10, 0], rows[15, 0], rows[20, 0], rows[25, 1] = math.nan, 9, 2, 1e6, 500
    taught = frames_of(route(tmp_path, "t,x,y,yaw", rows))
    assert [frame.stamp for frame in taught] == [
        t for t in range(40) if t not in (5, 10, 15, 20, 25)
    ]
    assert not any(frame.jumped for frame in taught)
    assert taught[-1].descriptor == pytest.approx(np.array([79, 80]) / math.hypot(79, 80))
    for words in (
        "1 frame(s) left out for no position",
        "3 frame(s) left out for a stamp",
        "neighbours",
    ):
        assert words in caplog.text
    repeated = frames_of(tmp_path, teaching=False)
    assert [frame.stamp for frame in repeated] == list(rows[:, 0])
    assert [row for row, frame in enumerate(repeated) if frame.pose is None] == [5]
    assert [row for row, frame in enumerate(repeated) if frame.jumped] == [15, 21, 25, 26]


@pytest.mark.parametrize("teaching", [True, False])
def test_a_reset_and_a_restarted_clock_are_jumps(tmp_path, teaching):
    rows = np.vstack([arc(), arc() + np.array([40, 0, 0, 0]), arc()])
    frames = frames_of(route(tmp_path, "t,x,y,yaw", rows), teaching)
    assert [row for row, frame in enumerate(frames) if frame.jumped] == [40, 80]


def test_odometry_is_optional_when_repeating(tmp_path):
    frames = frames_of(route(tmp_path, "t", [0.0, 0.5]), teaching=False)
    assert [(frame.stamp, frame.pose) for frame in frames] == [(0.0, None), (0.5, None)]


def test_the_real_routes_open_whole(routes):
    for table in routes.glob("*/*/frames.csv"):
        frames = frames_of(table.parent, teaching="teach" in table.parent.name)
        assert len(frames) == len(table.read_text().splitlines()) - 1
        assert all(frame.pose and not frame.jumped for frame in frames)


def test_what_is_no_drive_is_explained(tmp_path):
    (tmp_path / "site" / "teach").mkdir(parents=True)
    route(tmp_path / "site" / "teach", "t", [0])
    write(tmp_path, "notes", "notes.txt")
    for name, words in [
        ("nowhere", "does not exist"),
        ("notes.txt", "not a drive"),
        ("site", "teach does"),
    ]:
        with pytest.raises(InputError, match=words):
            open_source(tmp_path / name)


def test_a_clock_offset_gives_each_row_the_pose_at_its_true_time(tmp_path):
    folder = route(tmp_path, "t,x,y,yaw,z", [[t, 2 * t, 0, 0, t / 10] for t in range(5)])
    frames = list(open_source(folder, teaching=True).retimed(-1.5).frames())
    found = [(frame.stamp, frame.pose.x, frame.height) for frame in frames]
    assert np.array(found) == pytest.approx(np.outer([0.5, 1.5, 2.5], [1, 2, 0.1]))
