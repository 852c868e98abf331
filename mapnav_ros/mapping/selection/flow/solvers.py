"""A flow program handed whole to a solver: as a cone program, or in its QP form."""

from __future__ import annotations

from dataclasses import dataclass, replace

import clarabel
import numpy as np
from scipy import sparse

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import SolverError
from mapnav_ros.mapping.selection.flow.program import Duals, FlowProgram

TOLERANCE = 1e-6
CLARABEL_ITERATIONS = 200
OSQP_ITERATIONS = 100_000


@dataclass(frozen=True, eq=False)
class SolverResult:
    """An optimal flow and its duals; or no flow, and duals that prove that none exists."""

    flow: Floats | None
    duals: Duals


def solve_whole(
    program: FlowProgram, solver: str = "clarabel", tolerance: float = TOLERANCE
) -> SolverResult:
    """Solve with every arc. Raises SolverError unless the solver converged."""
    form = cone_form(program) if solver == "clarabel" else qp_form(program)
    values, duals = _osqp(form, tolerance) if solver == "osqp" else _clarabel(form, tolerance)
    return SolverResult(None if values is None else form.flow(values), form.duals(duals))


def _clarabel(form: ConicForm, tolerance: float) -> tuple[Floats | None, Floats]:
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


def _osqp(form: ConicForm, tolerance: float) -> tuple[Floats | None, Floats]:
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


@dataclass(frozen=True, eq=False)
class ConicForm:
    """Minimize x' diag(curvature) x / 2 + cost' x, with `limits - rows @ x` in a product of cones.

    The variables are each arc's y, then t_g if it is free, then any z. The rows are an equality
    for each vertex, then inequalities starting with the anchors', then cones of three rows each.
    """

    program: FlowProgram
    unit: float  # of flow, since solvers converge best on numbers near 1
    curvature: Floats
    cost: Floats
    rows: sparse.csc_matrix
    limits: Floats
    cones: int = 0

    @property
    def equalities(self) -> int:
        """How many of the rows are equalities."""
        return len(self.program.supply)

    def flow(self, values: Floats) -> Floats:
        """Return the flow that a solver's variables stand for."""
        return np.clip(self.unit * values[: len(self.program)], 0, self.program.capacity)

    def duals(self, values: Floats) -> Duals:
        """Return the duals that a solver's multipliers stand for."""
        around = self.program.neighbourhoods
        anchors = np.maximum(values[self.equalities :][: around.shape[0]], 0)
        return Duals(around.T @ anchors - values[: self.equalities], anchors)


def cone_form(program: FlowProgram) -> ConicForm:
    """The exact program. With w = 1 - y / u, the rotated cone w z >= y^2 costs rho z.

    It is the second-order cone |(z - w, 2 y)| <= z + w, which implies y <= u.
    """
    form = _linear_form(program)
    curved = program.sensitivity > 0
    count, utilization = int(curved.sum()), _utilization(form)
    y, z = sparse.eye(*utilization.shape, format="csr")[curved], sparse.eye(count)
    cones = sparse.bmat(
        [[utilization[curved], -z], [-utilization[curved], -z], [-2 * y, None]], "csr"
    )
    linear = sparse.vstack([form.rows, utilization[~curved]], "csr")
    linear.resize(linear.shape[0], cones.shape[1])
    return replace(
        form,
        curvature=np.zeros(cones.shape[1]),
        cost=np.concatenate([form.cost, form.unit * program.sensitivity[curved]]),
        rows=sparse.vstack([linear, cones[np.arange(3 * count).reshape(3, -1).T.ravel()]], "csc"),
        limits=np.r_[form.limits, np.ones(len(program) - count), np.tile([1.0, -1.0, 0.0], count)],
        cones=count,
    )


def qp_form(program: FlowProgram) -> ConicForm:
    """The program with z = rho y^2, which is nearly the same while flow is far below capacity."""
    form = _linear_form(program)
    return replace(
        form,
        curvature=np.pad(2 * form.unit * program.sensitivity, (0, len(form.cost) - len(program))),
        rows=sparse.vstack([form.rows, _utilization(form)], "csc"),
        limits=np.r_[form.limits, np.ones(len(program))],
    )


def _linear_form(program: FlowProgram) -> ConicForm:
    """Conservation, the anchors, and y >= 0."""
    arcs, around, supply = np.arange(len(program)), program.neighbourhoods, program.supply
    leaving, entering = (
        sparse.csc_matrix((np.ones(len(arcs)), (ends, arcs)), (len(supply), len(arcs)))
        for ends in (program.tails, program.heads)
    )
    # Absolute flow is twice the outflow less the supply, which halves the anchors' entries.
    rows = sparse.vstack([leaving - entering, -2 * around @ leaving, -sparse.eye(len(arcs))], "csc")
    demand = around @ supply + (0.0 if program.anchor_reward else program.anchor_flow)
    unit = max(float(supply.max()), program.anchor_flow) / 2
    limits = np.r_[supply, -demand, np.zeros(len(arcs))] / unit
    cost = program.cost
    if program.anchor_reward:
        column = np.r_[np.zeros(len(supply)), np.ones(len(demand)), np.zeros(len(arcs))]
        rows = sparse.hstack([rows, sparse.csc_matrix(column[:, None])], "csc")
        cost = np.append(cost, -program.anchor_reward)
    return ConicForm(program, unit, np.zeros(len(cost)), cost, rows, limits)


def _utilization(form: ConicForm) -> sparse.csr_matrix:
    """Rows that give y / u."""
    shape = (len(form.program), len(form.cost))
    return sparse.diags(form.unit / form.program.capacity, shape=shape, format="csr")
