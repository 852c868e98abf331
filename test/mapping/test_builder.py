"""Drives of every shape."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from mapnav_ros.errors import MappingError
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.mapping.selection.quality import nearest_distances
from mapnav_ros.quantization import dequantize, quantize
from support.tracks import (
    drive_along,
    mapped,
    parts_of,
    poses_through,
    views_at,
    wander,
    way_between,
)

LINE = poses_through((0, 0), (30, 0))
SQUARE = [(0, 0), (12, 0), (12, 12), (0, 12)]


@pytest.mark.parametrize("method", ["flow", "threshold", "uniform"])
@pytest.mark.parametrize("frames", [1, 50])
def test_a_robot_that_never_moved_gives_one_landmark(frames, method, caplog):
    built = mapped(np.tile([3.0, 4.0, 1.0], (frames, 1)), method=method, use_flow=True)
    assert built.poses.tolist() == [[3, 4, 1]]
    assert np.linalg.norm(dequantize(built.views.descriptors)) == pytest.approx(1)
    assert "single landmark" in caplog.text


@pytest.mark.parametrize("method", ["flow", "uniform"])
def test_two_frames_give_one_edge(method):
    assert mapped(LINE[[0, 8]], method=method, use_flow=True).edges.lengths.tolist() == [2]


@pytest.mark.parametrize("jitter", [0.0, 0.01, 0.04])
def test_standing_still_adds_no_arcs_and_no_landmarks(jitter):
    still = LINE[60] + np.random.default_rng(0).uniform(-jitter, jitter, (3000, 3))
    moving, stopped = (
        mapped(poses, alpha=6, landmarks=16, use_flow=True)
        for poses in (LINE, np.insert(LINE, 60, still, axis=0))
    )
    assert stopped.flow.arcs <= 1.05 * moving.flow.arcs
    assert stopped.edges.lengths.sum() == pytest.approx(30, abs=0.2)
    assert stopped.edges.lengths.min() > 1


def test_a_turn_on_the_spot_gets_views_of_its_own():
    spin = np.column_stack([np.full(60, 10.0), np.zeros(60), np.linspace(0, np.pi, 60)])
    poses = np.vstack([poses_through((0, 0), (10, 0))[:-1], spin, poses_through((10, 0), (5, 0))])
    built = mapped(poses, alpha=6, landmarks=16, use_flow=True)
    assert np.abs(built.poses[:, 2] - np.pi / 2).min() < np.pi / 4


def test_a_drive_that_only_turns_is_mapped():
    built = mapped(np.outer(np.linspace(0, 6, 100), [0, 0, 1]), landmarks=6, use_flow=True)
    assert np.diff(built.poses[:, 2]) == pytest.approx(1.2, abs=0.4)


def test_a_loop_that_ends_where_it_began_is_closed():
    built = mapped(poses_through(*SQUARE, (0, 0)), alpha=4, use_flow=True)
    assert way_between(built, (0, 0), (0, 6)) < 8


def test_laps_add_views_and_no_landmarks():
    one, many = (mapped(poses_through(*SQUARE * laps, (0, 0)), alpha=4) for laps in (1, 8))
    assert abs(len(many) - len(one)) <= 1
    assert many.edges.driven.all() and len(many.edges) == len(many)  # one ring to follow
    assert set(np.bincount(many.views.landmarks)) == {3}
    seen = dequantize(many.views.descriptors)
    assert (np.sum(seen * seen[many.views.landmarks], axis=1) > 0.9).all()


def test_out_and_back_has_landmarks_facing_both_ways_and_links_between_them():
    built = mapped(poses_through((0, 0), (30, 0), (0, 0)), alpha=6, landmarks=30, use_flow=True)
    for facing in (1, -1):
        along = np.sort(built.positions[np.cos(built.poses[:, 2]) * facing > 0, 0])
        assert np.diff([0, *along, 30]).max() <= 3
    assert parts_of(built, built.edges.driven) == 1
    assert way_between(built, built.positions[5], built.positions[-6]) < 6


def test_the_tip_of_a_dead_end_is_reached_and_can_be_passed_by():
    built = mapped(poses_through((0, 0), (10, 0), (10, 8), (10, 0), (20, 0)), alpha=6, landmarks=12)
    assert cdist([(10, 8)], built.positions).min() <= 0.5
    assert way_between(built, (0, 0), (20, 0)) == pytest.approx(20, abs=0.7)


@pytest.mark.parametrize("step", [0.25, 2.3])
def test_a_drive_that_crosses_itself_gets_a_junction(step):
    poses = poses_through((0, 0), (20, 0), (20, 10), (10, 10), (10, -10), step=step)
    built = mapped(poses, alpha=6)
    assert way_between(built, (0, 0), (10, -10)) == pytest.approx(20, abs=2 * step)
    assert (~built.edges.driven).sum() == 1


@pytest.mark.parametrize("back", [(0, 0.6), (20, 0.6)], ids=["opposite", "same way"])
def test_corridors_a_thin_wall_apart_stay_apart_without_a_floor_plan(back):
    built = mapped(
        poses_through((0, 0), (20, 0)), poses_through((20 - back[0], 0.6), back), alpha=6, parts=2
    )
    assert built.edges.lengths.sum() == pytest.approx(40)


def test_path_width_says_how_near_passes_must_come():
    built = mapped(LINE, LINE + np.array([0, 0.6, 0]), alpha=6, path_width=1)
    assert built.edges.lengths.sum() == pytest.approx(30)


def test_curves_follow_the_drive_round_a_bend():
    turn = np.linspace(0, np.pi, 200)
    built = mapped(
        np.column_stack([5 * np.sin(turn), -5 * np.cos(turn), turn]), alpha=8, landmarks=4
    )
    curves = built.edges.curves
    assert np.linalg.norm((curves[1:, :2] + curves[:-1, :2]) / 2, axis=1).min() > 4.98
    assert built.edges.lengths.sum() == pytest.approx(5 * np.pi, rel=0.01)
    assert len(curves) < 80


def test_edges_are_seen_the_way_that_the_camera_faced():
    assert (mapped(LINE).edges.seen == [True, False]).all()
    assert (mapped(LINE[::-1]).edges.seen == [False, True]).all()  # driven in reverse


def test_no_edge_crosses_a_jump(caplog):
    built = mapped(drive_along(LINE, jumps=[60]), alpha=6, parts=2, use_flow=True)
    after = built.stamps[built.edges.ends] >= 15
    assert (after[:, 0] == after[:, 1]).all()
    assert "2 parts" in caplog.text


def test_odometry_that_resets_is_not_taken_for_a_second_lap_and_is_named(caplog):
    views = views_at(poses_through((0, 0), (60.25, 0)))
    drive = drive_along(np.vstack([LINE, LINE]), jumps=[len(LINE)], descriptors=views)
    built = mapped(drive, alpha=6, parts=2)
    assert len(built.views.descriptors) == len(built)
    assert "drive jumps by 30.00 m and +0.2 s at t = 30.00 s, 30.0 s in" in caplog.text


def test_a_recording_that_starts_over_is_a_second_lap():
    built = mapped(drive_along(np.vstack([LINE, LINE]), jumps=[len(LINE)]), alpha=6)
    assert len(built.views.descriptors) == 2 * len(built)


@pytest.mark.parametrize("alpha", [0, 6])
def test_no_edge_spans_a_gap_in_the_frames(alpha, caplog):
    built = mapped(np.vstack([LINE[::8], LINE[::8] + np.array([80, 0, 0])]), alpha=alpha, parts=2)
    assert "frames are more than alpha" in caplog.text
    assert built.top_speed == pytest.approx(8)


def test_an_alpha_below_the_frames_spacing_is_refused():
    with pytest.raises(MappingError, match="raise alpha"):
        mapped(LINE, alpha=0.1)


@pytest.mark.parametrize(
    ("length", "speed", "rate", "spacing"),
    [(20, 0.3, 10, 0.9), (200, 1, 1, 3), (2000, 10, 10, 4), (2000, 10, 1, 10)],
)
def test_an_office_and_a_road_both_map_with_nothing_set(length, speed, rate, spacing):
    poses = poses_through((0, 0), (length, 0), step=speed / rate)
    built = mapped(drive_along(poses, rate=rate, descriptors=views_at(poses, size=2 * spacing)))
    assert built.edges.lengths.mean() == pytest.approx(spacing, rel=0.05)
    assert built.alpha == pytest.approx(3 * spacing)
    assert built.top_speed == pytest.approx(speed, rel=0.01)


def test_views_that_change_fast_get_more_landmarks_with_nothing_set():
    poses = poses_through((0, 0), (200, 0))
    built = mapped(drive_along(poses, descriptors=views_at(poses, 256, size=0.8)))
    views = dequantize(built.views.descriptors)
    assert np.sum(views[1:] * views[:-1], axis=1).mean() == pytest.approx(0.25, abs=0.08)


def test_utm_coordinates_give_the_same_map():
    near = drive_along(poses_through((0, 0), (20, 0), (20, 10), (10, 10), (10, -10)))
    offset = np.array([620_056.68, 5_735_980.4, 0])
    far = replace(near, poses=near.poses + offset)
    first, second = (mapped(drive, alpha=6, use_flow=True) for drive in (near, far))
    assert second.poses - offset == pytest.approx(first.poses, abs=1e-6)
    assert np.array_equal(first.edges.ends, second.edges.ends)


@pytest.mark.parametrize("seed", range(20, 32))
def test_any_drive_is_covered_and_no_curve_leaves_its_ground(seed):
    poses = wander(seed)
    edges = mapped(poses, alpha=4).edges
    curves = [edges.curve(edge)[:, :2] for edge in range(len(edges))]
    points = np.vstack([np.linspace(c[:-1], c[1:], 20).reshape(-1, 2) for c in curves])
    assert KDTree(points).query(poses[:, :2])[0].max() < 0.8
    assert np.abs(points - 6 * np.rint(points / 6)).min(axis=1).max() < 0.8


def test_quality_measures_to_the_landmark_nearest_on_the_ground():
    drive = drive_along(np.outer(30 * np.linspace(0, 1, 100) ** 1.5, [1, 0, 0]))
    built = mapped(drive, alpha=6)
    apart = cdist(drive.positions, built.positions)
    shown = drive.descriptors[np.searchsorted(drive.stamps, built.stamps)][apart.argmin(axis=1)]
    geo, feat = apart.min(axis=1), np.linalg.norm(drive.descriptors - shown, axis=1)
    assert np.allclose(nearest_distances(drive, built), [geo, feat], atol=1e-6)
    expected = (geo.mean(), geo.max(), feat.mean(), np.percentile(feat, 95), feat.max())
    assert astuple(built.quality) == pytest.approx(expected)


def test_each_landmark_keeps_its_frames_picture_and_view():
    drive = replace(drive_along(LINE), pictures=[b"%d" % frame for frame in range(len(LINE))])
    built = mapped(drive)
    frames = list(map(int, built.pictures))
    assert np.array_equal(built.poses, LINE[frames])
    assert np.array_equal(
        built.views.descriptors, quantize(drive.descriptors[frames], built.views.mean)
    )
    assert astuple(built.drives[0]) == ("drive", len(LINE), 30)


def test_unusable_drives_are_refused_by_name():
    good, unposed = drive_along(LINE, "good"), LINE.copy()
    unposed[7, 0] = np.nan
    for drives, reason in (
        ([], "no drive"),
        ([good, drive_along(LINE[:0], "empty")], "empty has no usable frame"),
        ([replace(good, poses=unposed)], "frame 7 of good"),
        ([replace(good, descriptors=views_at(unposed))], "frame 7 of good"),
        (
            [good, drive_along(LINE, "thin", descriptors=views_at(LINE, 8))],
            "64 in good and 8 in thin",
        ),
    ):
        with pytest.raises(MappingError, match=reason):
            build_map(drives)
