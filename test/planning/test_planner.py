"""The planner on maps small enough to work out on paper."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

from mapnav_ros.errors import PlanningError
from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.settings.planning import PlannerSettings
from support.graphs import chain, map_of, street_grid

LINE = chain((0, 0), (10, 0), (20, 0), (30, 0))
SQUARE = chain((0, 0), (10, 0), (10, 10), (0, 10), closed=True)


def plan(site, start, goal, **settings):
    return Planner(site, PlannerSettings(**settings)).plan(Pose(*start), Pose(*goal))


def test_a_path_joins_and_leaves_the_route_mid_edge():
    path = plan(LINE, (3, 1), (27, -2))
    assert path.length == pytest.approx(24)
    assert path.landmarks.tolist() == [1, 2]
    np.testing.assert_allclose(path.poses, [[3, 0, 0], [10, 0, 0], [20, 0, 0], [27, 0, 0]])


def test_landmarks_at_the_start_and_the_goal_are_listed():
    for first in range(4):
        for last in set(range(4)) - {first}:
            step = 1 if last > first else -1
            path = plan(LINE, (10 * first, 0), (10 * last, 0))
            assert path.landmarks.tolist() == list(range(first, last + step, step))
            assert path.length == pytest.approx(10 * abs(last - first))


def test_within_one_edge_no_landmark_is_visited():
    path = plan(LINE, (12, 0), (17, 0))
    np.testing.assert_allclose(path.poses, [[12, 0, 0], [17, 0, 0]])
    assert path.landmarks.tolist() == [2]


def test_headings_follow_the_path_through_a_junction():
    tee = map_of([(0, 0), (10, 0), (20, 0), (10, -10)], [(0, 1), (1, 2), (1, 3)])
    path = plan(tee, (0, 0), (10, -4))
    np.testing.assert_allclose(path.poses, [[0, 0, 0], [10, 0, -np.pi / 2], [10, -4, -np.pi / 2]])


@pytest.mark.parametrize("step", [1, -1])
def test_a_path_follows_the_driven_curve(step):
    bends = {(0, 1): [(0, 4)], (1, 2): [(8, 4)], (2, 3): [(8, -4)]}
    bent = chain((0, 0), (4, 4), (8, 0), (12, -4), bends=bends)
    points = [(0, 1), (0, 4), (4, 4), (8, 4), (8, 0), (8, -4), (9, -4)][::step]
    path = plan(bent, points[0], points[-1])
    np.testing.assert_allclose(path.poses[:, :2], points)
    assert path.length == pytest.approx(20)


def test_start_equal_to_goal_gives_one_pose():
    path = plan(LINE, (12, 1), (12, 1, 0.5))
    assert (path.length, path.against, path.landmarks.tolist()) == (0, 0, [1])
    assert path.poses.tolist() == [[12, 1, 0.5]]
    assert plan(LINE, (12, 1), (12, -1)).poses.tolist() == [[12, 0, 0]]


@pytest.mark.parametrize("far", [(15, 24.5), (5000, 0), (1e300, -1e300)])
def test_a_start_or_goal_far_off_the_map_is_refused(far):
    with pytest.raises(PlanningError, match=r"the goal .* off the map, over the limit of 24 m"):
        plan(LINE, (0, 0), far)
    with pytest.raises(PlanningError, match=r"the start .* off the map"):
        plan(LINE, far, far)


def test_the_offset_is_from_the_ground_and_not_from_a_landmark():
    assert plan(LINE, (0, 0), (15, 0.9), max_offset=1.0).length == pytest.approx(15)
    with pytest.raises(PlanningError, match=r"1\.1 m off the map"):
        plan(LINE, (0, 0), (15, 1.1), max_offset=1.0)


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_goal_that_is_no_number_is_refused(bad):
    with pytest.raises(PlanningError, match="not a finite position"):
        plan(LINE, (0, 0), (bad, 0))


def test_a_goal_on_another_piece_is_unreachable_however_near():
    apart = map_of([(0, 0), (10, 0), (0, 0.3), (10, 0.3), (5, 9)], [(0, 1), (2, 3)])
    for goal in ((9, 0.3), (5, 9)):
        with pytest.raises(PlanningError, match=r"unreachable.*not connected"):
            plan(apart, (1, 0), goal)


def test_a_map_of_one_landmark_leads_to_it():
    assert plan(map_of([(3, 4)], []), (3, 5), (4, 4)).poses.tolist() == [[3, 4, 0]]


def test_a_turn_on_the_spot_is_passed_without_a_wild_heading():
    turning = chain((0, 0), (10, 0), (10, 0), (9.999, 0.001), (10, 10))
    path = plan(turning, (0, 0), (10, 10), refuse_against=True)
    assert path.landmarks.tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(path.poses[:, 2], [0, np.pi / 2, np.pi / 2], atol=1e-3)


def test_the_taught_direction_is_preferred_to_a_somewhat_shorter_way(caplog):
    path = plan(SQUARE, (10, 5), (0, 0))
    assert (path.length, path.against) == pytest.approx((25, 0))
    assert not caplog.records
    assert plan(SQUARE, (10, 5), (0, 0), against_cost=1.0).length == pytest.approx(15)


def test_a_much_shorter_way_against_it_is_taken_with_a_warning(caplog):
    path = plan(SQUARE, (10, 2), (7, 0))
    assert (path.length, path.against) == pytest.approx((5, 5))
    assert "5.0 m of the 5.0 m path run against" in caplog.text


def test_when_told_to_refuse_it_goes_round_or_gives_no_path():
    assert plan(SQUARE, (7, 0), (6, 0), refuse_against=True).length == pytest.approx(39)
    with pytest.raises(PlanningError, match="refuse_against"):
        plan(LINE, (25, 0), (5, 0), refuse_against=True)


def test_ground_seen_both_ways_is_never_against():
    both = chain((0, 0), (10, 0), (20, 0), both_ways=True)
    assert plan(both, (18, 0), (1, 0), refuse_against=True).against == 0


def test_of_two_edges_between_the_same_landmarks_the_cheaper_is_taken():
    positions = [(0, 0), (5, 0), (10, 0), (15, 0)]
    ends = [(0, 1), (2, 1), (1, 2), (2, 3)]
    path = plan(map_of(positions, ends, bends={(1, 2): [(5, 2), (10, 2)]}), (0, 0), (15, 0))
    assert (path.length, path.against) == pytest.approx((19, 0))


def test_utm_coordinates_lose_nothing():
    corner = np.array([620_000.0, 5_735_000.0])
    far = chain(*(SQUARE.positions + corner), closed=True)
    path = plan(far, corner + np.array([1.001, 0]), corner + np.array([10, 2.002]))
    assert path.length == pytest.approx(11.001, abs=1e-6)


def test_costs_agree_with_floyd_warshall_from_several_threads():
    grid = street_grid(7)
    costs = np.zeros((len(grid),) * 2)
    costs[tuple(grid.edges.ends.T)] = grid.edges.lengths
    best = floyd_warshall(costs + 3 * costs.T)
    planner = Planner(grid, PlannerSettings())
    pairs = np.random.default_rng(0).integers(len(grid), size=(150, 2))
    with ThreadPoolExecutor(4) as pool:
        paths = pool.map(lambda pair: planner.plan(*(Pose(*grid.poses[i]) for i in pair)), pairs)
    for (first, last), path in zip(pairs, paths, strict=True):
        assert path.length + 2 * path.against == pytest.approx(best[first, last])
        assert path.landmarks[[0, -1]].tolist() == [first, last]
        assert travelled(path.poses)[-1] == pytest.approx(path.length)


def test_a_near_goal_is_found_however_long_the_way_round():
    out = [(x, 0) for x in range(0, 1000, 10)]
    hairpin = chain(*out, *[(x, 5) for x, _ in out[::-1]])
    assert plan(hairpin, (3, 0), (33, 0)).length == pytest.approx(30)
    assert plan(hairpin, (3, 0), (3, 5)).length == pytest.approx(2 * 987 + 5)


def test_a_tie_goes_to_the_driven_edge():
    twins = map_of(
        [(0, 0), (5, 0), (15, 0), (10, 0), (20, 0)], [(0, 1), (1, 2), (1, 3), (3, 2), (2, 4)]
    )
    driven = np.array([True, False, True, True, True])
    linked = replace(twins, edges=replace(twins.edges, driven=driven))
    assert plan(linked, (0, 0), (20, 0)).landmarks.tolist() == [0, 1, 3, 2, 4]
