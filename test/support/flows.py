"""Flow programs small enough for the cvxpy reference."""

import numpy as np
from scipy import sparse

from mapnav_ros.mapping.frames import Frames
from mapnav_ros.mapping.selection.flow.program import FlowProgram
from mapnav_ros.mapping.topology.route_graph import build_route_graph
from mapnav_ros.mapping.topology.walls import Walls


def program_of(arcs, supply, around=(), anchor_flow=0.0, anchor_reward=0.0):
    """`arcs` are rows of tail, head, capacity, cost, sensitivity; `around` is 0 or 1 a vertex."""
    tails, heads, *numbers = np.array(arcs, float).T
    neighbourhoods = sparse.csr_matrix(np.array(around, float).reshape(-1, len(supply)))
    return FlowProgram(
        tails.astype(int),
        heads.astype(int),
        *numbers,
        np.array(supply, float),
        neighbourhoods,
        anchor_flow,
        anchor_reward,
    )


def random_program(seed, total=0.4, reward=0.0):
    """A banded network with two sources, two targets, and some arcs of no sensitivity."""
    random = np.random.default_rng(seed)
    size = int(random.integers(8, 14))
    gaps = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    tails, heads = np.nonzero((gaps > 0) & (gaps <= 4))
    capacity, cost, sensitivity = random.uniform([0.1, 0.3, -0.2], [1, 2, 1], (len(tails), 3)).T
    supply = np.zeros(size)
    supply[[0, 2, -3, -1]] = total * np.array([0.6, 0.4, -0.3, -0.7])
    arcs = np.column_stack([tails, heads, capacity, cost, np.maximum(sensitivity, 0)])
    return program_of(arcs, supply, gaps[1::3] <= 1, random.uniform(0.2, 0.9), reward)


def route_graph_of(drive, settings, floor_plan=None):
    frames = Frames.of([drive])
    return build_route_graph(frames, settings, Walls(floor_plan))


def assert_feasible(program, flow, slack=1e-5):
    net = np.zeros(len(program.supply))
    np.add.at(net, program.tails, flow)
    np.add.at(net, program.heads, -flow)
    assert np.allclose(net, program.supply, atol=slack)
    assert ((flow >= -slack) & (flow <= program.capacity + slack)).all()
    if not program.anchor_reward:
        around = program.neighbourhoods @ program.absolute(flow)
        assert (around >= program.anchor_flow - slack).all()
