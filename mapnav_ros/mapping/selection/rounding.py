"""Choosing landmarks as a shortest path, so that the rules hold whatever the costs are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.mapping.coverage import estimate_scores
from mapnav_ros.mapping.topology.route_graph import RouteGraph

ERROR_POWER = 4  # errors count by this power, so that the worst frames matter most
AMPLE_SCORE = 0.2  # of matched patches: below it, posing a frame matters more than retrieving it
SPACING_WEIGHT = 0.05  # the weight of distance on the ground, against distance in features
LONG_HOP = 1.35  # times the mean spacing; beyond it, a hop's cost rises steeply
LONG_HOP_COST = 100.0
FLOW_WEIGHT = 0.05  # the cost of a landmark that the flow avoids, as a share of a typical hop's

LEAST_COST = 1e-12  # SciPy takes a zero for no edge


def round_flow(graph: RouteGraph, hops: HopGraph, most: int, flow: Floats | None) -> Ints:
    """Return at most `most` nodes, leaning to those with much absolute `flow` (s,), if given."""
    pairs = graph.pairs
    if not len(pairs.first):
        return np.arange(len(graph))
    spacing = max(graph.length / most, graph.scale.resolution)
    spans = (graph.along[pairs.second] - graph.along[pairs.first]) / spacing
    costs = _retrieval_costs(graph) + _matching_costs(graph, most)
    costs *= most / len(graph)  # about 1 for a typical hop
    costs += SPACING_WEIGHT * spans**2 + LONG_HOP_COST * np.maximum(spans - LONG_HOP, 0) ** 2
    if flow is not None and graph.feature_distances.any():  # else it only broke ties
        costs += FLOW_WEIGHT * (1 - flow / flow.max())[pairs.second]
    return hops.shortest_path(costs, most)


def space_evenly(graph: RouteGraph, hops: HopGraph, most: int) -> Ints:
    """Return at most `most` nodes, as evenly spaced along the branches as the rules allow."""
    if most >= len(graph):
        return np.arange(len(graph))
    along, pairs = graph.along, graph.pairs
    spacing = max(graph.length / max(most - graph.starts.sum(), 1), graph.scale.resolution)
    spans = (along[pairs.second] - along[pairs.first]) / spacing
    # Whole frames make hops of two lengths; aiming at regular marks mixes them along the way.
    off_mark = along / spacing - np.rint(along / spacing)
    return hops.shortest_path(spans**2 + SPACING_WEIGHT * off_mark[pairs.second] ** 2, most)


def _retrieval_costs(graph: RouteGraph) -> Floats:
    """For each pair: how far the descriptors of the frames between are from the nearer end's."""
    first, second, progress = graph.pairs.first, graph.pairs.second, graph.progress
    errors = graph.feature_distances**ERROR_POWER
    middle = np.searchsorted(progress, (progress[first] + progress[second]) / 2, "right") - 1
    total = _sums(graph, errors, np.clip(middle, first, second - 1))
    return total / max(float(errors.mean()), float(np.finfo(np.float32).eps))


def _matching_costs(graph: RouteGraph, most: int) -> Floats | float:
    """For each pair: how badly the frames between match the end that they match better."""
    if most >= len(graph) or (scores := estimate_scores(graph, most)) is None:
        return 0.0
    first, second, nodes = graph.pairs.first, graph.pairs.second, np.arange(len(graph))
    offsets = np.searchsorted(first, nodes) - nodes - 1  # pair (i, j) is number offsets[i] + j
    low, high = first, second
    while (high - low > 1).any():  # bisect for the node at which the second end takes over
        middle = (low + high) // 2
        stays = scores[offsets[first] + middle] >= scores[offsets[middle] + second]
        stays |= middle == low
        low, high = np.where(stays, middle, low), np.where(stays, high, middle)
    return _sums(graph, (AMPLE_SCORE / scores) ** ERROR_POWER, low)


def _sums(graph: RouteGraph, errors: Floats, middle: Ints) -> Floats:
    """Sum the errors inside each pair: to its first node up to `middle`, then to its second."""
    first, second, nodes = graph.pairs.first, graph.pairs.second, np.arange(len(graph))
    # The pairs that share an end are consecutive, so each sum is a difference of running sums.
    ahead = np.concatenate([[0.0], np.cumsum(errors)])
    start = np.searchsorted(first, nodes)[first]
    total = ahead[start + middle - first] - ahead[start]
    by_second = np.argsort(second, kind="stable")
    behind = np.concatenate([[0.0], np.cumsum(errors[by_second])])
    stop = np.searchsorted(second[by_second], nodes, "right")[second]
    total += behind[stop] - behind[stop - (second - 1 - middle)]
    return np.maximum(total, 0)


@dataclass(frozen=True, eq=False)
class _Path:
    nodes: Ints
    costs: Floats  # from the start to each node

    def __len__(self) -> int:
        return len(self.nodes)


class HopGraph:
    """The moves from one landmark to the next that the rules allow.

    None passes a fixed node, and one leads from each branch's end to the next branch's start. So
    the nodes of any path from the first to the last make a connected map with edges within alpha.
    """

    def __init__(self, graph: RouteGraph) -> None:
        pairs, passed = graph.pairs, np.cumsum(graph.fixed)
        self.allowed = pairs.clear & (passed[pairs.second - 1] == passed[pairs.first])
        starts = np.flatnonzero(graph.starts)[1:]
        self._first = np.concatenate([pairs.first[self.allowed], starts - 1])
        self._second = np.concatenate([pairs.second[self.allowed], starts])
        self._size = len(graph)

    def fewest(self) -> int:
        """Return the fewest nodes that a path can have."""
        return len(_shortest(self._matrix(np.zeros(len(self.allowed))), 1.0)) if self._size else 0

    def shortest_path(self, costs: Floats, most: int) -> Ints:
        """Return a cheap path of at most `most` nodes, given the costs of the graph's pairs.

        This is Lagrangian relaxation (Handler and Zang, Networks 1980): each node costs a
        multiplier, which is moved until the shortest path has the right number.
        """
        if most >= self._size:
            return np.arange(self._size)
        matrix = self._matrix(costs)
        longer = _Path(np.arange(self._size), np.cumsum([0.0, *matrix.diagonal(1)]))
        shorter = _shortest(matrix, float(matrix.data.max()) * self._size)
        while len(shorter) < most:
            multiplier = max(
                (shorter.costs[-1] - longer.costs[-1]) / (len(longer) - len(shorter)), 0.0
            )
            path = _shortest(matrix, multiplier)
            if not len(shorter) < len(path) < len(longer):  # no multiplier gives one between
                return _spliced(matrix, longer, shorter, most)
            shorter, longer = (path, longer) if len(path) <= most else (shorter, path)
        return shorter.nodes

    def _matrix(self, costs: Floats) -> sparse.csr_matrix:
        weights = np.full(len(self._first), LEAST_COST)
        weights[: self.allowed.sum()] += costs[self.allowed]
        return sparse.csr_matrix((weights, (self._first, self._second)), (self._size, self._size))


def _shortest(matrix: sparse.csr_matrix, multiplier: float) -> _Path:
    penalized = sparse.csr_matrix(
        (matrix.data + multiplier, matrix.indices, matrix.indptr), matrix.shape
    )
    before = csgraph.dijkstra(penalized, indices=0, return_predecessors=True)[1].tolist()
    nodes = [matrix.shape[0] - 1]
    while nodes[-1]:
        nodes.append(before[nodes[-1]])
    path = np.array(nodes[::-1])
    return _Path(path, np.cumsum([0.0, *_costs(matrix, path[:-1], path[1:])]))


def _spliced(matrix: sparse.csr_matrix, longer: _Path, shorter: _Path, most: int) -> Ints:
    """Start on the longer path and end on the shorter, changing where that makes `most` nodes."""
    join = np.arange(1, len(shorter))
    leave = most - (len(shorter) - join) - 1
    hops = _costs(matrix, longer.nodes[leave], shorter.nodes[join])
    totals = np.where(hops > 0, longer.costs[leave] + hops - shorter.costs[join], np.inf)
    best = int(np.argmin(totals))
    if np.isinf(totals[best]):
        return shorter.nodes
    return np.concatenate([longer.nodes[: leave[best] + 1], shorter.nodes[join[best] :]])


def _costs(matrix: sparse.csr_matrix, first: Ints, second: Ints) -> Floats:
    return np.asarray(matrix[first, second]).ravel() if len(first) else np.empty(0)
