"""From images to maps and plans, with the default model: real drives, and the simulated town."""

from functools import cache

import numpy as np
import pytest

from mapnav_ros.geometry import between
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.map_file import load_map
from mapnav_ros.io.truth import read_truth
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.mapping.loop_closure.closing import close_loops
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose, wrap
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.settings.planning import PlannerSettings
from mapnav_ros.sim.drives import repeat_run, teach_run
from support.commands import info, mapnav, write_route
from support.sites import EXACT, drive, error, part, path, shape_error
from support.town import day_and_dusk, lookalike_streets

CLOSING = MapSettings(close_loops=True)


@cache
def described(*folders):
    sources = [open_source(folder, teaching=True) for folder in folders]
    return describe_sources(sources, FeatureSettings(), RuntimeSettings())[0]


def plan_length(built, start, goal):
    return Planner(built, PlannerSettings()).plan(Pose(*start), Pose(*goal)).length


@pytest.fixture
def kitti(routes):
    (driven,) = described(routes / "kitti/teach_drift")
    return driven, read_truth(routes / "kitti/teach_drift", driven.stamps).poses


@pytest.fixture
def gardens(routes):
    return described(*(routes / "gardens" / name for name in ("teach", "night")))


def test_kitti_is_straightened_and_a_plan_takes_the_closed_junction(kitti):
    driven, truth = kitti
    built = build_map([driven], MapSettings(landmarks=300, alpha=12, close_loops=True))
    true_poses = truth[np.searchsorted(driven.stamps, built.stamps)]
    assert shape_error(driven.poses, truth) > 7.8
    assert shape_error(built.poses, true_poses) <= 4
    assert len(built.closures) == 1
    # From the first frame to the last is 1,260 m as driven, and 200 m through the junction.
    assert 180 < plan_length(built, built.poses[0], built.poses[-1]) < 230
    true_gaps = np.hypot(*np.diff(true_poses[built.edges.ends], axis=1)[:, 0, :2].T)
    assert (true_gaps - built.edges.lengths).max() < 3


def test_the_two_passes_of_kitti_agree_with_keypoints(routes, kitti):
    driven, truth = kitti
    table = np.genfromtxt(routes / "kitti/revisit/truth_relative.csv", delimiter=",", names=True)
    found = close_loops([driven])
    _, earlier, _, later = found.matches.T
    rows = table[later - len(driven)]
    expected = between(truth[earlier], np.column_stack([rows["x"], rows["y"], rows["yaw"]]))
    errors = between(found.drives[0].poses[earlier], found.drives[0].poses[later]) - expected
    errors = errors[rows["on_map"] > 0]
    assert len(errors) > 50
    assert np.median(np.hypot(errors[:, 0], errors[:, 1])) < 0.06
    assert np.degrees(np.median(np.abs(wrap(errors[:, 2])))) < 0.2


def test_kitti_in_two_drives_or_as_an_extension(kitti):
    driven, truth = kitti
    first, second = part(driven, slice(1400)), part(driven, slice(1450, None), origin=(9, 9, 2))
    base = build_map([first], MapSettings(landmarks=250, alpha=12, method="uniform"))
    for found in (close_loops([first, second]), close_loops([second], base)):
        ((before, earlier, _, later),) = found.closures
        frame = earlier if before == 0 else np.searchsorted(first.stamps, base.stamps[earlier])
        assert np.hypot(*(truth[frame] - truth[1450 + later])[:2]) < 3


def test_real_drives_without_a_revisit_get_no_closure(routes, kitti, gardens):
    railway = described(*(routes / "nordland" / name for name in ("teach", "mild_uneven", "hard")))
    halves = [part(gardens[0], slice(90)), part(gardens[1], slice(110, None))]
    streets = [part(kitti[0], slice(start, start + 350)) for start in (0, 400, 800)]
    for driven in (*gardens, *railway, part(kitti[0], slice(1500))):
        assert len(close_loops([driven]).closures) == 0, driven.name
    assert close_loops(halves).unaligned == (1,)
    assert close_loops(streets).unaligned == (1, 2)


def test_another_season_is_aligned(routes):
    teach, mild = described(routes / "nordland/teach", routes / "nordland/mild")
    found = close_loops([teach, mild])
    assert error(found.drives[0].poses, teach.poses) < 0.1
    assert error(found.drives[1].poses, teach.poses) < 1


def test_the_night_adds_a_view_to_each_landmark_of_the_day(gardens):
    day, night = gardens
    assert error(close_loops([day, night]).drives[1].poses, day.poses) < 0.5
    built = build_map([day, night], MapSettings(landmarks=67, alpha=6, close_loops=True))
    assert len(built.edges) == len(built) - 1
    assert (np.bincount(built.views.landmarks) == 2).mean() > 0.95


def test_the_night_extends_half_a_map_of_the_day(gardens):
    day, night = gardens
    base = build_map([part(day, slice(100))], MapSettings(landmarks=34, alpha=6))
    built = build_map([night], CLOSING, base=base)
    assert np.array_equal(built.poses[: len(base)], base.poses)
    assert np.hypot(*(built.poses[-1] - day.poses[-1])[:2]) < 4
    assert plan_length(built, built.poses[0], built.poses[-1]) == pytest.approx(199, abs=5)


def test_the_town_closes_both_its_loops_and_takes_in_the_dusk(once):
    runs = teach_run(), repeat_run()
    _, (day, dusk) = once(day_and_dusk)
    built = build_map([day], CLOSING)
    assert len(built.closures) == 2
    assert error(built.poses, runs[0].truth[np.searchsorted(day.stamps, built.stamps)]) < 0.25
    assert plan_length(built, (0, 8), (15, 8)) < 32
    assert error(close_loops([dusk], built).drives[0].poses, runs[1].truth) < 0.7


def test_look_alike_streets_are_not_closed_in_one_drive_or_two(once):
    _, (teach, _) = once(lookalike_streets)
    built = build_map([teach], CLOSING)
    assert len(built.closures) == 0
    assert plan_length(built, (20, 10), (20, 30)) > 90
    halves = [part(teach, slice(170)), part(teach, slice(170, None), origin=(0, 0, 0))]
    assert close_loops(halves).unaligned == (1,)


def test_passes_that_drift_merely_brings_together_are_not_joined():
    truth = path((0, 0), (60, 0), (60, 30), (0, 30), (0, 12), (45, 12))
    drifted = path((0, 0), (60, 0), (60, 30), (0, 30), (0, 0), (33, 0))[: len(truth)]
    built = build_map([drive(drifted, EXACT, looks_like=truth[: len(drifted)])], CLOSING)
    assert len(built.closures) == 0
    assert len(built.edges) == len(built) - 1


def test_the_command_aligns_extends_and_names_the_drive_that_it_leaves_out(tmp_path):
    street, branch = path((0, 0), (60, 0), (60, 40)), path((20, 0), (100, 0))
    drives = {
        "street": drive(street, EXACT),
        "branch": drive(branch, origin=(7, 7, 2)),
        "stranger": drive(branch, site=1),
    }
    for name, driven in drives.items():
        write_route(tmp_path / name, driven.poses, driven.descriptors)
    whole, old, new = (tmp_path / f"{name}.mapnav" for name in ("whole", "old", "new"))

    warnings = mapnav(
        "map", *(tmp_path / name for name in drives), "--close-loops", "-o", whole
    ).err
    mapnav("map", tmp_path / "street", "-o", old)
    mapnav("map", "--extend", old, tmp_path / "branch", "--close-loops", "-o", new)

    assert "stranger: no overlap" in warnings
    kept = info(old)["landmarks"]
    assert info(new)["landmarks"][: len(kept)] == kept
    for saved in (whole, new):
        assert len(info(saved)["closures"]) == 1
        assert plan_length(load_map(saved), (60, 40), (100, 0)) == pytest.approx(80, abs=6)
