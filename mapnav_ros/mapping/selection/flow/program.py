"""The flow program of a layout: steps 1 to 4 of the paper's Algorithm 1."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.mapping.frames import distances
from mapnav_ros.mapping.topology.route_graph import Layout
from mapnav_ros.settings.mapping import MapSettings

TOTAL_FLOW = 0.1  # along each chain
ANCHOR_FLOW = 0.1  # an anchor's due: half of the total passes through, counted in and out
FULL_CAPACITY = 12.0  # of an arc as long as alpha
LEAST_CAPACITY = 0.2  # or a turn on the spot, which has no length, would stop the flow
LEAST_DISTANCE = 0.01  # of the median: identical views cost much, but not infinitely much
ANCHOR_RADIUS = 1 / 3  # of alpha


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


def flow_program(layout: Layout, settings: MapSettings) -> FlowProgram:
    """Return the program over the layout's nodes, with a source and a target on each chain.

    Each chain needs landmarks of its own, so no arc offers the flow a way round by another.
    """
    pairs, alpha = layout.pairs, layout.scale.alpha
    first, second = pairs.first[pairs.clear], pairs.second[pairs.clear]
    tails, heads = np.concatenate([first, second]), np.concatenate([second, first])
    chords = np.tile(pairs.chords[pairs.clear], 2)
    apart = np.tile(_relative(layout.feature_distances[pairs.clear]), 2)
    supply = TOTAL_FLOW * (layout.starts.astype(float) - np.roll(layout.starts, -1))
    around = sparse.csr_matrix((0, len(layout)))
    if settings.use_anchors:
        around = _anchors(layout, tails, settings.anchor_radius or ANCHOR_RADIUS * alpha)
    return FlowProgram(
        tails=tails,
        heads=heads,
        capacity=np.maximum(FULL_CAPACITY / alpha * chords, LEAST_CAPACITY),
        cost=1 / apart,
        sensitivity=(1 - apart / np.bincount(tails, apart)[tails]) * settings.use_sensitivity,
        supply=supply,
        neighbourhoods=around,
        anchor_flow=ANCHOR_FLOW,
        anchor_reward=settings.anchor_reward * around.shape[0],
    )


def _relative(distances: Floats) -> Floats:
    median = max(float(np.median(distances)), LEAST_DISTANCE)
    return np.maximum(distances / median, LEAST_DISTANCE)


def _anchors(layout: Layout, tails: Ints, radius: float) -> sparse.csr_matrix:
    """No flow can reach a lone frame, so it gets no anchor."""
    joined = np.flatnonzero(np.bincount(tails))
    around = neighbourhoods(layout.poses[joined, :2], radius)
    shape = (around.shape[0], len(layout))
    return sparse.csr_matrix((around.data, joined[around.indices], around.indptr), shape)


def cover(positions: Floats, radius: float) -> Ints:
    """Greedy k-centre: take the point farthest from all taken, until none is beyond `radius`.

    A new centre can only claim points nearer to it than it was to the other centres, so each
    step looks at that ball alone. The heap holds stale distances, which are too large if anything.
    """
    tree, centres = KDTree(positions), [0]
    away = distances(positions, positions[0])
    heap = [(-gap, point) for point, gap in enumerate(away.tolist()) if gap > radius]
    heapq.heapify(heap)
    while heap:
        claimed, point = heapq.heappop(heap)
        gap = float(away[point])
        if gap == -claimed:
            centres.append(point)
            near = np.array(tree.query_ball_point(positions[point], gap))
            away[near] = np.minimum(away[near], distances(positions[near], positions[point]))
        elif gap > radius:
            heapq.heappush(heap, (-gap, point))
    return np.array(centres)


def neighbourhoods(positions: Floats, radius: float) -> sparse.csr_matrix:
    """Return (anchors, points): 1 where a point is within `radius` of an anchor.

    The anchors cover at half the radius, which makes up for the greedy search's factor of two.
    """
    members = KDTree(positions).query_ball_point(positions[cover(positions, radius / 2)], radius)
    bounds = np.cumsum([0, *map(len, members)])
    shape = (len(members), len(positions))
    return sparse.csr_matrix((np.ones(bounds[-1]), np.concatenate(members), bounds), shape)
