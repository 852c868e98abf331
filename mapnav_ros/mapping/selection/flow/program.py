"""The flow program of a route graph: steps 1 to 4 of the paper's Algorithm 1."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.mapping.frames import distances
from mapnav_ros.mapping.topology.route_graph import RouteGraph
from mapnav_ros.settings.mapping import MapSettings

FULL_CAPACITY = 12.0  # of an arc as long as alpha
LEAST_CAPACITY = 0.2  # or a turn on the spot, which has no length, would stop the flow
LEAST_DISTANCE = 0.01  # of the median: identical views cost much, but not infinitely much
ANCHOR_RADIUS = 1 / 3  # of alpha


@dataclass(frozen=True, eq=False)
class Duals:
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
    capacity: Floats  # (a,) u, the paper's equation (9)
    cost: Floats  # (a,) c, (9)
    sensitivity: Floats  # (a,) rho, (13)
    supply: Floats  # (v,) s at the sources, -t at the targets
    neighbourhoods: sparse.csr_matrix  # (k, v) 1 where a vertex is around an anchor
    anchor_flow: float  # t_g, if it is fixed
    anchor_reward: float = 0.0  # lambda_g; above zero, t_g is a variable instead

    def __len__(self) -> int:
        return len(self.tails)

    def restricted_to(self, arcs: Ints) -> FlowProgram:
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

    def dual_costs(self, duals: Duals) -> Floats:
        """Return each arc's column of the constraints, weighted by the duals."""
        around = self.neighbourhoods.T @ duals.anchors
        return (around + duals.potentials)[self.tails] + (around - duals.potentials)[self.heads]

    def reduced_costs(self, duals: Duals) -> Floats:
        """Return each arc's cost less its dual cost. Flow on a negative one lowers the total."""
        return self.cost - self.dual_costs(duals)

    def conjugates(self, duals: Duals) -> Floats:
        """Return the convex conjugate of each arc's cost: the most that using it can save."""
        conjugates = np.maximum(-self.reduced_costs(duals), 0)
        negative = np.flatnonzero(conjugates)
        capacity = self.capacity[negative]
        stiffness = self.sensitivity[negative] * capacity
        conjugates[negative] = (
            capacity * (np.sqrt(stiffness + conjugates[negative]) - np.sqrt(stiffness)) ** 2
        )
        return conjugates

    def bound(self, duals: Duals) -> float:
        """Return the Lagrangian dual function. No flow costs less, whatever the duals are."""
        value = float(self.supply @ duals.potentials)
        if not self.anchor_reward:
            value += self.anchor_flow * duals.anchors.sum()
        elif (missing := self.anchor_reward - duals.anchors.sum()) > 0:  # t_g would be unbounded
            duals = replace(duals, anchors=duals.anchors + missing / len(duals.anchors))
        return float(value - self.conjugates(duals).sum())


def flow_program(graph: RouteGraph, settings: MapSettings) -> FlowProgram:
    """Return the program over the route graph's nodes, with a source and a target on each branch.

    Each branch needs landmarks of its own, so no arc offers the flow a way round by another.
    """
    pairs, alpha = graph.pairs, graph.scale.alpha
    first, second = pairs.first[pairs.clear], pairs.second[pairs.clear]
    tails, heads = np.concatenate([first, second]), np.concatenate([second, first])
    chords = np.tile(pairs.chords[pairs.clear], 2)
    apart = np.tile(_relative(graph.feature_distances[pairs.clear]), 2)
    supply = settings.total_flow * (graph.starts.astype(float) - np.roll(graph.starts, -1))
    around = sparse.csr_matrix((0, len(graph)))
    if settings.use_anchors:
        around = _anchors(graph, tails, settings.anchor_radius or ANCHOR_RADIUS * alpha)
    return FlowProgram(
        tails=tails,
        heads=heads,
        capacity=np.maximum(FULL_CAPACITY / alpha * chords, LEAST_CAPACITY),
        cost=1 / apart,
        sensitivity=(1 - apart / np.bincount(tails, apart)[tails]) * settings.use_sensitivity,
        supply=supply,
        neighbourhoods=around,
        anchor_flow=settings.total_flow,  # half of it passes through, counted in and out
        anchor_reward=settings.anchor_reward * around.shape[0],
    )


def _relative(distances: Floats) -> Floats:
    median = max(float(np.median(distances)), LEAST_DISTANCE)
    return np.maximum(distances / median, LEAST_DISTANCE)


def _anchors(graph: RouteGraph, tails: Ints, radius: float) -> sparse.csr_matrix:
    """No flow can reach a lone frame, so it gets no anchor."""
    joined = np.flatnonzero(np.bincount(tails))
    around = neighbourhoods(graph.poses[joined, :2], radius)
    shape = (around.shape[0], len(graph))
    return sparse.csr_matrix((around.data, joined[around.indices], around.indptr), shape)


def k_centres(positions: Floats, radius: float) -> Ints:
    """Greedy k-centre (Gonzalez, 1985): add the farthest point until none is beyond `radius`.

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
    members = KDTree(positions).query_ball_point(
        positions[k_centres(positions, radius / 2)], radius
    )
    bounds = np.cumsum([0, *map(len, members)])
    shape = (len(members), len(positions))
    return sparse.csr_matrix((np.ones(bounds[-1]), np.concatenate(members), bounds), shape)
