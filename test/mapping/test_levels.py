"""Storeys and overpasses stay apart, and a drift in z splits nothing."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.io.map_file import decode_map, encode_map, save_map
from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose, travelled
from support import sites
from support.commands import mapnav, refusal
from support.tracks import drive_along, mapped, poses_through, way_between

CROSSING = poses_through((0, 0), (40, 0), (40, 20), (20, 20), (20, -20), step=0.5)
LAP = [(0, 0), (40, 0), (40, 25), (0, 25)]


def with_heights(drive, metres, heights, drift=0.0, noise=0.0):
    """Give a drive the `heights` at so many `metres` along it."""
    along = travelled(drive.poses)
    z = np.interp(along, metres, heights) + drift * along
    return replace(drive, heights=z + np.random.default_rng(0).normal(0, noise, len(z)))


def length_of(site):
    return site.edges.lengths[site.edges.driven].sum()


@pytest.mark.parametrize(
    ("metres", "heights", "options"),
    [
        ([25, 95], [0, 4], {}),
        ([25, 95], [103, 99], {"noise": 0.1}),
        ([25, 65], [0, 3], {"drift": -0.01}),
        ([50, 50.1], [0, 3], {}),
        ([30, 31.5, 34, 35.5, 38, 39.5], [0, 0.8, 0.8, 1.6, 1.6, 2.4], {}),
    ],
    ids=["overpass", "underpass", "against the drift", "lift", "stairs"],
)
def test_a_crossing_on_another_level_is_no_junction(metres, heights, options):
    site = mapped(with_heights(drive_along(CROSSING), metres, heights, **options), alpha=6)
    assert way_between(site, (0, 0), (20, -20)) == pytest.approx(120, abs=1)


@pytest.mark.parametrize(
    ("metres", "heights", "options"),
    [
        ([0], [0], {"drift": 0.02}),
        ([0], [50], {"drift": -0.019, "noise": 0.1}),
        ([25, 45, 60, 80], [0, 4, 4, 0], {"drift": 0.019}),
        ([21, 24, 99], [0, 1.6, 0], {}),
    ],
    ids=["drift", "noisy drift", "a hill and drift", "steeply up and gently down"],
)
def test_a_crossing_on_one_level_is_a_junction(metres, heights, options):
    site = mapped(with_heights(drive_along(CROSSING), metres, heights, **options), alpha=6)
    assert way_between(site, (0, 0), (20, -20)) == pytest.approx(40, abs=1)


def test_z_that_drifts_during_a_long_wait_is_no_lift():
    drive = drive_along(
        np.insert(CROSSING, 100, np.tile(CROSSING[100], (400, 1)), axis=0), rate=0.2
    )
    drive = replace(drive, heights=np.interp(np.arange(len(drive)), [100, 500], [0, 3]))
    assert way_between(mapped(drive, alpha=6), (0, 0), (20, -20)) == pytest.approx(40, abs=1)


def test_a_ramp_as_gentle_as_drift_is_warned_of_with_the_setting_that_parts_it(caplog):
    drive = with_heights(drive_along(CROSSING), [0], [0], drift=0.02)
    mapped(drive, alpha=6)
    assert "joined at (20.0, " in caplog.text and "differ by 1.6 m in z" in caplog.text
    assert "lower height_drift" in caplog.text
    site = mapped(drive, alpha=6, height_drift=0.0)
    assert way_between(site, (0, 0), (20, -20)) == pytest.approx(120, abs=1)


@pytest.mark.parametrize("close_loops", [False, True])
def test_storeys_that_look_the_same_each_get_landmarks_and_a_second_lap_none(close_loops):
    drive = sites.drive(sites.path(*LAP * 4, (0, 0)), sites.EXACT)
    lap = travelled(drive.poses)[-1] / 4
    ramps = [lap - 25, lap - 5, 2 * lap - 25, 2 * lap - 5]
    drive = with_heights(drive, ramps, [0, 3, 3, 6], drift=0.005)
    site = mapped(drive, alpha=6, close_loops=close_loops)
    assert length_of(site) == pytest.approx(3 * lap, abs=25)
    first_street = (np.abs(site.positions - (20, 0)) < (15, 1)).all(axis=1)
    assert set(np.rint(site.heights[first_street, 1])) == {0, 3, 6}
    assert np.abs(np.diff(site.heights[site.edges.ends, 1])).max() < 1.5
    assert site.quality.geo_max < 3


def test_an_extension_joins_the_level_that_it_is_on():
    lower = with_heights(drive_along(poses_through((0, 0), (40, 0))), [0], [0])
    ramp = poses_through((40, 0), (40, 20), (20, 20), (20, -20))
    base = decode_map(encode_map(mapped(lower, alpha=6)))
    site = mapped(with_heights(drive_along(ramp, start=1e4), [5, 45], [0, 4]), base=base)
    assert way_between(site, (0, 0), (20, -20)) == pytest.approx(120, abs=1)
    deck = drive_along(poses_through((20, -10), (30, -10), (30, 10)), start=2e4)
    site = mapped(with_heights(deck, [0], [4]), base=decode_map(encode_map(site)))
    assert way_between(site, (0, 0), (30, 10)) == pytest.approx(140, abs=1)


def test_a_drive_goes_on_from_the_drift_of_the_one_before():
    first = with_heights(drive_along(poses_through((0, 0), (200, 0), step=1)), [0], [0], 0.015)
    second = drive_along(poses_through((190, 0), (220, 0), (220, 9), (10, 9), (10, -9), step=1))
    site = mapped(first, with_heights(second, [0], [2.85], 0.015), alpha=6)
    assert way_between(site, (0, 0), (10, -9)) == pytest.approx(19, abs=1)


def test_closing_loops_gives_a_drive_the_z_of_the_map():
    street = with_heights(sites.drive(sites.path((0, 0), (80, 0)), sites.EXACT), [0], [7])
    onward = sites.drive(sites.path((30, 0), (120, 0)), sites.EXACT, origin=(5, 5, 2))
    onward = with_heights(onward, [60, 80], [-30, -26])
    site = mapped(onward, base=mapped(street, alpha=6), close_loops=True)
    assert length_of(site) == pytest.approx(120, abs=2)
    assert site.heights[[0, -1]] == pytest.approx(np.array([[7, 7], [11, 11]]), abs=0.1)


def test_a_map_without_heights_is_extended_at_any_height():
    base = mapped(CROSSING[:80], alpha=6)
    site = mapped(with_heights(drive_along(CROSSING[40:120]), [0], [250]), base=base)
    assert base.heights is None and np.isnan(site.heights[: len(base)]).all()
    assert length_of(site) == pytest.approx(59.5, abs=0.1)


def test_drives_whose_z_disagree_name_the_setting_that_joins_them(caplog):
    drives = [with_heights(drive_along(CROSSING[:80]), [0], [z]) for z in (0, 40)]
    mapped(*drives, alpha=6, parts=2)
    assert "switch use_height off" in caplog.text
    assert length_of(mapped(*drives, alpha=6, use_height=False)) == pytest.approx(39.5)


def test_a_point_under_a_deck_needs_its_height(tmp_path):
    site = mapped(with_heights(drive_along(CROSSING), [25, 95], [0, 4]), alpha=6)
    save_map(site, tmp_path / "site.mapnav")
    words = ["plan", tmp_path / "site.mapnav", "--start", 0, 0, "--goal", 20, 0]
    assert "at z = 0.0 and 4.0 m" in refusal(1, *words)
    for height, length in ((0, 20), (4, 100)):
        plan = json.loads(mapnav(*words, "--goal-height", height).out)
        assert plan["length"] == pytest.approx(length, abs=0.1)
    planner = Planner(site)
    assert planner.plan(Pose(20, 0), Pose(20, 0), 0, 4).length == pytest.approx(80, abs=0.1)
    # The road below is nearer in x and y.
    assert planner.plan(Pose(20.5, 0.1), Pose(20, -20), 4).length == pytest.approx(20.1, abs=0.1)
    # Away from the crossing, a height that is wrong or missing does no harm.
    assert planner.plan(Pose(19, 0), Pose(20, -9), None, 0).length == pytest.approx(90, abs=0.1)
