"""Made-up sites, where every true pose and every look-alike is known."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.mapping.builder import build_map
from mapnav_ros.mapping.loop_closure.closing import close_loops
from mapnav_ros.mapping.loop_closure.pose_graph import PoseGraph
from mapnav_ros.pose import travelled, wrap
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.sim.kinematics import Wheels
from support.sites import EXACT, drive, error, part, path, shape_error, spliced

LAP = ((40, 0), (40, 25), (0, 25), (0, 0))
LOOP = path((0, 0), *LAP, (20, 0))
STREET = path((0, 0), (60, 0), (60, 40))
BRANCH = path((20, 0), (60, 0), (100, 0), (100, -20))
ELSEWHERE = (-300, 70, 2.5)


def match_gaps(found, truths):
    """Return the true distance between the two frames of each match."""
    return np.array([np.hypot(*(truths[a][i] - truths[b][j])[:2]) for a, i, b, j in found.matches])


def with_twin(truth, y):
    """Return the poses whose views are seen, if the street at `y` looks like the one at 0."""
    seen = truth.copy()
    seen[(np.abs(truth[:, 1] - y) < 0.3) & (np.abs(truth[:, 2]) < 0.5), 1] -= y
    return seen


def test_a_loop_is_closed_and_the_start_stays():
    driven = drive(LOOP)
    found = close_loops([driven])
    poses = found.drives[0].poses
    assert error(poses, LOOP) < 0.6 * error(driven.poses, LOOP)
    assert poses[0] == pytest.approx(driven.poses[0])
    assert np.abs(wrap(poses[:, 2] - LOOP[:, 2])).max() < 0.04
    assert np.diff(travelled(poses)) == pytest.approx(np.diff(travelled(driven.poses)), abs=0.02)
    assert len(found.closures) == 1
    assert found.closures[0].tolist() in found.matches.tolist()
    assert len(found.matches) > 30
    assert (np.diff(found.matches[:, 3]) == 1).all()
    assert match_gaps(found, [LOOP]).max() < 0.6
    assert found.unaligned == ()


@pytest.mark.parametrize("step", [0.05, 0.2, 1.0])
def test_the_frame_rate_does_not_matter(step):
    truth = path((0, 0), *LAP, (20, 0), step=step)
    found = close_loops([drive(truth)])
    assert len(found.closures) == 1
    assert error(found.drives[0].poses, truth) < 0.9


def test_standing_still_and_backing_up_within_the_revisit():
    last = len(LOOP) - 20
    frames = np.r_[:last, [last] * 300, last : last - 8 : -1, last - 8 : len(LOOP)]
    found = close_loops([drive(LOOP[frames])])
    assert len(found.closures) == 1
    assert match_gaps(found, [LOOP[frames]]).max() < 0.6
    assert error(found.drives[0].poses, LOOP[frames]) < 0.9


def test_utm_coordinates():
    offset = np.array([620_000.0, 5_735_000.0, 0])
    driven = drive(LOOP)
    near, far = (close_loops([replace(driven, poses=driven.poses + at)]) for at in (0, offset))
    assert far.drives[0].poses - offset == pytest.approx(near.drives[0].poses, abs=1e-3)


def test_every_lap_is_matched_to_an_earlier_one():
    truth = path((0, 0), *LAP * 8)
    lap = len(truth) // 8
    found = close_loops([drive(truth)])
    assert len(found.closures) == 1
    assert len(set(found.matches[:, 3])) > 0.99 * 7 * lap
    assert (found.matches[:, 3] - found.matches[:, 1]).min() > 0.9 * lap
    assert match_gaps(found, [truth]).max() < 0.6
    assert shape_error(found.drives[0].poses, truth) < 0.5


def test_the_loops_of_a_city_are_solved_together_but_not_a_look_alike_among_them(monkeypatch):
    # A row of blocks, each driven round once, and then a street that looks like the first.
    blocks = [
        (40 * k + x, y) for k in range(12) for x, y in ((0, 0), (30, 0), (30, 15), (5, 15), (5, 0))
    ]
    truth = path(*blocks, (490, 0), (490, -30), (440, -30), (440, -20), (475, -20))
    seen = truth.copy()
    seen[(np.abs(truth[:, 1] + 20) < 0.3) & (truth[:, 0] > 445) & (truth[:, 0] < 480), 1] += 20
    solves, optimize = [], PoseGraph.optimize
    monkeypatch.setattr(
        PoseGraph, "optimize", lambda *a, **k: solves.append(1) or optimize(*a, **k)
    )
    found = close_loops([drive(truth, looks_like=seen, width=256)])
    assert len(found.closures) == 12
    assert match_gaps(found, [truth]).max() < 1.5
    assert len(solves) < 12


def test_wheels_that_veer_by_a_right_angle_in_one_lap():
    truth = path((0, 0), (16, 0), (16, 12), (0, 12), (0, 0), (8, 0), step=0.1)
    driven = drive(truth, Wheels(yaw_bias=0.028), sight=0.7)
    assert error(driven.poses, truth) > 5
    assert error(close_loops([driven]).drives[0].poses, truth) < 0.3


def test_real_wheel_odometry_is_straightened_by_an_earlier_drive(samples):
    track = np.loadtxt(samples / "cold_track.csv", delimiter=",", skiprows=1)
    truth = track[:, 1:4]
    drifting = replace(drive(truth, sight=0.7, seed=1), poses=track[:, 4:])
    found = close_loops([drive(truth, EXACT, sight=0.7), drifting])
    assert shape_error(drifting.poses, truth) > 2
    assert error(found.drives[1].poses, truth) < 0.3


@pytest.mark.parametrize(
    "truth",
    [
        STREET,
        path((0, 0), (40, 0), (40, 2), (38, 2), (38, 0), (0, 0)),
        path((0, 0), (40, 0), (40, 20), (20, 20), (20, -20)),
        np.vstack([STREET[:100], STREET[100:10:-1], STREET[10:]]),
        np.c_[np.zeros((200, 2)), wrap(np.arange(200) / 10)],
        np.zeros((50, 3)),
        STREET[:1],
        STREET[:2],
    ],
    ids=["open", "out and back", "crossing", "reversing", "spinning", "still", "one", "two"],
)
def test_a_drive_that_closes_no_loop_is_left_alone(truth):
    driven = drive(truth)
    found = close_loops([driven])
    assert found.closures.shape == found.matches.shape == (0, 4)
    assert found.drives[0] is driven


def test_one_view_all_along_closes_nothing():
    driven = drive(LOOP, looks_like=np.zeros_like(LOOP), noise=0)
    assert len(close_loops([driven]).closures) == 0


@pytest.mark.parametrize(("length", "gap"), [(30, 6), (30, 12), (100, 20), (300, 70)])
def test_look_alike_streets_further_apart_than_drift_are_not_closed(length, gap, caplog):
    truth = path((0, 0), (length, 0), (length, gap / 2), (0, gap / 2), (0, gap), (length, gap))
    found = close_loops([drive(truth, Wheels(yaw_bias=1e-4), looks_like=with_twin(truth, gap))])
    assert len(found.closures) == 0
    assert "mapped as a look-alike" in caplog.text


def test_a_corridor_of_identical_bays_is_not_folded_up():
    truth = path((0, 0), (150, 0))
    assert len(close_loops([drive(truth, looks_like=truth % (25, 1, 1))]).closures) == 0


def test_a_true_loop_is_closed_beside_a_stronger_look_alike():
    truth = path((0, 0), (40, 0), (40, 15), (0, 15), (0, 30), (40, 30), (40, 15), (25, 15))
    found = close_loops([drive(truth, looks_like=with_twin(truth, 30))])
    assert len(found.closures) == 1
    assert match_gaps(found, [truth]).max() < 0.6


def test_drives_with_their_own_origins_take_the_frame_and_shape_of_the_first():
    onward = path((70, 0), (100, 0), (100, -50))  # meets the branch only
    truths = STREET, onward, BRANCH
    found = close_loops(
        [drive(STREET, EXACT), drive(onward, origin=(5, 5, 1)), drive(BRANCH, origin=ELSEWHERE)]
    )
    assert found.unaligned == ()
    assert error(found.drives[0].poses, STREET) < 0.1
    assert error(found.drives[2].poses, BRANCH) < 1
    assert error(found.drives[1].poses, onward) < 3
    assert sorted(found.closures[:, ::2].tolist()) == [[0, 2], [1, 2]]
    assert np.median(match_gaps(found, truths)) < 0.3
    assert match_gaps(found, truths).max() < 1.5  # at a fork, where the passes begin to part


def test_a_short_drive_that_completes_a_loop_straightens_the_long_one():
    truth = path((0, 0), (200, 0), (200, 100), (0, 100), (0, 10))
    bridge = path((0, 40), (0, 0), (30, 0))
    drifting = drive(truth, Wheels(yaw_bias=5e-4))
    found = close_loops([drifting, drive(bridge, origin=ELSEWHERE)])
    assert len(found.closures) == 2
    assert error(found.drives[0].poses, truth) < 0.3 * error(drifting.poses, truth)
    assert shape_error(found.drives[1].poses, bridge) < 0.5


def test_drives_that_do_not_lead_to_the_first_are_unaligned():
    strangers = [drive(STREET, site=1), drive(BRANCH, site=1)]
    found = close_loops([drive(STREET), *strangers, drive(BRANCH, site=2), drive(BRANCH)])
    assert found.unaligned == (1, 2, 3)


def test_a_drive_that_fits_two_look_alikes_equally_is_not_guessed():
    site = path((0, 0), (40, 0), (40, 15), (0, 15), (0, 30), (40, 30), (40, 45))
    first = drive(site, looks_like=with_twin(site, 30))
    inside, through = path((5, 0), (35, 0)), path((5, 0), (40, 0), (40, 15), (10, 15))
    assert close_loops([first, drive(inside, origin=ELSEWHERE)]).unaligned == (1,)
    found = close_loops([first, drive(through, origin=ELSEWHERE)])
    assert found.unaligned == ()
    assert match_gaps(found, [site, through]).max() < 0.6


def test_drives_that_look_alike_for_only_part_of_a_straight_are_not_joined():
    truth = path((0, 0), (80, 0))
    seen = truth.copy()
    seen[np.abs(truth[:, 0] - 40) > 15, 1] = 500
    assert close_loops([drive(truth), drive(truth, looks_like=seen)]).unaligned == (1,)


def test_a_revisit_outlasts_a_few_hidden_views():
    seen = STREET.copy()
    seen[np.r_[:4, 80:95], 1] = 500
    found = close_loops([drive(STREET), drive(STREET, origin=ELSEWHERE, looks_like=seen)])
    assert len(found.closures) == 1
    assert len(found.matches) > len(STREET) - 10


def test_odometry_that_resets_is_placed_again_by_its_views():
    found = close_loops([spliced(drive(STREET, EXACT), drive(BRANCH, origin=(0, 0, 0)))])
    assert error(found.drives[0].poses, np.vstack([STREET, BRANCH])) < 1.5
    assert found.drives[0].jumps.sum() == 1


def test_a_segment_that_overlaps_nothing_moves_with_its_neighbour():
    whole = drive(BRANCH, origin=ELSEWHERE)
    paused = spliced(part(whole, slice(120)), part(whole, slice(120, None)))
    found = close_loops([drive(STREET, EXACT), paused])
    assert np.diff(travelled(found.drives[1].poses)).max() < 0.6
    assert error(found.drives[1].poses, BRANCH) < 2


@pytest.mark.parametrize("landmarks", [30, 100])
def test_a_drive_is_aligned_to_a_map(landmarks):
    base = build_map([drive(STREET, EXACT)], MapSettings(landmarks=landmarks, method="uniform"))
    found = close_loops([drive(BRANCH, origin=ELSEWHERE, seed=1), drive(BRANCH, site=1)], base)
    assert found.unaligned == (1,)
    assert error(found.drives[0].poses, BRANCH) < 1.5
    assert found.closures[:, ::2].tolist() == [[-1, 0]]
    assert match_gaps(found, {-1: base.poses, 0: BRANCH}).max() < 2.5
