"""Adjacency lists in compressed sparse row form, looked up for whole arrays at once."""

import numpy as np

from mapnav_ros.arrays import Ints


class Adjacency:
    """For each of `count` cells or landmarks, a list of others."""

    def __init__(self, sources: Ints, targets: Ints, count: int) -> None:
        self.counts = np.bincount(sources, minlength=count)
        self._starts = np.cumsum(self.counts) - self.counts
        self._targets = targets[np.argsort(sources, kind="stable")]

    def of(self, sources: Ints) -> tuple[Ints, Ints]:
        """Return every related pair, as an index into `sources` and a target."""
        index, rank = members(self.counts[sources])
        return index, self._targets[self._starts[sources[index]] + rank]


def members(counts: Ints) -> tuple[Ints, Ints]:
    """For counts (2, 0, 1) return each member's group (0, 0, 2) and its rank there (0, 1, 0)."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]
