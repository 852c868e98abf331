"""Choosing the few images that are worth tracking."""

import numpy as np

from mapnav_ros.arrays import Floats, Ints


def systematic_sample(weights: Floats, count: int) -> Ints:
    """Return up to `count` indices, evenly spread, each in proportion to its weight."""
    candidates = np.flatnonzero(weights > 0)
    if len(candidates) <= count:
        return candidates
    # No index can be taken twice, so what the heaviest cannot use goes to the others.
    share = weights[candidates] * count / weights[candidates].sum()
    for _ in range(8):
        share = np.minimum(share * count / share.sum(), 1)
    marks = np.arange(0.5, share.sum())
    return candidates[np.unique(np.searchsorted(np.cumsum(share), marks))]
