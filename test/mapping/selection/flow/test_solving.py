"""The solvers and column generation, against cases worked on paper and the cvxpy reference."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.errors import SolverError
from mapnav_ros.mapping.selection.flow import solvers
from mapnav_ros.mapping.selection.flow.column_generation import solve_flow
from mapnav_ros.mapping.selection.flow.program import Duals, flow_program
from mapnav_ros.mapping.selection.flow.reference import solve_reference
from mapnav_ros.mapping.selection.flow.solvers import solve_whole
from mapnav_ros.settings.mapping import MapSettings
from support.flows import assert_feasible, program_of, random_program, route_graph_of
from support.tracks import drive_along, poses_through

DETOUR = [(0, 2, 9, 1, 0), (0, 1, 9, 1, 0), (1, 2, 9, 1, 0)]
ON_PAPER = {
    # 3 * 1 + 0.5 * 1 / (1 - 1/2)
    "one arc": (program_of([(0, 1, 2, 3, 0.5)], [1, -1]), [1], 4),
    # The cheap arc fills, and the rest goes round: 0.6 * 1 + 0.4 * 2.
    "capacity": (program_of([(0, 2, 0.6, 1, 0), *DETOUR[1:]], [1, 0, -1]), [0.6, 0.4, 0.4], 1.4),
    # The first arc's marginal cost, 1 / (1 - y)^2, reaches the other's 4 at y = 1/2.
    "sensitivity": (program_of([(0, 1, 1, 1, 1), (0, 1, 9, 4, 0)], [1, -1]), [0.5, 0.5], 3),
    # Vertex 1 needs 0.5 in and out together, so a quarter takes the detour.
    "anchor": (program_of(DETOUR, [1, 0, -1], [0, 1, 0], 0.5), [0.75, 0.25, 0.25], 1.25),
    # Each unit on the detour costs 1 more and earns 2 * 0.75, so all of it goes: 2 - 1.5.
    "anchor flow maximized": (program_of(DETOUR, [1, 0, -1], [0, 1, 0], 0, 0.75), [0, 1, 1], 0.5),
    # An anchor off the way is served by a cycle of two arcs that joins nothing.
    "anchor by a cycle": (
        program_of(
            [(0, 1, 9, 1, 0), (2, 3, 9, 1, 0), (3, 2, 9, 1, 0)], [1, -1, 0, 0], [0, 0, 1, 1], 1
        ),
        [1, 0.25, 0.25],
        1.5,
    ),
    # Source 0 serves target 2 alone, so source 1 splits: 1 + 0.5 * 2 + 1.5 * 3.
    "two sources and targets": (
        program_of([(0, 2, 9, 1, 0), (1, 2, 9, 2, 0), (1, 3, 9, 3, 0)], [1, 2, -1.5, -1.5]),
        [1, 0.5, 1.5],
        6.5,
    ),
}


@pytest.mark.parametrize("name", ON_PAPER)
def test_all_three_agree_with_the_paper_and_pencil(name):
    program, flow, cost = ON_PAPER[name]
    whole, generated = solve_whole(program), solve_flow(program)
    reference_flow, reference_cost = solve_reference(program)
    for found in (whole.flow, generated.flow, reference_flow):
        assert found == pytest.approx(flow, abs=2e-3)
    for found in (
        program.objective(whole.flow),
        generated.objective,
        generated.bound,
        reference_cost,
    ):
        assert found == pytest.approx(cost, abs=1e-4)


@pytest.mark.parametrize("solver", ["clarabel-qp", "osqp"])
def test_the_qp_form_on_paper(solver):
    # The first arc's marginal cost is now 1 + 2 y, which reaches the other's 2 at y = 1/2.
    program = program_of([(0, 1, 1, 1, 1), (0, 1, 9, 2, 0)], [1, -1])
    assert solve_flow(program, solver).flow == pytest.approx([0.5, 0.5], abs=1e-3)
    assert solve_reference(program, quadratic=True)[1] == pytest.approx(1.75)


@pytest.mark.parametrize("reward", [0.0, 3.0])
@pytest.mark.parametrize("seed", range(8))
def test_random_programs_reach_the_references_optimum(seed, reward):
    program = random_program(seed, reward=reward)
    optimum = pytest.approx(solve_reference(program)[1], rel=1e-4, abs=2e-5)
    whole, generated = solve_whole(program), solve_flow(program)
    assert_feasible(program, whole.flow)
    assert_feasible(program, generated.flow)
    assert program.objective(whole.flow) == optimum
    assert program.bound(whole.duals) == optimum
    assert program.objective(generated.flow) == optimum
    assert (generated.objective, generated.bound) == (optimum, optimum)


@pytest.mark.parametrize("solver", ["clarabel-qp", "osqp"])
@pytest.mark.parametrize("seed", range(4))
def test_random_qp_forms_reach_the_references_optimum(seed, solver):
    program = random_program(seed)
    flow = solve_whole(program, solver).flow
    assert_feasible(program, flow)
    cost = program.cost @ flow + program.sensitivity @ flow**2
    assert cost == pytest.approx(solve_reference(program, quadratic=True)[1], rel=1e-4)


@pytest.mark.parametrize("reward", [0.0, 3.0])
@pytest.mark.parametrize("seed", range(4))
def test_no_duals_give_a_bound_above_the_optimum(seed, reward):
    program, random = random_program(seed, reward=reward), np.random.default_rng(seed)
    best = solve_whole(program)
    for size in np.geomspace(1e-3, 3, 100):
        potentials = random.normal(best.duals.potentials, size)
        anchors = np.abs(random.normal(best.duals.anchors, size))
        assert program.bound(Duals(potentials, anchors)) <= program.objective(best.flow) + 1e-5


@pytest.mark.parametrize("solver", ["clarabel", "osqp"])
def test_more_flow_than_fits_is_infeasible(solver):
    program = random_program(0, total=8.0)
    assert solve_reference(program) is None
    assert solve_flow(program, solver) is None


def test_arcs_are_added_when_the_first_ones_cannot_carry_the_flow():
    program = random_program(1, total=1.5)
    start = program.heads == program.tails + 1
    assert solve_whole(program.restricted_to(np.flatnonzero(start))).flow is None
    optimum = solve_reference(program)[1]
    assert solve_flow(program, start=start).objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("solver", ["clarabel", "clarabel-qp", "osqp"])
def test_a_solver_that_stops_early_gives_no_answer(solver, monkeypatch):
    monkeypatch.setattr(solvers, "CLARABEL_ITERATIONS", 2)
    monkeypatch.setattr(solvers, "OSQP_ITERATIONS", 2)
    with pytest.raises(SolverError, match="did not converge"):
        solve_flow(random_program(0), solver)


@pytest.mark.parametrize(
    "changes", [{}, {"use_anchors": False}, {"use_sensitivity": False}, {"anchor_reward": 0.1}]
)
def test_column_generation_reaches_a_drives_optimum_on_a_fraction_of_its_arcs(changes):
    settings = replace(MapSettings(alpha=6.0), **changes)
    drive = drive_along(poses_through((0, 0), (20, 0), (20, 15)))
    program = flow_program(route_graph_of(drive, settings), settings)
    optimum = program.objective(solve_whole(program).flow)
    generated = solve_flow(program)
    assert_feasible(program, generated.flow)
    assert generated.objective == pytest.approx(optimum, rel=1e-4, abs=1e-5)
    assert generated.bound == pytest.approx(optimum, rel=1e-4, abs=1e-5)
    assert generated.active.mean() < 0.25
