"""Takes out of each query what all recent queries share: the light, the season, the camera."""

import numpy as np

from mapnav_ros.arrays import Floats, unit

PRIOR_VIEWS = 10  # the map's mean counts as this many queries at the start
MEMORY_VIEWS = 300  # light changes, so older views fade
SAME_VIEW = 0.8  # centred similarity above which a frame shows nothing new


class Centring:
    """A running mean of the queries, which repeated views do not feed."""

    def __init__(self, prior: Floats) -> None:
        self.mean = prior.astype(np.float32)
        self._count = PRIOR_VIEWS
        self._last: Floats | None = None

    def centre(self, descriptor: Floats) -> Floats:
        """Return the descriptor less the mean of the views before it, at unit length."""
        centred = unit(descriptor - self.mean)
        if self._last is None or centred @ unit(self._last - self.mean) < SAME_VIEW:
            self._last = descriptor
            self._count = min(self._count + 1, MEMORY_VIEWS)
            self.mean = self.mean + (descriptor - self.mean) / self._count
        return centred
