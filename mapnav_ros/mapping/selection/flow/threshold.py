"""The paper's landmarks: the vertices whose absolute flow reaches a threshold."""

import itertools
import math
from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.errors import SolverError
from mapnav_ros.mapping.selection.flow.pricing import Solution, solve_flow
from mapnav_ros.mapping.selection.flow.program import FlowProgram

THRESHOLD = 0.11  # tau; just above an anchor's due, which many vertices carry exactly
GROWTH = 2.0  # of the total flow, until the budget is bracketed
NEAR_ENOUGH = 1.05  # times the budget
MOST_SOLVES = 10


def cut_at_threshold(
    program: FlowProgram, first: Solution, most: int, solver: str = "clarabel"
) -> tuple[Ints, Solution]:
    """Search for the total flow that brings `most` vertices over the threshold, from `first`.

    Returns the vertices, and the flow that chose them. Vertices cross in groups, so of a total
    that gives a few too many, those with the least flow are left out.
    """
    most = min(most, len(program.supply))
    low, factor, high = 0.0, 1.0, math.inf
    solution: Solution | None = first
    best, met = first, False
    for solves in itertools.count(1):
        count = (program.absolute(solution.flow) >= THRESHOLD).sum() if solution else math.inf
        low, high = (factor, high) if count < most else (low, factor)
        if solution and (count >= most or not met):
            best, met = solution, count >= most
        if most <= count <= NEAR_ENOUGH * most or solves == MOST_SOLVES:
            break
        factor = _between(low, high)
        try:
            solution = solve_flow(
                replace(program, supply=factor * program.supply), solver, best.used
            )
        except SolverError:  # as happens at the brink of infeasibility: this total is not used
            solution = None
    flow = program.absolute(best.flow)
    greatest = np.sort(np.argsort(-flow)[:most])
    return greatest[flow[greatest] >= THRESHOLD], best


def _between(low: float, high: float) -> float:
    if math.isinf(high):
        return low * GROWTH
    return math.sqrt(low * high) if low else high / GROWTH
