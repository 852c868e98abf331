"""Which frames show something new. The others are no evidence, however many there are."""

import math
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.localization.centring import Centring
from mapnav_ros.localization.retrieval import Appearance, Scores

# A short memory takes out the kind of scene as well as the light, leaving what marks the place.
MEMORY_VIEWS = 10.0
SAME = 0.9  # likeness, or correlation of the scores, above which a frame repeats the last view
NOISY = 0.7  # noise and shake can lower the likeness this far, but hardly change the scores
DISTURBED = 0.3  # at a known rest, only a likeness below this is a new view
PEAK = 2.5  # deviations above which a score is the match itself, not a chance one
LEAST_NOVELTY = 0.2  # if the wheels have moved on, an unchanged view is news: they may be slipping
SMOOTH = 0.5  # where neighbouring landmarks are more alike than this, small changes count for more


@dataclass(frozen=True, eq=False)
class View:
    """A frame that counts."""

    query: Floats  # its descriptor, centred
    survey: Scores
    novelty: float  # from 0 to 1: how unlike the view before it is
    independence: float  # from 0 to 1: how far its chance matches are new ones too


class ViewGate:
    """Centres frames, and passes those that differ from the last one that it passed."""

    def __init__(self, appearance: Appearance, mean: Floats, overlap: float, centre: bool) -> None:
        self._gain = max((1 - SMOOTH) / (1 - overlap), 1.0)
        self._appearance = appearance
        self._centring = Centring(mean, MEMORY_VIEWS)
        self._query_centring = self._centring if centre else Centring(mean)  # which never learns
        self._descriptor: Floats | None = None  # of the last view
        self._deviations: Floats | None = None

    def admit(self, descriptor: Floats, resting: bool, due: bool) -> View | None:
        """Return the frame as a view, or None if it repeats the last and none is `due`."""
        likeness = self._scaled(self._centring.likeness(descriptor, self._descriptor))
        if not due and likeness > (DISTURBED if resting else SAME):
            return None
        query = self._query_centring.centred(descriptor)
        survey = self._appearance.survey(query)
        if not due and likeness > NOISY and self._correlation(survey, math.inf) > SAME:
            return None
        alike = [likeness, self._correlation(survey, PEAK)]
        novelty, fresh = np.clip(1 - np.array(alike), LEAST_NOVELTY, 1)
        self._centring.learn(descriptor)
        self._descriptor, self._deviations = descriptor.copy(), survey.deviations
        return View(query, survey, float(novelty), math.sqrt(novelty * fresh))

    def _correlation(self, survey: Scores, clip: float) -> float:
        """Correlate the scores, clipped at this many deviations, with those of the last view."""
        if self._deviations is None:
            return 0.0
        both = np.clip([survey.deviations, self._deviations], -clip, clip)
        now, before = unit(both - both.mean(axis=1, keepdims=True))
        return self._scaled(float(now @ before))

    def _scaled(self, similarity: float) -> float:
        return 1 - self._gain * (1 - similarity)
