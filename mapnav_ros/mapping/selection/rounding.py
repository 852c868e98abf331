"""Choosing landmarks as a shortest path, so that the rules hold whatever the costs are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.mapping.topology.route_graph import Layout

WORST_FIRST = 4  # feature distances count by this power, so that the worst frames matter most
EVENNESS = 0.05  # the weight of distance on the ground, against distance in features
LONG_HOP = 1.35  # times the mean spacing; beyond it, a hop's cost rises steeply
LONG_HOP_COST = 100.0
FLOW_WEIGHT = 0.05  # the cost of a landmark that the flow avoids, as a share of a typical hop's

LEAST_COST = 1e-12  # SciPy takes a zero for no edge


def round_flow(layout: Layout, hops: Hops, most: int, flow: Floats | None) -> Ints:
    """Return at most `most` nodes, leaning to those with much absolute `flow` (s,), if given."""
    pairs = layout.pairs
    if not len(pairs.first):
        return np.arange(len(layout))
    spacing = max(layout.length / most, layout.scale.grain)
    spans = (layout.along[pairs.second] - layout.along[pairs.first]) / spacing
    costs = _misfit(layout) * (most / len(layout))  # about 1 for a typical hop
    costs += EVENNESS * spans**2 + LONG_HOP_COST * np.maximum(spans - LONG_HOP, 0) ** 2
    if flow is not None and layout.feature_distances.any():  # else it only broke ties
        costs += FLOW_WEIGHT * (1 - flow / flow.max())[pairs.second]
    return hops.cheapest(costs, most)


def space_evenly(layout: Layout, hops: Hops, most: int) -> Ints:
    """Return at most `most` nodes, as evenly spaced along the chains as the rules allow."""
    if most >= len(layout):
        return np.arange(len(layout))
    along, pairs = layout.along, layout.pairs
    spacing = max(layout.length / max(most - layout.starts.sum(), 1), layout.scale.grain)
    spans = (along[pairs.second] - along[pairs.first]) / spacing
    # Whole frames make hops of two lengths; aiming at regular marks mixes them along the way.
    off_mark = along / spacing - np.rint(along / spacing)
    return hops.cheapest(spans**2 + EVENNESS * off_mark[pairs.second] ** 2, most)


def _misfit(layout: Layout) -> Floats:
    """For each pair: how badly the frames between are represented, each by the nearer end."""
    first, second = layout.pairs.first, layout.pairs.second
    progress, nodes = layout.progress, np.arange(len(layout))
    errors = layout.feature_distances**WORST_FIRST
    middle = np.searchsorted(progress, (progress[first] + progress[second]) / 2, "right") - 1
    middle = np.clip(middle, first, second - 1)  # the last node that the first end stands for

    # The pairs that share an end are consecutive, so each sum is a difference of running sums.
    ahead = np.concatenate([[0.0], np.cumsum(errors)])
    start = np.searchsorted(first, nodes)[first]
    misfit = ahead[start + middle - first] - ahead[start]
    by_second = np.argsort(second, kind="stable")
    behind = np.concatenate([[0.0], np.cumsum(errors[by_second])])
    stop = np.searchsorted(second[by_second], nodes, "right")[second]
    misfit += behind[stop] - behind[stop - (second - 1 - middle)]
    return np.maximum(misfit, 0) / max(float(errors.mean()), np.finfo(np.float32).eps)


@dataclass(frozen=True, eq=False)
class _Path:
    nodes: Ints
    costs: Floats  # from the start to each node

    def __len__(self) -> int:
        return len(self.nodes)


class Hops:
    """The moves from one landmark to the next that the rules allow.

    None passes a fixed node, and one leads from each chain's end to the next chain's start. So
    the nodes of any path from the first to the last make a connected map with edges within alpha.
    """

    def __init__(self, layout: Layout) -> None:
        pairs, passed = layout.pairs, np.cumsum(layout.fixed)
        self.allowed = pairs.clear & (passed[pairs.second - 1] == passed[pairs.first])
        starts = np.flatnonzero(layout.starts)[1:]
        self._first = np.concatenate([pairs.first[self.allowed], starts - 1])
        self._second = np.concatenate([pairs.second[self.allowed], starts])
        self._size = len(layout)

    def fewest(self) -> int:
        """Return the fewest nodes that a path can have."""
        return len(_shortest(self._graph(np.zeros(len(self.allowed))), 1.0)) if self._size else 0

    def cheapest(self, costs: Floats, most: int) -> Ints:
        """Return a cheap path of at most `most` nodes, given a cost for each of the layout's pairs.

        Each node is charged a price, which is moved until the shortest path has the right number.
        """
        if most >= self._size:
            return np.arange(self._size)
        graph = self._graph(costs)
        many = _Path(np.arange(self._size), np.cumsum([0.0, *graph.diagonal(1)]))
        few = _shortest(graph, float(graph.data.max()) * self._size)
        while len(few) < most:
            price = max((few.costs[-1] - many.costs[-1]) / (len(many) - len(few)), 0.0)
            path = _shortest(graph, price)
            if not len(few) < len(path) < len(many):  # no price gives a number in between
                return _spliced(graph, many, few, most)
            few, many = (path, many) if len(path) <= most else (few, path)
        return few.nodes

    def _graph(self, costs: Floats) -> sparse.csr_matrix:
        weights = np.full(len(self._first), LEAST_COST)
        weights[: self.allowed.sum()] += costs[self.allowed]
        return sparse.csr_matrix((weights, (self._first, self._second)), (self._size, self._size))


def _shortest(graph: sparse.csr_matrix, price: float) -> _Path:
    priced = sparse.csr_matrix((graph.data + price, graph.indices, graph.indptr), graph.shape)
    before = csgraph.dijkstra(priced, indices=0, return_predecessors=True)[1].tolist()
    nodes = [graph.shape[0] - 1]
    while nodes[-1]:
        nodes.append(before[nodes[-1]])
    path = np.array(nodes[::-1])
    return _Path(path, np.cumsum([0.0, *_costs(graph, path[:-1], path[1:])]))


def _spliced(graph: sparse.csr_matrix, many: _Path, few: _Path, most: int) -> Ints:
    """Start on the denser path and end on the sparser, changing where that makes `most` nodes."""
    join = np.arange(1, len(few))
    leave = most - (len(few) - join) - 1
    hops = _costs(graph, many.nodes[leave], few.nodes[join])
    totals = np.where(hops > 0, many.costs[leave] + hops - few.costs[join], np.inf)
    best = int(np.argmin(totals))
    if np.isinf(totals[best]):
        return few.nodes
    return np.concatenate([many.nodes[: leave[best] + 1], few.nodes[join[best] :]])


def _costs(graph: sparse.csr_matrix, first: Ints, second: Ints) -> Floats:
    return np.asarray(graph[first, second]).ravel() if len(first) else np.empty(0)
