"""The three methods of choosing landmarks."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.errors import MappingError, SolverError
from mapnav_ros.landmark_map import FlowReport
from mapnav_ros.mapping.selection.budget import Budget
from mapnav_ros.mapping.selection.flow.column_generation import FlowSolution, solve_flow
from mapnav_ros.mapping.selection.flow.program import FlowProgram, flow_program
from mapnav_ros.mapping.selection.rounding import round_flow, space_evenly
from mapnav_ros.settings.mapping import MapSettings

THRESHOLD = 1.1  # tau over an anchor's demand, which many vertices carry exactly
GROWTH = 2.0  # of the total flow, until the budget is bracketed
NEAR_ENOUGH = 1.05  # times the budget
MOST_SOLVES = 10


def select_landmarks(budget: Budget, settings: MapSettings) -> tuple[Ints, FlowReport | None]:
    """Return the nodes that become landmarks, and the flow program's result if one was solved."""
    graph = budget.graph
    most_new = budget.limit - graph.frames.old  # nodes, if none need be fixed
    if graph.starts.all():  # lone frames, or only ground that is mapped: nothing to choose
        return np.arange(min(len(graph), most_new)), None
    if settings.method == "uniform":
        return space_evenly(graph, budget.hops, budget.nodes), None
    if settings.method == "flow" and not settings.use_flow:
        return round_flow(graph, budget.hops, budget.nodes, None), None

    program = flow_program(graph, settings)
    solution = solve_flow(program, settings.flow_solver)
    if solution is None:
        raise MappingError(
            "no flow fits the arcs and reaches every anchor; lower total_flow, raise "
            "anchor_radius, or switch use_anchors off"
        )
    if settings.method == "threshold":
        chosen, solution = cut_at_threshold(program, solution, most_new, settings.flow_solver)
    else:
        chosen = round_flow(graph, budget.hops, budget.nodes, program.absolute(solution.flow))
    return chosen, FlowReport(solution.objective, solution.bound, len(program))


def cut_at_threshold(
    program: FlowProgram, first: FlowSolution, most: int, solver: str = "clarabel"
) -> tuple[Ints, FlowSolution]:
    """Search for the total flow that brings `most` vertices over the threshold, from `first`.

    Returns the vertices, and the flow that chose them. Vertices cross in groups, so of a total
    that gives a few too many, those with the least flow are left out.
    """
    most, tau = min(most, len(program.supply)), THRESHOLD * program.anchor_flow
    low, factor, high = 0.0, 1.0, math.inf
    solution: FlowSolution | None = first
    best, met = first, False
    for solves in itertools.count(1):
        count = (program.absolute(solution.flow) >= tau).sum() if solution else math.inf
        low, high = (factor, high) if count < most else (low, factor)
        if solution and (count >= most or not met):
            best, met = solution, count >= most
        if most <= count <= NEAR_ENOUGH * most or solves == MOST_SOLVES:
            break
        factor = _between(low, high)
        try:
            solution = solve_flow(
                replace(program, supply=factor * program.supply), solver, best.active
            )
        except SolverError:  # as happens at the brink of infeasibility: this total is not used
            solution = None
    flow = program.absolute(best.flow)
    greatest = np.sort(np.argsort(-flow)[:most])
    return greatest[flow[greatest] >= tau], best


def _between(low: float, high: float) -> float:
    if math.isinf(high):
        return low * GROWTH
    return math.sqrt(low * high) if low else high / GROWTH
