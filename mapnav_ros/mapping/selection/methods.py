"""The three methods of choosing landmarks."""

import numpy as np

from mapnav_ros.arrays import Ints
from mapnav_ros.errors import MappingError
from mapnav_ros.landmark_map import FlowReport
from mapnav_ros.mapping.selection.budget import Budget
from mapnav_ros.mapping.selection.flow.network import flow_program
from mapnav_ros.mapping.selection.flow.pricing import solve_flow
from mapnav_ros.mapping.selection.flow.threshold import cut_at_threshold
from mapnav_ros.mapping.selection.rounding import round_flow, space_evenly
from mapnav_ros.settings.mapping import MapSettings


def select_landmarks(budget: Budget, settings: MapSettings) -> tuple[Ints, FlowReport | None]:
    """Return the nodes that become landmarks, and the flow program's result if one was solved."""
    layout = budget.layout
    unchained = budget.landmarks - layout.frames.old  # nodes, if none need be fixed
    if layout.starts.all():  # lone frames, or only ground that is mapped: nothing to choose
        return np.arange(min(len(layout), unchained)), None
    if settings.method == "uniform":
        return space_evenly(layout, budget.hops, budget.nodes), None
    if settings.method == "flow" and not settings.use_flow:
        return round_flow(layout, budget.hops, budget.nodes, None), None

    program = flow_program(layout, settings)
    solution = solve_flow(program, settings.flow_solver)
    if solution is None:
        raise MappingError(
            "no flow reaches every anchor; raise anchor_radius, or switch use_anchors off"
        )
    if settings.method == "threshold":
        chosen, solution = cut_at_threshold(program, solution, unchained, settings.flow_solver)
    else:
        chosen = round_flow(layout, budget.hops, budget.nodes, program.absolute(solution.flow))
    return chosen, FlowReport(solution.objective, solution.bound, len(program))
