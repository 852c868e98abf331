"""Keyframe selection. A frame that repeats the last keyframe is no evidence, however many come."""

from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, unit
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.centring import RunningMean
from mapnav_ros.localization.motion import Motion
from mapnav_ros.localization.retrieval import Retriever, Scores
from mapnav_ros.localization.scale import overlap

# A short memory takes out the kind of scene as well as the light, leaving what marks the place.
MEMORY = 10.0  # keyframes
SAME = 0.9  # cosine similarity above which a frame is a repeat
NOISY = 0.7  # noise and shake can lower the similarity this far,
STEADY = 0.95  # but leave the z-scores at least this correlated
SMOOTH = 0.5  # where neighbouring landmarks are more alike than this, small changes count for more


@dataclass(frozen=True, eq=False)
class QueryKeyframe:
    """A frame that shows something new."""

    descriptor: Floats
    mean: Floats  # the running mean when it came
    query: Floats  # the descriptor less the running mean, normalized
    background: Scores  # against the landmarks that stand for a wrong place
    novelty: float  # from 0 to 1: how unlike the keyframe before it is


class QuerySelector:
    """Centres frames, and passes those that differ from the last one that it passed."""

    def __init__(self, site: LandmarkMap, retriever: Retriever, centre: bool) -> None:
        mean = site.views.mean
        self._gain = max((1 - SMOOTH) / (1 - overlap(site)), 1.0)
        self._retriever = retriever
        self._mean = RunningMean(mean, MEMORY)
        self._query_mean = self._mean if centre else RunningMean(mean)  # which never learns
        self._last: QueryKeyframe | None = None

    def select(self, descriptor: Floats, motion: Motion) -> QueryKeyframe | None:
        """Return the frame as a keyframe, or None if it repeats the last one."""
        if motion.rewound:
            self._last = None
        similarity = self._similarity(descriptor, self._last) if self._last else 0.0
        if similarity > (NOISY if motion.parked else SAME):
            return None
        query = self.query(descriptor)
        background = self._retriever.background(query)
        if similarity > NOISY and self._correlation(background) > STEADY:
            return None
        novelty = min(1 - similarity, 1.0)
        self._mean.learn(descriptor)
        self._last = QueryKeyframe(descriptor.copy(), self._mean.value, query, background, novelty)
        return self._last

    def query(self, descriptor: Floats) -> Floats:
        """Return any frame's descriptor less the running mean, normalized."""
        return self._query_mean.centred(descriptor)

    def repeats(self, descriptor: Floats, keyframe: QueryKeyframe) -> bool:
        """Say whether a frame shows the same view as an earlier keyframe."""
        return self._similarity(descriptor, keyframe) > SAME

    def _similarity(self, descriptor: Floats, keyframe: QueryKeyframe) -> float:
        return self._scaled(
            float(unit(descriptor - keyframe.mean) @ unit(keyframe.descriptor - keyframe.mean))
        )

    def _correlation(self, background: Scores) -> float:
        """Correlate a frame's z-scores with the last keyframe's."""
        if self._last is None:
            return 0.0
        both = np.array([background.z, self._last.background.z])
        now, before = unit(both - both.mean(axis=1, keepdims=True))
        return self._scaled(float(now @ before))

    def _scaled(self, similarity: float) -> float:
        return 1 - self._gain * (1 - similarity)
