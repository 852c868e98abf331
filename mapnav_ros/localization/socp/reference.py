"""The window program in cvxpy, with the equation numbers of Thoma et al. (CVPR 2019).

This is the version to read. `solver.py` reaches the same optimum, and is the one that runs.
"""

import cvxpy as cp
import numpy as np

from mapnav_ros.errors import SolverError
from mapnav_ros.localization.socp.window import Match, Window


def solve_reference(window: Window) -> Match:
    """Solve (22), the bipartite flow: source -> places -> frames -> target."""
    frames, places = window.costs.shape
    allowed = np.isfinite(window.costs)
    origin = window.places.mean(axis=0)  # UTM coordinates would swamp the solver's tolerances

    from_source = cp.Variable(places)
    flows = cp.Variable((frames, places))
    to_target = cp.Variable(frames)
    positions = cp.Variable((frames, 2))
    moves = [positions[frame + 1] - positions[frame] for frame in range(frames - 1)]

    cost = cp.sum(cp.multiply(np.where(allowed, window.costs, 0.0), flows))  # at the rates of (18)
    constraints = [
        # (19) Capacities: q on the edges from the source, and one on all others.
        from_source >= 0,
        from_source <= frames,
        flows >= 0,
        flows <= allowed.astype(float),
        to_target >= 0,
        to_target <= 1,
        # The source gives q units and the target takes them.
        cp.sum(from_source) == frames,
        cp.sum(to_target) == frames,
        # Flow is conserved at every place and at every frame.
        cp.sum(flows, axis=0) == from_source,
        cp.sum(flows, axis=1) == to_target,
        # (20) A frame lies at the flow-weighted mean of the places.
        positions == flows @ (window.places - origin),
        # (21) Geometric matching: consecutive frames lie within the navigation radius.
        *(cp.norm(move) <= radius for move, radius in zip(moves, window.radii, strict=True)),
    ]
    if window.odometry is not None:  # not in the paper
        odometry = window.odometry
        for move, step, slack in zip(moves, odometry.steps, odometry.slack, strict=True):
            excess = cp.Variable(nonneg=True)
            constraints.append(cp.norm(move - step) <= slack + excess)
            cost += odometry.price * excess

    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        raise SolverError(f"the reference window program failed: {error}") from error
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"the reference window program ended as {problem.status}")
    return Match(np.asarray(flows.value), positions.value + origin, float(problem.value))
