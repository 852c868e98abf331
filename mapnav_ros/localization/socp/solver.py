"""The window program on Clarabel, directly.

Only places on the lower convex hull of a frame's cost over position can carry flow. So the
program is solved on a few (frame, place) pairs, the duals price all the others, and the cheapest
are added until none would lower the cost.

Clarabel is handed the dual, in which a pair is one short row rather than a variable:

    maximize    sum of level[l]  -  sum of (radius[k] * size[k] + step[k] . pull[k])
    subject to  level[l] <= cost[l, i] + (pull[l - 1] - pull[l]) . place[i]   for each pair (l, i)
                |pull[k]| <= size[k]                                          for each move k

The flows are the multipliers of the pairs' rows. Odometry adds a second pull and size to each
move, and its price caps that size.
"""

from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.errors import SolverError
from mapnav_ros.localization.socp.window import Match, Window

GAP = 1e-7  # between the objective and its lower bound, per frame, at which pricing stops
WHOLE_PAIRS = 400  # up to here, one solve with every pair is faster than pricing
ADDED_PER_FRAME = 6


def solve_window(window: Window) -> Match:
    """Return the optimum. Raises SolverError if there is none, or Clarabel does not reach it."""
    frames = len(window.costs)
    local = _localized(window)
    pairs = _first_pairs(local.costs)
    while True:
        flows, levels, tilts, objective = _solve_on(local, pairs)
        reduced = local.costs + tilts @ local.places.T - levels[:, None]
        reduced[pairs] = 0.0
        if reduced.min(axis=1).sum() >= -GAP * frames:
            return Match(flows, flows @ window.places, objective)
        cheapest = _cheapest(reduced, ADDED_PER_FRAME)
        pairs |= cheapest & (reduced < 0)


def _localized(window: Window) -> Window:
    """Shift and scale the places to about unit size, whatever the coordinates of the site."""
    places = window.places - window.places.mean(axis=0)
    scale = float(np.abs(places).max()) or 1.0
    # A radius wider than the site binds nothing, and an enormous one would upset the solver.
    radii = np.minimum(window.radii / scale, 3.0)
    odometry = window.odometry and replace(
        window.odometry,
        steps=window.odometry.steps / scale,
        slack=window.odometry.slack / scale,
        price=window.odometry.price * scale,
    )
    return Window(window.costs, places / scale, radii, odometry)


def _first_pairs(costs: Floats) -> Bools:
    """Choose pairs among which the radii can be kept, if they can be kept at all."""
    allowed = np.isfinite(costs)
    totals = costs.sum(axis=0)
    if allowed.sum() <= WHOLE_PAIRS or not np.isfinite(totals.min()):
        return allowed
    pairs = _cheapest(costs, ADDED_PER_FRAME)
    pairs[:, totals.argmin()] = True  # all frames at one place is within any radius
    return pairs & allowed


def _cheapest(costs: Floats, count: int) -> Bools:
    count = min(count, costs.shape[1])
    chosen = np.zeros(costs.shape, bool)
    np.put_along_axis(chosen, np.argpartition(costs, count - 1, axis=1)[:, :count], True, axis=1)
    return chosen


def _solve_on(window: Window, pairs: Bools) -> tuple[Floats, Floats, Floats, float]:
    """Return the flows (q, m), levels (q,), tilts (q, 2) and objective on these pairs alone."""
    frames = len(window.costs)
    frame, place = np.nonzero(pairs)
    kinds = 1 if window.odometry is None else 2
    # The variables: q levels, then (size, pull x, pull y) for each kind of cone and each move.
    cones = frames + np.arange(kinds * (frames - 1) * 3).reshape(kinds, frames - 1, 3)
    gains = np.concatenate([-np.ones(frames), np.zeros(cones.size)])
    gains[cones[0, :, 0]] = window.radii
    limits = window.costs[frame, place]
    capped = cones[1:, :, 0].ravel()
    if window.odometry is not None:
        gains[cones[1]] = np.column_stack([window.odometry.slack, window.odometry.steps])
        limits = np.concatenate([limits, np.full(frames - 1, window.odometry.price)])

    solution = _minimize(
        gains,
        _constraint_matrix(frame, window.places[place], cones, capped),
        np.concatenate([limits, np.zeros(cones.size)]),
        [clarabel.NonnegativeConeT(len(limits))]
        + [clarabel.SecondOrderConeT(3)] * (cones.size // 3),
    )

    flows = np.zeros(pairs.shape)
    flows[frame, place] = solution.z[: len(frame)]
    variables = np.array(solution.x)
    pulls = np.zeros((frames + 1, 2))
    pulls[1:-1] = variables[cones[:, :, 1:]].sum(axis=0)
    flows /= flows.sum(axis=1, keepdims=True)
    return flows, variables[:frames], pulls[:-1] - pulls[1:], -solution.obj_val


def _constraint_matrix(frame: Ints, places: Floats, cones: Ints, capped: Ints) -> sparse.csc_matrix:
    """Stack a row for each pair, one for each capped size, and three for each cone."""
    moves = cones.shape[1]
    pair = np.arange(len(frame))
    after, before = pair[frame < moves], pair[frame > 0]
    rows, columns = [pair], [frame]
    values: list[Floats] = [np.ones(len(frame))]
    for pulls in cones[:, :, 1:]:
        rows += [after.repeat(2), before.repeat(2)]
        columns += [pulls[frame[after]].ravel(), pulls[frame[before] - 1].ravel()]
        values += [places[after].ravel(), -places[before].ravel()]
    rows.append(len(frame) + np.arange(len(capped) + cones.size))
    columns += [capped, cones.ravel()]
    values += [np.ones(len(capped)), -np.ones(cones.size)]
    shape = (len(frame) + len(capped) + cones.size, moves + 1 + cones.size)
    entries = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csc_matrix((np.concatenate(values), entries), shape=shape)


def _minimize(
    gains: Floats, matrix: sparse.csc_matrix, limits: Floats, cones: list[object]
) -> clarabel.DefaultSolution:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    no_quadratic = sparse.csc_matrix((len(gains), len(gains)))
    solution = clarabel.DefaultSolver(no_quadratic, gains, matrix, limits, cones, settings).solve()
    if solution.status != clarabel.SolverStatus.Solved:
        raise SolverError(f"Clarabel ended the window program as {solution.status}")
    return solution
