"""Fitting the layout to a budget of landmarks, or saying what budget would do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from mapnav_ros.errors import MappingError
from mapnav_ros.mapping.hops import Hops
from mapnav_ros.mapping.layout import Layout
from mapnav_ros.settings.mapping import MapSettings

SPACINGS_PER_ALPHA = 2.0  # the least that a derived alpha leaves, so that there is a choice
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
        ground = natural.progress[-1] if len(natural) else 0.0
        wanted = old + round(ground / natural.scale.spacing) + 1
        return replace(budget, landmarks=max(wanted, old + round(ROOM * (budget.fewest - old))))
    if settings.method == "threshold" and budget.landmarks > old:  # it promises no connection
        return budget
    if budget.landmarks < budget.fewest:
        counting = ", counting the old ones" if old else ""
        cure = "raise the number of landmarks" + (", or alpha" if settings.alpha else "")
        raise MappingError(
            f"this map needs at least {_smallest(attempt, budget)} landmarks{counting} to be "
            f"connected with every edge within alpha; {cure}"
        )
    return budget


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
