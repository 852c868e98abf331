"""The flow program as data, with its objective and its dual bound."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mapnav_ros.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Prices:
    """The dual variables."""

    potentials: Floats  # (v,) what one more unit of supply at a vertex would cost
    anchors: Floats  # (k,) at least 0: what one more unit of flow around an anchor would cost


@dataclass(frozen=True, eq=False)
class FlowProgram:
    """A network of v vertices, a arcs and k anchors.

    Minimize the sum over arcs of c y + rho y^2 / (1 - y / u), less lambda_g t_g, such that
    0 <= y <= u, each vertex's net outflow is its supply, and the absolute flow around each anchor
    is at least t_g.
    """

    tails: Ints  # (a,)
    heads: Ints  # (a,)
    capacity: Floats  # (a,) u
    cost: Floats  # (a,) c
    sensitivity: Floats  # (a,) rho
    supply: Floats  # (v,) s at the sources, -t at the targets
    neighbourhoods: sparse.csr_matrix  # (k, v) 1 where a vertex is around an anchor
    anchor_flow: float  # t_g, if it is fixed
    anchor_reward: float = 0.0  # lambda_g; above zero, t_g is a variable instead

    def __len__(self) -> int:
        return len(self.tails)

    def only(self, arcs: Ints) -> FlowProgram:
        """Return the same program with only these arcs."""
        names = ("tails", "heads", "capacity", "cost", "sensitivity")
        return replace(self, **{name: getattr(self, name)[arcs] for name in names})

    def absolute(self, flow: Floats) -> Floats:
        """Return the flow into each vertex plus the flow out of it."""
        size = len(self.supply)
        return np.add(*(np.bincount(ends, flow, size) for ends in (self.tails, self.heads)))

    def objective(self, flow: Floats) -> float:
        """Return the cost of a flow (a,)."""
        room = np.maximum(1 - flow / self.capacity, np.finfo(float).eps)
        total = float(self.cost @ flow + self.sensitivity @ (flow**2 / room))
        if self.anchor_reward:
            total -= self.anchor_reward * (self.neighbourhoods @ self.absolute(flow)).min()
        return total

    def worth(self, prices: Prices) -> Floats:
        """Return what a unit of flow on each arc is worth. It pays where that exceeds the cost."""
        around = self.neighbourhoods.T @ prices.anchors
        return (around + prices.potentials)[self.tails] + (around - prices.potentials)[self.heads]

    def profits(self, prices: Prices) -> Floats:
        """Return the most that each arc can earn at these prices: its cost's convex conjugate."""
        profits = np.maximum(self.worth(prices) - self.cost, 0)
        paying = np.flatnonzero(profits)
        capacity = self.capacity[paying]
        stiffness = self.sensitivity[paying] * capacity
        profits[paying] = (
            capacity * (np.sqrt(stiffness + profits[paying]) - np.sqrt(stiffness)) ** 2
        )
        return profits

    def bound(self, prices: Prices) -> float:
        """Return the Lagrangian dual at these prices. No flow costs less, whatever they are."""
        earned = float(self.supply @ prices.potentials)
        if not self.anchor_reward:
            earned += self.anchor_flow * prices.anchors.sum()
        elif (missing := self.anchor_reward - prices.anchors.sum()) > 0:  # t_g would be unbounded
            prices = replace(prices, anchors=prices.anchors + missing / len(prices.anchors))
        return float(earned - self.profits(prices).sum())
