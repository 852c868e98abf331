"""Fitting the layout to a budget of landmarks, or saying what budget would do."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.errors import MappingError
from mapnav_ros.mapping.frames import BATCH
from mapnav_ros.mapping.scale import FEWEST_SPACINGS, SMALLEST_SPACING
from mapnav_ros.mapping.selection.rounding import Hops
from mapnav_ros.mapping.topology.route_graph import Layout
from mapnav_ros.settings.mapping import MapSettings

SPACINGS_PER_ALPHA = 2.0  # the least that a derived alpha leaves, so that there is a choice
LIKENESS = 0.25  # the centred cosine down to which one view can stand for another
DENSEST = 4.0  # landmarks to a spacing, however fast the view changes
ROOM = 1.25  # a derived budget is at least this many times the smallest


@dataclass(frozen=True, eq=False)
class Budget:
    """A layout, and how many landmarks it may have."""

    layout: Layout
    hops: Hops
    landmarks: int
    fewest: int  # landmarks with which the rules can hold

    @property
    def nodes(self) -> int:
        """How many of the layout's nodes can be chosen, if the fixed ones are among them."""
        return self.landmarks - self.layout.surplus


def fit_budget(lay_out: Callable[[MapSettings], Layout], settings: MapSettings) -> Budget:
    """Derive whichever of alpha and the budget is not set. Raises MappingError if too small."""
    natural = lay_out(settings)
    old = natural.frames.old

    def attempt(landmarks: int) -> Budget:
        layout = natural
        if landmarks and not settings.alpha and not old:
            alpha = float(f"{SPACINGS_PER_ALPHA * natural.length / max(landmarks - 1, 1):.2g}")
            if alpha > natural.scale.alpha:
                layout = lay_out(replace(settings, alpha=alpha, path_width=natural.scale.width))
        hops = Hops(layout)
        return Budget(layout, hops, landmarks, hops.fewest() + layout.surplus)

    budget = attempt(settings.landmarks)
    if not settings.landmarks:
        wanted = old + _enough_views(natural)
        return replace(budget, landmarks=max(wanted, old + round(ROOM * (budget.fewest - old))))
    if settings.method == "threshold" and budget.landmarks > old:  # it promises no connection
        return budget
    if budget.landmarks < budget.fewest:
        counting = ", counting the old ones," if old else ""
        cure = "raise the number of landmarks" + (", or alpha" if settings.alpha else "")
        raise MappingError(
            f"this map needs at least {_smallest(attempt, budget)} landmarks{counting} to be "
            f"connected with every edge within alpha; {cure}"
        )
    return budget


def _enough_views(layout: Layout) -> int:
    """Count a landmark for each spacing, and more where the view changes sooner than that."""
    if layout.starts.all():
        return len(layout)
    pairs, progress, rows = layout.pairs, layout.progress, layout.rows
    sample = rows[:: math.ceil(len(rows) / BATCH)]
    unrelated = layout.frames.feature_distances(sample, np.roll(sample, len(sample) // 3))
    changed = layout.feature_distances**2 > (1 - LIKENESS) * np.mean(unrelated**2)
    spacing = layout.scale.spacing
    if not layout.frames.old:  # laps make a drive longer than its ground
        spacing = max(min(spacing, progress[-1] / FEWEST_SPACINGS), SMALLEST_SPACING)
    lasts = np.full(len(layout), spacing)
    first, second = pairs.first[changed], pairs.second[changed]
    np.minimum.at(lasts, first, progress[second] - progress[first])
    return round(np.sum(np.diff(progress) / np.maximum(lasts[:-1], spacing / DENSEST))) + 1


def _smallest(attempt: Callable[[int], Budget], refused: Budget) -> int:
    """A derived alpha shrinks as the budget grows, so the smallest has to be searched for."""
    too_few, enough = refused.landmarks, refused.fewest
    while (needed := attempt(enough).fewest) > enough:
        too_few, enough = enough, needed
    middle = enough - 1  # usually the only one to try
    while enough - too_few > 1:
        too_few, enough = (
            (too_few, middle) if attempt(middle).fewest <= middle else (middle, enough)
        )
        middle = (too_few + enough) // 2
    return enough
