"""Which frames show something new. The others are no evidence, however many there are."""

import math
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.localization.appearance import Appearance, Scores
from mapnav_ros.localization.centring import Centring

# A short memory takes out the kind of scene as well as the light, leaving what marks the place.
MEMORY_VIEWS = 10.0
SAME = 0.9  # likeness, or correlation of the scores, above which a frame repeats the last view
NOISY = 0.7  # noise and shake can lower the likeness this far, but hardly change the scores
DISTURBED = 0.3  # at a known rest, only a likeness below this is a new view
PEAK = 2.5  # deviations at which scores are clipped, so that the match is not what correlates
LEAST_NOVELTY = 0.02


@dataclass(frozen=True, eq=False)
class View:
    """A frame that counts."""

    query: Floats  # its descriptor, centred
    survey: Scores
    novelty: float  # from 0 to 1: how unlike the view before it is
    independence: float  # from 0 to 1: how far its chance matches are new ones too


class ViewGate:
    """Centres frames, and passes those that differ from the last one that it passed."""

    def __init__(self, appearance: Appearance, mean: Floats, centre: bool) -> None:
        self._appearance = appearance
        self._centring = Centring(mean, MEMORY_VIEWS)
        self._centre = centre
        self._pattern: Floats | None = None

    def admit(self, descriptor: Floats, resting: bool, due: bool) -> View | None:
        """Return the frame as a view, or None if it repeats the last and none is `due`."""
        centred = self._centring.centred(descriptor)
        likeness = self._centring.likeness(centred)
        if not due and likeness > (DISTURBED if resting else SAME):
            return None
        query = centred if self._centre else descriptor.astype(np.float32)
        survey = self._appearance.survey(query)
        pattern = survey.deviations.clip(-PEAK, PEAK)
        pattern = unit(pattern - pattern.mean())
        correlation = 0.0 if self._pattern is None else float(pattern @ self._pattern)
        if not due and likeness > NOISY and correlation > SAME:
            return None
        novelty, fresh = (
            min(max(1 - alike, LEAST_NOVELTY), 1) for alike in (likeness, correlation)
        )
        self._centring.absorb(descriptor, novelty)
        self._pattern = pattern
        return View(query, survey, novelty, math.sqrt(novelty * fresh))
