"""Takes out of each query what recent queries share: the light, the season, the camera."""

from collections import deque

import numpy as np

from mapnav_ros.arrays import Floats, unit

# Views are counted by what is new in them: one that is half like the last counts as a half.
PRIOR_VIEWS = 2.0  # what the map's mean counts as at the start
LONG_MEMORY = 150.0
DELAY = 1.0  # a view waits this long, or the mean would cancel what lies just behind the robot
SAME_VIEW = 0.8  # centred similarity above which `centre` takes a frame for a repeat


class Centring:
    """A running mean of the last `memory` views or so, which repeated views do not feed."""

    def __init__(self, prior: Floats, memory: float = LONG_MEMORY) -> None:
        self._mean = prior.astype(np.float32)
        self._memory = memory
        self._count = PRIOR_VIEWS
        self._last: Floats | None = None
        self._waiting: deque[tuple[Floats, float]] = deque()

    def centre(self, descriptor: Floats) -> Floats:
        """Return the next frame centred, and learn from it unless it repeats the last."""
        centred = self.centred(descriptor)
        if (likeness := self.likeness(centred)) < SAME_VIEW:
            self.absorb(descriptor, 1 - max(likeness, 0.0))
        return centred

    def centred(self, descriptor: Floats) -> Floats:
        """Return the descriptor less the mean, as float32 of unit length."""
        return unit(descriptor.astype(np.float32) - self._mean)

    def likeness(self, centred: Floats) -> float:
        """Return the similarity to the view last absorbed, or zero before the first."""
        return 0.0 if self._last is None else float(centred @ self.centred(self._last))

    def absorb(self, descriptor: Floats, novelty: float) -> None:
        """Move the mean towards a new view."""
        self._last = descriptor.astype(np.float32)
        self._waiting.append((self._last, novelty))
        while sum(weight for _, weight in self._waiting) - self._waiting[0][1] >= DELAY:
            oldest, weight = self._waiting.popleft()
            self._count = min(self._count + weight, self._memory)
            self._mean += (oldest - self._mean) * (weight / self._count)
