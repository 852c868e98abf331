"""Sparse, robust least squares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from mapnav_ros.arrays import Bools, Floats, Ints

CAUCHY_WIDTH = 2.0  # the chi-squared at which a weight is halved


class Residuals(NamedTuple):
    """The k residuals of one kind. Each derivative names the variable (k,) that it is taken by."""

    values: Floats
    derivatives: Sequence[tuple[Ints, Floats]]

    def times(self, factors: Floats | float) -> Residuals:
        """Return the residuals scaled."""
        return Residuals(self.values * factors, [(by, d * factors) for by, d in self.derivatives])


def squares(terms: Sequence[Residuals]) -> Floats:
    """Return (k,) the sum of squares over terms of equal length."""
    return np.square([term.values for term in terms]).sum(axis=0)


def cauchy(terms: Sequence[Residuals]) -> tuple[list[Residuals], float]:
    """Return the terms reweighted for the Cauchy loss of their joint size, and that loss."""
    relative = squares(terms) / CAUCHY_WIDTH
    reweighted = [term.times((1 + relative) ** -0.5) for term in terms]
    return reweighted, CAUCHY_WIDTH * float(np.log1p(relative).sum())


def jacobian_of(terms: Sequence[Residuals], free: Bools) -> sparse.csc_matrix:
    """Return the derivatives of all the residuals by the `free` variables."""
    blocks = []
    for values, derivatives in terms:
        by, slopes = (np.column_stack(part).ravel() for part in zip(*derivatives, strict=True))
        starts = np.arange(len(values) + 1) * len(derivatives)
        blocks.append(sparse.csr_matrix((slopes, by, starts), (len(values), len(free))))
    return sparse.vstack(blocks).tocsc()[:, free]


def factorize(jacobian: sparse.csc_matrix) -> SuperLU:
    """Return the factors of the normal equations."""
    # The matrix is positive definite, so pivoting would only fill it in.
    return splu((jacobian.T @ jacobian).tocsc(), diag_pivot_thresh=0.0, panel_size=2, relax=1)


def gauss_newton_step(terms: Sequence[Residuals], free: Bools) -> Floats:
    """Return the change that minimizes the linearized terms, and moves only `free` variables."""
    jacobian, residuals = jacobian_of(terms, free), np.concatenate([t.values for t in terms])
    step = np.zeros(len(free))
    step[free] = -factorize(jacobian).solve(jacobian.T @ residuals)
    return step
