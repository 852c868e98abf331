"""Pieces that take over from one another, a frame's step apart.

A drive recorded in two parts has such a gap, and so has a loop that stops one frame short.
"""

from __future__ import annotations

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.mapping.frames import Frames, distances

LONGEST_STEP = 1.25  # times the step next to it


class LooseEnds:
    """The rows at which the ground mapped so far begins, and those at which it stops."""

    def __init__(self, frames: Frames, width: float) -> None:
        self._positions, self._width = frames.positions, width
        edges = frames.base.edges if frames.base else None
        first, second = edges.ends[edges.driven].T if edges else np.empty((2, 0), int)
        self.starts: list[int] = np.setdiff1d(first, second).tolist()
        self.stops: list[int] = np.setdiff1d(second, first).tolist()

    def before(self, piece: list[int]) -> list[int]:
        """Return the stops from which one step leads into the piece."""
        return self._beyond(piece[0], piece[:2][-1], self.stops)

    def after(self, piece: list[int]) -> list[int]:
        """Return the starts to which one more step of the piece leads."""
        return self._beyond(piece[-1], piece[-2:][0], self.starts)

    def _beyond(self, end: int, inner: int, rows: list[int]) -> list[int]:
        step: Floats = self._positions[end] - self._positions[inner]
        if not step.any():
            return []
        offsets = self._positions[rows] - self._positions[end]
        ahead = np.clip(offsets @ step / (step @ step), 0, LONGEST_STEP)
        near = distances(offsets, ahead[:, None] * step) <= self._width
        return [rows[index] for index in np.flatnonzero(near)]
