"""Whether the filter's place is the true one, and how well this drive matches the map at all."""

import numpy as np

from mapnav_ros.arrays import Floats

STRENGTHS = np.array([1.5, 2.2, 3.2, 4.6, 6.5])  # deviations by which a true match stands out
PRIOR = np.array([1e-4, 1e-2, 0.3, 0.4, 0.3])
DRIFT = 0.01
ENTER = 0.01
LEAVE = 0.01
OCCLUDED = 0.03
LOOK_ALIKE = np.exp(-7)
TEMPER = 1.0


def likelihood(deviations: Floats, strength: Floats | float, novelty: float) -> Floats:
    """Return the odds of these scores at the true place against at a wrong one."""
    against = np.exp(np.minimum(strength * (strength / 2 - deviations), 50.0))
    return (OCCLUDED + (1 - OCCLUDED) / (against + LOOK_ALIKE)) ** (TEMPER * novelty)


class Trust:
    def __init__(self) -> None:
        self._off = PRIOR / PRIOR.sum()
        self._on = np.zeros(len(STRENGTHS))
        self.strength = 2.5

    @property
    def on_map(self) -> float:
        return float(self._on.sum())

    def doubt(self) -> None:
        self._off, self._on = self._off + self._on, self._on * 0

    def update(self, prior: Floats, deviations: Floats, novelty: float) -> None:
        held = prior.sum()
        odds = likelihood(deviations, STRENGTHS[:, None], novelty) @ prior / max(held, 1e-300)
        leave, enter = LEAVE * novelty, ENTER * novelty
        on = self._on * (1 - leave) + self._off * enter
        off = self._off * (1 - enter) + self._on * leave
        drift = DRIFT * novelty
        mix = np.eye(len(on)) * (1 - 2 * drift) + drift * (np.eye(len(on), k=1) + np.eye(len(on), k=-1))
        mix[0, 0] += drift
        mix[-1, -1] += drift
        on = (on @ mix) * odds
        off = off * (1 - drift) + drift * off.sum() * PRIOR / PRIOR.sum()
        total = on.sum() + off.sum()
        self._on, self._off = on / total, off / total
        seen = prior @ deviations / max(held, 1e-300)
        self.strength += RATE * novelty * held * (min(max(seen, 0), 8) - self.strength) * (self.on_map if seen < self.strength and self.strength > 2.5 else 1)
        self.strength = max(self.strength, MIN_STRENGTH)


RATE = 0.05
MIN_STRENGTH = 1.5
