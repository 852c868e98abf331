"""Column generation: the whole program's optimum, from solving it on the few arcs that matter.

See Desrosiers and Luebbecke, A Primer in Column Generation, 2005.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.errors import SolverError
from mapnav_ros.mapping.selection.flow.program import Duals, FlowProgram
from mapnav_ros.mapping.selection.flow.solvers import TOLERANCE, solve_whole

GAP = 5e-5  # the most that the arcs left out may be able to save, as a share of the cost
ROUGH_GAP = 0.02  # above this share, rough duals tell as well which arcs to add
ROUGH_TOLERANCE = 1e-2  # at which a round on the QP form takes a third of one on the cone
ENTRY_MARGIN = 0.01  # of its cost: a reduced cost below this adds an arc, which saves rounds
MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class FlowSolution:
    """A flow, and the proof that it is optimal: no flow costs less than `bound`."""

    flow: Floats  # (a,)
    objective: float
    bound: float
    active: Bools  # (a,) the arcs that the solver was given


def solve_flow(
    program: FlowProgram, solver: str = "clarabel", start: Bools | None = None
) -> FlowSolution | None:
    """Solve on some arcs, add those of negative reduced cost, and repeat.

    Returns None if no flow is feasible, and raises SolverError if the solver does not converge.
    `start` may give the arcs that a similar program used: Clarabel itself has no warm start.
    """
    active = _initial_arcs(program) if start is None else start.copy()
    rough = True
    for _ in range(MOST_ROUNDS):
        part = program.restricted_to(np.flatnonzero(active))
        method = "clarabel-qp" if rough and solver == "clarabel" else solver
        result = solve_whole(part, method, ROUGH_TOLERANCE if rough else TOLERANCE)
        if result.flow is None:
            dual_costs = program.dual_costs(result.duals)
            entering = _best_arcs(program, dual_costs, ~active & (dual_costs > 0))
            if not len(entering) or _proves_infeasible(program, result.duals):
                return None
            active[entering] = True
            continue

        savings = program.conjugates(result.duals)[~active].sum() / (part.cost @ result.flow)
        if savings <= GAP and not rough:
            flow = np.zeros(len(program))
            flow[active] = result.flow
            objective = part.objective(result.flow)
            return FlowSolution(
                flow, objective, _checked_bound(program, result.duals, objective), active
            )
        rough &= savings > ROUGH_GAP
        reduced = program.reduced_costs(result.duals)
        active[_best_arcs(program, -reduced, ~active & (reduced < ENTRY_MARGIN * program.cost))] = (
            True
        )
    raise SolverError(
        f"the flow program was not solved in {MOST_ROUNDS} rounds of column generation; "
        "try another alpha, or switch use_flow off"
    )


def _checked_bound(program: FlowProgram, duals: Duals, objective: float) -> float:
    """The flow is feasible only to the solver's tolerance, so it may cost a trace less."""
    bound = program.bound(duals)
    if bound > objective + GAP * max(abs(objective), 1.0):
        raise SolverError(
            f"the flow costs {objective:.7g}, below its dual bound {bound:.7g}, so it is not "
            "feasible; try another flow_solver, or switch use_flow off"
        )
    return bound


def _initial_arcs(program: FlowProgram) -> Bools:
    """At each vertex: the arcs nearest to a cheapest path, and the cheapest, for the anchors."""
    size, everything = len(program.supply), np.ones(len(program), bool)
    backwards = sparse.csr_matrix((program.cost, (program.heads, program.tails)), (size, size))
    to_go = csgraph.dijkstra(backwards, indices=np.flatnonzero(program.supply < 0), min_only=True)
    to_go[np.isinf(to_go)] = 0.0
    active = ~everything
    for scores in (to_go[program.tails] - to_go[program.heads] - program.cost, -program.cost):
        active[_best_arcs(program, scores, everything)] = True
    return active


def _best_arcs(program: FlowProgram, scores: Floats, among: Bools) -> Ints:
    """Return the arc that scores highest out of each vertex, and into each."""
    arcs = np.flatnonzero(among)
    arcs = arcs[np.argsort(scores[arcs])]
    best = np.full((2, len(program.supply)), -1)
    for side, ends in zip(best, (program.tails, program.heads), strict=True):
        np.maximum.at(side, ends[arcs], np.arange(len(arcs)))
    return arcs[best[best >= 0]]


def _proves_infeasible(program: FlowProgram, duals: Duals) -> bool:
    """Farkas' lemma: the duals show that all arcs at full capacity cannot meet the demand."""
    demand = program.supply @ duals.potentials
    demand += 0.0 if program.anchor_reward else program.anchor_flow * duals.anchors.sum()
    return bool(demand > program.capacity @ np.maximum(program.dual_costs(duals), 0))
