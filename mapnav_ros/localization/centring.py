"""Takes out of each query what recent queries share: the light, the season, the camera."""

from collections import deque

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.features.matching import centre_patches

# Views are counted by what is new in them: one that is half like the last counts as a half.
PRIOR_VIEWS = 2.0  # what the map's mean counts as at the start
LONG_MEMORY = 150.0
DELAY = 1.0  # a view waits this long, or the mean would cancel what lies just behind the robot
# Centred similarity above which a frame is a repeat. It is well below what noise leaves, because
# a mean fed at rest would become the view itself, and leave nothing but the noise.
SAME_VIEW = 0.7

# The same for the grids of patch features, counted in views that differ.
PRIOR_GRIDS, GRID_MEMORY, DELAYED_GRIDS = 4, 60, 3
SAME_GRID = 0.6  # mean cosine similarity, cell by cell, above which a view is a repeat


class RunningMean:
    """A running mean of the last `memory` views or so, which repeated views do not feed."""

    def __init__(self, prior: Floats, memory: float = LONG_MEMORY) -> None:
        self.value = prior.astype(np.float32)
        self._memory = memory
        self._count = PRIOR_VIEWS
        self._waiting: deque[tuple[Floats, float]] = deque()

    def centre(self, descriptor: Floats) -> Floats:
        """Return the next frame centred, then learn from it."""
        centred = self.centred(descriptor)
        self.learn(descriptor)
        return centred

    def centred(self, descriptor: Floats) -> Floats:
        """Return the descriptor less the mean, as float32 of unit length."""
        return unit(descriptor.astype(np.float32) - self.value)

    def similarity(self, descriptor: Floats, other: Floats | None) -> float:
        """Return the similarity of two descriptors once centred, or zero without the other."""
        return 0.0 if other is None else float(self.centred(descriptor) @ self.centred(other))

    def learn(self, descriptor: Floats) -> None:
        """Move the mean towards a frame, unless it repeats the last one learnt."""
        similarity = self.similarity(descriptor, self._waiting[-1][0] if self._waiting else None)
        if similarity > SAME_VIEW:
            return
        self._waiting.append((descriptor.astype(np.float32), 1 - max(similarity, 0.0)))
        while sum(weight for _, weight in self._waiting) - self._waiting[0][1] >= DELAY:
            oldest, weight = self._waiting.popleft()
            self._count = min(self._count + weight, self._memory)
            self.value = self.value + (oldest - self.value) * (weight / self._count)


class CellMeans:
    """The running mean of each cell's patch, over the ground that the robot covers."""

    def __init__(self, prior: Floats) -> None:
        self._mean, self._count = prior.astype(np.float32), PRIOR_GRIDS
        self._waiting: deque[Floats] = deque()

    def centre(self, patches: Floats) -> Floats:
        """Return a frame's patches centred, then learn from them if they show something new."""
        centred = centre_patches(patches, self._mean)
        if self._waiting:
            last = centre_patches(self._waiting[-1], self._mean)
            if np.vdot(centred, last) > SAME_GRID * centred[..., 0].size:
                return centred
        self._waiting.append(patches.astype(np.float32))
        if len(self._waiting) > DELAYED_GRIDS:
            self._count = min(self._count + 1, GRID_MEMORY)
            self._mean += (self._waiting.popleft() - self._mean) / self._count
        return centred
