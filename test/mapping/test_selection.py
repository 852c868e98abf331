"""The three methods, and the budget."""

import itertools
import re

import numpy as np
import pytest

from mapnav_ros.errors import MappingError
from mapnav_ros.mapping.selection import methods
from mapnav_ros.mapping.selection.flow.column_generation import solve_flow
from mapnav_ros.mapping.selection.flow.program import flow_program
from mapnav_ros.mapping.selection.rounding import HopGraph, round_flow
from mapnav_ros.settings.mapping import MapSettings
from support.flows import route_graph_of
from support.tracks import drive_along, mapped, plan_with, poses_through, views_at, wander

LINE = poses_through((0, 0), (60, 0))
BLOCKS = [(x + 0.6, y + 0.6, x + 5.4, y + 5.4) for x in (0, 6, 12) for y in (0, 6, 12)]


def smallest_budget(*tracks, **settings):
    with pytest.raises(MappingError, match="needs at least") as refusal:
        mapped(*tracks, landmarks=1, **settings)
    return int(re.search(r"\d+", str(refusal.value))[0])


def test_the_smallest_budget_of_a_line_is_its_length_in_alphas_plus_one():
    assert smallest_budget(LINE, alpha=6) == 11
    assert mapped(LINE, alpha=6, landmarks=11, use_flow=True).edges.lengths == pytest.approx(6)


@pytest.mark.parametrize("seed", range(12))
def test_the_stated_smallest_budget_works_and_one_fewer_does_not(seed):
    tracks = [wander(seed, legs=7), wander(seed + 100, legs=4)]
    settings = {"alpha": [0, 2.5, 6][seed % 3], "method": ["flow", "uniform"][seed % 2]}
    if seed % 4 == 1:
        settings["floor_plan"] = plan_with(*BLOCKS, size=30)
    if seed % 4 == 2:
        settings["base"] = mapped(tracks.pop(), **settings)
    smallest = smallest_budget(*tracks, **settings)
    assert len(mapped(*tracks, landmarks=smallest, **settings)) <= smallest
    with pytest.raises(MappingError, match=f"at least {smallest} "):
        mapped(*tracks, landmarks=smallest - 1, **settings)


@pytest.mark.parametrize("method", ["flow", "uniform"])
@pytest.mark.parametrize("budget", [12, 37, 100, 240, 1000])
def test_the_budget_is_used_up(method, budget):
    assert len(mapped(LINE, alpha=6, landmarks=budget, method=method)) == min(budget, len(LINE))


def test_a_derived_alpha_grows_to_fit_the_budget():
    assert mapped(LINE, landmarks=4).alpha >= 20


@pytest.mark.parametrize("seed", range(5))
def test_the_path_is_the_cheapest_of_its_length(seed):
    graph = route_graph_of(
        drive_along(poses_through((0, 0), (11, 0), step=1)), MapSettings(alpha=4.0)
    )
    pairs = graph.pairs
    costs = (pairs.second - pairs.first) ** 2 + np.random.default_rng(seed).random(len(pairs.first))
    cost_of = dict(zip(zip(pairs.first, pairs.second, strict=True), costs, strict=True))

    def total(nodes):
        return sum(cost_of.get(hop, np.inf) for hop in itertools.pairwise(nodes))

    best = min(total([0, *inner, 11]) for inner in itertools.combinations(range(1, 11), 3))
    assert total(HopGraph(graph).shortest_path(costs, 5)) == pytest.approx(best)


def test_uniform_is_even_in_distance_whatever_the_speed():
    along = 60 * np.linspace(0, 1, 600) ** 2
    built = mapped(np.outer(along, [1, 0, 0]), alpha=6, landmarks=25, method="uniform")
    assert built.positions[:, 0] == pytest.approx(np.linspace(0, 60, 25), abs=0.15)
    assert built.flow is None


def test_landmarks_gather_where_the_view_changes_fast():
    warped = LINE.copy()
    warped[:, 0] = np.interp(LINE[:, 0], [0, 30, 60], [0, 10, 60])
    drive = drive_along(LINE, descriptors=views_at(warped))
    flow, even = (
        mapped(drive, alpha=6, landmarks=30, method=method, use_flow=True)
        for method in ("flow", "uniform")
    )
    assert (flow.positions[:, 0] > 30).sum() > (even.positions[:, 0] > 30).sum() + 1
    assert flow.quality.feat_mean < even.quality.feat_mean
    assert flow.quality.feat_p95 < 0.9 * even.quality.feat_p95
    assert flow.quality.geo_max <= 1.5 * even.quality.geo_max


def test_the_flow_draws_the_landmarks_to_itself():
    settings = MapSettings(alpha=6.0)
    graph = route_graph_of(drive_along(LINE), settings)
    program = flow_program(graph, settings)
    flow = program.absolute(solve_flow(program).flow)
    guided, blind = (round_flow(graph, HopGraph(graph), 30, guide) for guide in (flow, None))
    assert flow[guided].sum() > flow[blind].sum()
    for nodes, use_flow in ((guided, True), (blind, False)):
        built = mapped(LINE, alpha=6, landmarks=30, use_flow=use_flow)
        assert np.array_equal(built.poses, LINE[nodes])
        assert (built.flow is not None) == use_flow


@pytest.mark.parametrize("solver", ["clarabel", "clarabel-qp", "osqp"])
def test_each_solver_reports_the_same_optimum(solver):
    exact, other = (
        mapped(LINE[::4], alpha=6, use_flow=True, flow_solver=name).flow
        for name in ("clarabel", solver)
    )
    assert other.arcs == 2 * sum(61 - hop for hop in range(1, 7))
    assert other.objective == pytest.approx(exact.objective, rel=1e-4)
    assert other.bound == pytest.approx(exact.objective, rel=1e-4)


def test_a_large_total_fills_the_arcs_and_one_beyond_them_is_refused():
    settings = MapSettings(alpha=6.0, total_flow=35.0)  # the arcs out of the source carry 42
    program = flow_program(route_graph_of(drive_along(LINE[::4]), settings), settings)
    assert (solve_flow(program).flow / program.capacity).max() > 0.8
    with pytest.raises(MappingError, match="lower total_flow"):
        mapped(LINE[::4], alpha=6, use_flow=True, total_flow=43)


def test_identical_views_still_map():
    drive = drive_along(LINE[::2], descriptors=np.full((121, 4), 0.5, np.float32))
    built = mapped(drive, alpha=6, landmarks=21, use_flow=True)
    assert built.edges.lengths == pytest.approx(3)


@pytest.mark.parametrize("budget", [8, 25, 45])
def test_the_threshold_searches_the_total_flow_to_meet_the_budget(budget):
    settings = MapSettings(alpha=6.0)
    program = flow_program(route_graph_of(drive_along(LINE[::4]), settings), settings)
    chosen, solution = methods.cut_at_threshold(program, solve_flow(program), budget)
    flow = program.absolute(solution.flow)
    tau = methods.THRESHOLD * settings.total_flow
    assert len(chosen) == budget
    assert flow[chosen].min() >= max(tau, np.delete(flow, chosen).max())
    assert (flow >= tau).sum() <= budget + 4


def test_the_threshold_takes_any_budget_and_warns_of_the_gaps(caplog):
    built = mapped(LINE[::4], alpha=6, landmarks=5, method="threshold", parts=None)
    assert built.method == "threshold" and built.flow.arcs > 0
    assert "the threshold leaves gaps" in caplog.text
