"""The paper's landmarks: the vertices whose absolute flow reaches a threshold."""

import itertools
import math
from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.mapping.flow.pricing import Solution, solve_flow
from mapnav_ros.mapping.flow.program import FlowProgram

THRESHOLD = 0.1  # tau
GROWTH = 2.0  # of the total flow, until the budget is bracketed
MOST_SOLVES = 12


def cut_at_threshold(
    program: FlowProgram, first: Solution, most: int, solver: str = "clarabel"
) -> tuple[Ints, Solution]:
    """Search the total flow for the most landmarks within the budget, starting from `first`.

    Returns the vertices, and the flow that chose them. If every total that was tried gives too
    many or none, the `most` vertices with the greatest flow in `first` are taken.
    """
    best = (np.empty(0, int), first)
    low, factor, high = 0.0, 1.0, math.inf
    solution: Solution | None = first
    for solves in itertools.count(1):
        flow = solution.flow if solution else np.zeros(len(program))
        chosen = np.flatnonzero(program.absolute(flow) >= THRESHOLD)
        if solution and len(chosen) <= most:
            low = factor
            best = max(best, (chosen, solution), key=lambda found: len(found[0]))
        else:
            high = factor
        if solves == MOST_SOLVES or len(best[0]) == min(most, len(program.supply)):
            break
        factor = _between(low, high)
        scaled = replace(program, supply=factor * program.supply)
        solution = solve_flow(scaled, solver, (solution or best[1]).used)
    if len(best[0]):
        return best
    return np.sort(np.argsort(-program.absolute(first.flow))[:most]), first


def _between(low: float, high: float) -> float:
    if math.isinf(high):
        return low * GROWTH
    return math.sqrt(low * high) if low else high / GROWTH
