"""A flow program handed whole to a solver: as a cone program, or in its QP form."""

from __future__ import annotations

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import SolverError
from mapnav_ros.mapping.selection.flow.forms import Form, cone_form, qp_form
from mapnav_ros.mapping.selection.flow.program import FlowProgram, Prices

TOLERANCE = 1e-6
CLARABEL_ITERATIONS = 200
OSQP_ITERATIONS = 100_000


@dataclass(frozen=True, eq=False)
class Answer:
    """An optimal flow and its prices; or no flow, and prices that prove that none exists."""

    flow: Floats | None
    prices: Prices


def solve_whole(
    program: FlowProgram, solver: str = "clarabel", tolerance: float = TOLERANCE
) -> Answer:
    """Solve with every arc. Raises SolverError unless the solver converged."""
    form = cone_form(program) if solver == "clarabel" else qp_form(program)
    values, duals = _osqp(form, tolerance) if solver == "osqp" else _clarabel(form, tolerance)
    return Answer(None if values is None else form.flow(values), form.prices(duals))


def _clarabel(form: Form, tolerance: float) -> tuple[Floats | None, Floats]:
    cones = [
        clarabel.ZeroConeT(form.equalities),
        clarabel.NonnegativeConeT(len(form.limits) - form.equalities - 3 * form.cones),
        *[clarabel.SecondOrderConeT(3)] * form.cones,
    ]
    data = (sparse.diags(form.curvature, format="csc"), form.cost, form.rows, form.limits, cones)
    # The forms are well scaled as they stand, so Clarabel's safeguards seldom do more than
    # double the time. They are for a second try.
    for careful in (False, True):
        options = clarabel.DefaultSettings()
        options.verbose = False
        options.max_iter = CLARABEL_ITERATIONS
        options.equilibrate_enable = options.iterative_refinement_enable = careful
        options.tol_gap_abs = options.tol_gap_rel = options.tol_feas = tolerance
        result = clarabel.DefaultSolver(*data, options).solve()
        if result.status == clarabel.SolverStatus.Solved:
            return np.array(result.x), np.array(result.z)
        if result.status == clarabel.SolverStatus.PrimalInfeasible:
            return None, np.array(result.z)
    raise SolverError(
        f"Clarabel did not converge on the flow program ({result.status}); "
        "try another alpha, or switch use_flow off"
    )


def _osqp(form: Form, tolerance: float) -> tuple[Floats | None, Floats]:
    import osqp  # slow to load, and rarely used

    solver = osqp.OSQP()
    solver.setup(
        P=sparse.diags(form.curvature, format="csc"),
        q=form.cost,
        A=form.rows,
        l=np.where(np.arange(len(form.limits)) < form.equalities, form.limits, -np.inf),
        u=form.limits,
        verbose=False,
        max_iter=OSQP_ITERATIONS,
        eps_abs=tolerance,
        eps_rel=tolerance,
    )
    result = solver.solve(raise_error=False)
    if result.info.status_val == osqp.SolverStatus.OSQP_SOLVED:
        return result.x, result.y
    if result.info.status_val == osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE:
        return None, result.prim_inf_cert
    raise SolverError(
        f"OSQP did not converge on the flow program ({result.info.status}); "
        "set flow_solver to clarabel"
    )
