"""The optimum of the whole flow program, from solving it on the few arcs that matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.errors import SolverError
from mapnav_ros.mapping.selection.flow.program import FlowProgram, Prices
from mapnav_ros.mapping.selection.flow.solvers import TOLERANCE, solve_whole

GAP = 5e-5  # the most that the arcs left out may be able to save, as a share of the cost
ROUGH_GAP = 0.02  # above this share, rough prices tell as well which arcs to add
ROUGH_TOLERANCE = 1e-2
NEARLY_PAYING = 0.01  # of its cost; such an arc is added too, which tends to save a round
MOST_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Solution:
    """A flow, and the proof that it is optimal: no flow costs less than `bound`."""

    flow: Floats  # (a,)
    objective: float
    bound: float
    used: Bools  # (a,) the arcs that the solver was given


def solve_flow(
    program: FlowProgram, solver: str = "clarabel", start: Bools | None = None
) -> Solution | None:
    """Solve on some arcs, price the others with the duals, add those that pay, and repeat.

    Returns None if no flow is feasible, and raises SolverError if the solver does not converge.
    `start` may give the arcs that a similar program used.
    """
    used = _first_arcs(program) if start is None else start.copy()
    rough = True
    for _ in range(MOST_ROUNDS):
        part = program.only(np.flatnonzero(used))
        method = "clarabel-qp" if rough and solver == "clarabel" else solver
        answer = solve_whole(part, method, ROUGH_TOLERANCE if rough else TOLERANCE)
        worth = program.worth(answer.prices)
        if answer.flow is None:
            relief = _best_arcs(program, worth, ~used & (worth > 0))
            if not len(relief) or _rules_out(program, answer.prices):
                return None
            used[relief] = True
            continue

        savings = program.profits(answer.prices)[~used].sum() / (part.cost @ answer.flow)
        if savings <= GAP and not rough:
            flow = np.zeros(len(program))
            flow[used] = answer.flow
            objective = part.objective(answer.flow)
            # The flow is feasible only to the solver's tolerance, so it may undercut the bound.
            return Solution(flow, objective, min(program.bound(answer.prices), objective), used)
        rough &= savings > ROUGH_GAP
        margins = worth - program.cost
        used[_best_arcs(program, margins, ~used & (margins > -NEARLY_PAYING * program.cost))] = True
    raise SolverError(
        f"the flow program was not solved in {MOST_ROUNDS} rounds of pricing; "
        "try another alpha, or switch use_flow off"
    )


def _first_arcs(program: FlowProgram) -> Bools:
    """At each vertex: the arcs nearest to a cheapest path, and the cheapest, for the anchors."""
    size, everything = len(program.supply), np.ones(len(program), bool)
    backwards = sparse.csr_matrix((program.cost, (program.heads, program.tails)), (size, size))
    to_go = csgraph.dijkstra(backwards, indices=np.flatnonzero(program.supply < 0), min_only=True)
    to_go[np.isinf(to_go)] = 0.0
    used = ~everything
    for scores in (to_go[program.tails] - to_go[program.heads] - program.cost, -program.cost):
        used[_best_arcs(program, scores, everything)] = True
    return used


def _best_arcs(program: FlowProgram, scores: Floats, among: Bools) -> Ints:
    """Return the arc that scores highest out of each vertex, and into each."""
    arcs = np.flatnonzero(among)
    arcs = arcs[np.argsort(scores[arcs])]
    best = np.full((2, len(program.supply)), -1)
    for side, ends in zip(best, (program.tails, program.heads), strict=True):
        np.maximum.at(side, ends[arcs], np.arange(len(arcs)))
    return arcs[best[best >= 0]]


def _rules_out(program: FlowProgram, prices: Prices) -> bool:
    """Farkas' lemma: at these prices, more is due than all arcs at full capacity are worth."""
    due = program.supply @ prices.potentials
    due += 0.0 if program.anchor_reward else program.anchor_flow * prices.anchors.sum()
    return bool(due > program.capacity @ np.maximum(program.worth(prices), 0))
