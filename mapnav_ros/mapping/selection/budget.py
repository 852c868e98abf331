"""Fitting the route graph to a budget of landmarks, or saying what budget would do."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.errors import MappingError
from mapnav_ros.mapping.frames import BATCH
from mapnav_ros.mapping.scale import FEWEST_SPACINGS, SMALLEST_SPACING
from mapnav_ros.mapping.selection.rounding import HopGraph
from mapnav_ros.mapping.topology.route_graph import RouteGraph, build_route_graph
from mapnav_ros.settings.mapping import MapSettings

SPACINGS_PER_ALPHA = 2.0  # the least that a derived alpha leaves, so that there is a choice
MIN_SIMILARITY = 0.25  # the centred cosine down to which one view can stand for another
MAX_DENSITY = 4.0  # landmarks to a spacing, however fast the view changes
HEADROOM = 1.25  # a derived budget is at least this many times the smallest


@dataclass(frozen=True, eq=False)
class Budget:
    """A route graph, and how many landmarks it may have."""

    graph: RouteGraph
    hops: HopGraph
    limit: int  # landmarks
    fewest: int  # landmarks with which the rules can hold

    @property
    def nodes(self) -> int:
        """How many of the route graph's nodes can be chosen, if the fixed ones are among them."""
        return self.limit - self.graph.surplus


def fit_budget(derived: RouteGraph, settings: MapSettings) -> Budget:
    """Derive whichever of alpha and the budget is not set. Raises MappingError if too small."""
    old = derived.frames.old

    def attempt(limit: int) -> Budget:
        graph = derived
        if limit and not settings.alpha and not old:
            alpha = float(f"{SPACINGS_PER_ALPHA * derived.length / max(limit - 1, 1):.2g}")
            if alpha > derived.scale.alpha:
                graph = build_route_graph(
                    derived.frames,
                    replace(settings, alpha=alpha, path_width=derived.scale.width),
                    derived.walls,
                    derived.matches,
                )
        hops = HopGraph(graph)
        return Budget(graph, hops, limit, hops.fewest() + graph.surplus)

    budget = attempt(settings.landmarks)
    if not settings.landmarks:
        wanted = old + _default_budget(derived)
        return replace(budget, limit=max(wanted, old + round(HEADROOM * (budget.fewest - old))))
    if settings.method == "threshold" and budget.limit > old:  # it promises no connection
        return budget
    if budget.limit < budget.fewest:
        counting = ", counting the old ones," if old else ""
        cure = "raise the number of landmarks" + (", or alpha" if settings.alpha else "")
        raise MappingError(
            f"this map needs at least {_smallest(attempt, budget)} landmarks{counting} to be "
            f"connected with every edge within alpha; {cure}"
        )
    return budget


def _default_budget(graph: RouteGraph) -> int:
    """Count a landmark for each spacing, and more where the view changes sooner than that."""
    if graph.starts.all():
        return len(graph)
    pairs, progress, rows = graph.pairs, graph.progress, graph.rows
    sample = rows[:: math.ceil(len(rows) / BATCH)]
    unrelated = graph.frames.feature_distances(sample, np.roll(sample, len(sample) // 3))
    changed = graph.feature_distances**2 > (1 - MIN_SIMILARITY) * np.mean(unrelated**2)
    spacing = graph.scale.spacing
    if not graph.frames.old:  # laps make a drive longer than its ground
        spacing = max(min(spacing, progress[-1] / FEWEST_SPACINGS), SMALLEST_SPACING)
    local_spacing = np.full(len(graph), spacing)
    first, second = pairs.first[changed], pairs.second[changed]
    np.minimum.at(local_spacing, first, progress[second] - progress[first])
    return (
        round(np.sum(np.diff(progress) / np.maximum(local_spacing[:-1], spacing / MAX_DENSITY))) + 1
    )


def _smallest(attempt: Callable[[int], Budget], refused: Budget) -> int:
    """A derived alpha shrinks as the budget grows, so the smallest has to be searched for."""
    too_few, enough = refused.limit, refused.fewest
    while (needed := attempt(enough).fewest) > enough:
        too_few, enough = enough, needed
    middle = enough - 1  # usually the only one to try
    while enough - too_few > 1:
        too_few, enough = (
            (too_few, middle) if attempt(middle).fewest <= middle else (middle, enough)
        )
        middle = (too_few + enough) // 2
    return enough
