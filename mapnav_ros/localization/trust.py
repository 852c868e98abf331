"""Whether the filter's place is the true one.

The filter always has a favourite, even at another site. So it is judged apart, by how well it
*predicts* each new view. How well a true place scores depends on the light and the season, so
that strength is inferred too: a strong match earns trust in a few views, a weak one must hold
for dozens, and after strong ones a weak one counts against the fix.
"""

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.estimate import State
from mapnav_ros.localization.novelty import View
from mapnav_ros.localization.place import UNMATCHED, Place

STRENGTHS = np.array([1.5, 2.2, 3.2, 4.6, 6.5, 9.0])  # deviations by which a true place stands out
STRENGTH_PRIOR = np.array([1e-8, 1e-6, 1e-4, 1e-2, 0.5, 0.5])  # chance mimics the weak ones
NEIGHBOURING = np.eye(len(STRENGTHS), k=1) + np.eye(len(STRENGTHS), k=-1)
OCCLUDED = 0.025
SLOPE = 1.25
CAP = 2.0
WEIGHT = 1.2

# Chances at the start, and then for each wholly new view.
START, HINTED = 0.01, 0.5  # of being on the map and found
ENTER = 1e-7  # of driving onto the map
STRAY = 0.006  # of the filter losing the robot
RECOVER, DEPART = 0.15, 0.15  # then of its finding the robot again, or of the robot having left
CHANGE = 0.02  # of the strength becoming the next one up or down
FORGET = 0.03  # of the strength being drawn anew, while off the map

VIEWS_PER_SPACING = 2.0  # the most evidence in favour that driving past a landmark can give
AGREEING_FRAMES = 3
JUMP = 2.0  # landmark spacings beyond the robot's reach: the filter has changed its mind
GAIN_FIX, GAIN_SHARE = 0.99, 0.9  # the trust, and the place's share of the belief, for a fix
KEEP_FIX = 0.25  # their product, to hold it


class Trust:
    """Probabilities over the strengths, for a robot found, astray on the map, or off it."""

    def __init__(self, spacing: float, hinted: bool = False) -> None:
        self._spacing = spacing
        self._hinted = hinted
        start = HINTED if hinted else START
        self._found, self._off = start * STRENGTH_PRIOR, (1 - start) * STRENGTH_PRIOR
        self._astray = np.zeros(len(STRENGTHS))
        self._credit = 1.0  # views that may yet count in favour without the robot moving on
        self._position: Floats | None = None
        self._credited_at: Floats | None = None
        self._agreeing = 0
        self._share = 0.0
        self.state = State.SEARCHING

    @property
    def confidence(self) -> float:
        """The probability that the robot is in the filter's place."""
        return min(float(self._found.sum()) * self._share, 1.0)

    def weigh(self, view: View, predicted: Floats, deviations: Floats) -> None:
        """Take a view's scores at the cells on which the filter had put `predicted` beforehand."""
        self._drift(view.novelty)
        evidence = _log_odds(deviations)
        weight = WEIGHT * view.independence
        rationed = min(weight, self._credit)
        # Staring at one look-alike must not add up, so only evidence in favour is rationed.
        odds = np.minimum(*(_expected(evidence, predicted, w) for w in (weight, rationed)))
        favoured = self._found @ odds > self._found.sum()
        self._credit = self._credit - rationed if favoured else min(self._credit + weight, 1.0)
        self._found = self._found * odds
        total = self._found.sum() + self._astray.sum() + self._off.sum()
        self._found, self._astray, self._off = (p / total for p in (self._found, self._astray, self._off))

    def settle(self, place: Place, reach: float) -> bool:
        """Take the filter's new place, and return whether it follows on from the last."""
        before, self._position = self._position, place.position
        moved = 0.0 if before is None else float(np.hypot(*(place.position - before)))
        follows = moved <= reach + JUMP * self._spacing
        if not follows:
            self.doubt()
        self._earn_credit(place.position)
        self._share = float(place.weights.sum())
        self._agreeing += 1
        self._decide()
        return follows

    def doubt(self) -> None:
        """Whatever was found before does not vouch for what comes next."""
        self._stray(1.0)
        self._agreeing = 0
        self._hinted = False

    def repeat(self) -> None:
        """Take a frame that shows nothing new. It can second a hint, and nothing else."""
        if self._hinted:
            self._agreeing += 1
            self._decide()

    def _decide(self) -> None:
        if self.state is State.TRACKING:
            sure = self.confidence > KEEP_FIX
        else:
            sure = self._found.sum() > GAIN_FIX and self._share > GAIN_SHARE
        if sure and self._agreeing >= AGREEING_FRAMES:
            self.state = State.TRACKING
        elif self.state is State.TRACKING:
            self.state = State.LOST

    def _earn_credit(self, position: Floats) -> None:
        start = position if self._credited_at is None else self._credited_at
        spacings = float(np.hypot(*(position - start))) / self._spacing
        if self._credited_at is None or spacings > JITTER:
            self._credit = min(self._credit + VIEWS_PER_SPACING * spacings, 1.0)
            self._credited_at = position

    def _stray(self, chance: float) -> None:
        strayed, self._found = self._found * chance, self._found * (1 - chance)
        if self.state is State.TRACKING:
            self._astray = self._astray + strayed
        else:  # a favourite that was never trusted is no sign of being on the map
            self._off = self._off + strayed

    def _drift(self, novelty: float) -> None:
        self._stray(STRAY * novelty)
        found, astray, off = self._found, self._astray, self._off
        changed = found @ NEIGHBOURING - found * NEIGHBOURING.sum(axis=0)
        redrawn = off.sum() * STRENGTH_PRIOR / STRENGTH_PRIOR.sum() - off
        self._found = found + novelty * (CHANGE * changed + RECOVER * astray + ENTER * off)
        self._astray = astray * (1 - novelty * (RECOVER + DEPART))
        self._off = off + novelty * (DEPART * astray + FORGET * redrawn - ENTER * off)


JITTER = 0.1


def _log_odds(deviations: Floats) -> Floats:
    """Return (strengths, cells): how much likelier a score is at the true place than by chance."""
    strengths = STRENGTHS[:, None]
    gain = np.minimum(SLOPE * np.sqrt(strengths) * (deviations - strengths / 2), 1 + CAP * strengths)
    return np.log(OCCLUDED + (1 - OCCLUDED) * np.exp(gain))


def _expected(evidence: Floats, predicted: Floats, weight: float) -> Floats:
    return np.exp(weight * evidence) @ predicted + max(1 - predicted.sum(), 0) * UNMATCHED**weight
