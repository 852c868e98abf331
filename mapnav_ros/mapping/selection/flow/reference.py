"""The flow program as the paper writes it, in cvxpy: slow, and what the fast code is held to."""

import cvxpy as cp
import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import SolverError
from mapnav_ros.mapping.selection.flow.program import FlowProgram


def solve_reference(program: FlowProgram, quadratic: bool = False) -> tuple[Floats, float] | None:
    """Return the optimal flow and its cost, or None if no flow is feasible.

    This is equation (17) of Thoma et al. (CVPR 2019), and the numbers below are theirs.
    `quadratic` selects the QP form.
    """
    u, c, rho = program.capacity, program.cost, program.sensitivity
    vertices = np.arange(len(program.supply))[:, None]
    y, z, t_g = cp.Variable(len(program)), cp.Variable(len(program)), cp.Variable()
    outgoing = (program.tails == vertices).astype(float) @ y
    incoming = (program.heads == vertices).astype(float) @ y

    # (14) and (15): (u - y) z / (rho u) >= y^2, written so that rho may be zero.
    cones = [
        rho[e] * u[e] * cp.quad_over_lin(y[e], u[e] - y[e]) <= z[e] for e in np.flatnonzero(rho)
    ]
    constraints = [
        *([cp.multiply(rho, cp.square(y)) <= z] if quadratic else [*cones, z >= 0]),
        y >= 0,
        y <= u,  # (1), with u from (9)
        outgoing - incoming == program.supply,  # (1): sources, targets and conservation
        t_g >= 0 if program.anchor_reward else t_g == program.anchor_flow,
    ]
    if program.neighbourhoods.shape[0]:
        constraints.append(program.neighbourhoods @ (outgoing + incoming) >= t_g)  # (11)
    problem = cp.Problem(cp.Minimize(c @ y + cp.sum(z) - program.anchor_reward * t_g), constraints)
    problem.solve(solver=cp.CLARABEL)
    if problem.status == cp.INFEASIBLE:
        return None
    if problem.status != cp.OPTIMAL:
        raise SolverError(f"the reference did not converge ({problem.status})")
    return np.asarray(y.value), float(problem.value)
