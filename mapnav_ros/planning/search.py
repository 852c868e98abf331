"""Dijkstra's search on the landmark graph, with a cost for each direction of each edge."""

from __future__ import annotations

import threading

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mapnav_ros.arrays import Bools, Floats, Ints

LEAST_COST = 1e-9  # scipy may take a cost of zero for no edge
ENTRIES = 64  # the most landmarks that one search can set out from


class GraphSearch:
    """The graph in scipy's form, with one more vertex, which stands for the start."""

    def __init__(self, count: int, ends: Ints, costs: Floats) -> None:
        """`costs` (e, 2) are from first end to second and back; infinity forbids a way."""
        keys = (ends * count + ends[:, ::-1]).ravel()
        order = np.lexsort((costs.ravel(), keys))
        order = order[np.isfinite(costs.ravel()[order])]
        self._keys, cheapest = np.unique(keys[order], return_index=True)
        self._arcs, self._count = order[cheapest], count
        firsts = np.searchsorted(self._keys, np.arange(count + 1) * count)
        self._graph = csr_matrix(
            (
                np.append(np.maximum(costs.ravel()[self._arcs], LEAST_COST), np.ones(ENTRIES)),
                np.append(self._keys % count, np.full(ENTRIES, count)),
                np.append(firsts, len(self._keys) + ENTRIES),
            ),
            shape=(count + 1, count + 1),
        )
        self._lock = threading.Lock()

    def cheapest(
        self, entries: Ints, entry_costs: Floats, exits: Ints, exit_costs: Floats, limit: float
    ) -> tuple[float, Ints]:
        """Return the cost and the landmarks of the best way from any entry to any exit.

        The cost is infinite if there is no way within `limit`.
        """
        best = np.argsort(entry_costs, kind="stable")[: np.isfinite(entry_costs).sum()]
        best = best[np.sort(np.unique(entries[best], return_index=True)[1])][:ENTRIES]
        # Rewriting the start's arcs in place spares copying the graph for every plan.
        with self._lock:
            heads, weights = self._graph.indices[-ENTRIES:], self._graph.data[-ENTRIES:]
            heads[:] = self._count
            heads[: len(best)] = entries[best]
            weights[: len(best)] = np.maximum(entry_costs[best], LEAST_COST)
            costs, previous = dijkstra(
                self._graph, indices=self._count, return_predecessors=True, limit=limit
            )
        totals = costs[exits] + exit_costs
        if not totals.min() < limit:
            return np.inf, np.empty(0, int)
        path, landmark, before = [], int(exits[totals.argmin()]), memoryview(previous)
        while landmark != self._count:
            path.append(landmark)
            landmark = before[landmark]
        return float(totals.min()), np.array(path[::-1])

    def edges_along(self, landmarks: Ints) -> tuple[Ints, Bools]:
        """Return the edge of each step, and whether it is taken from second end to first."""
        arcs = self._arcs[np.searchsorted(self._keys, landmarks[:-1] * self._count + landmarks[1:])]
        return arcs // 2, arcs % 2 == 1
