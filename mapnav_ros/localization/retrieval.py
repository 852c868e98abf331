"""How much a query looks like each landmark, in deviations above what chance gives."""

from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, Ints, unit
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.adjacency import Relation, evenly
from mapnav_ros.localization.scale import neighbours
from mapnav_ros.localization.whitening import Whitening
from mapnav_ros.quantization import Quantized, dequantize

WHOLE_MAP = 1024  # landmarks up to which every one is scored for every frame
BACKGROUND = 256  # landmarks that stand for chance in a larger map
SHORTLIST = 256  # views of a larger map that a search scores exactly
WHITENING_SAMPLE = 512
CHUNK = 2048  # views converted to floats at a time
MATCHING = 2  # the best landmarks, which may be true and so say nothing about chance
OUTLIER = 3.0  # deviations above which any other is left out too
PRIOR_LANDMARKS = 4  # weight of random vectors' spread, which steadies a tiny map


@dataclass(frozen=True, eq=False)
class Scores:
    """One query against some of the landmarks."""

    landmarks: Ints  # (k,) rising ids
    deviations: Floats  # (k,) above chance
    chance: float  # the similarity that a wrong landmark has on average
    spread: float  # and its deviation

    def of(self, landmarks: Ints) -> Floats:
        """Return the deviations of any landmarks: zero, as by chance, for those not scored."""
        rows = np.searchsorted(self.landmarks, landmarks).clip(max=len(self.landmarks) - 1)
        return np.where(self.landmarks[rows] == landmarks, self.deviations[rows], 0.0)

    def best(self, count: int) -> Ints:
        """Return the landmarks with the highest scores."""
        return self.landmarks[np.argsort(-self.deviations)[:count]]


class Appearance:
    """Scores centred queries against a map. Tracking takes the same time at any size."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        quantized, owners = landmarks.views.descriptors, landmarks.views.landmarks
        self._quantized, self._owners = quantized, owners
        self._views_of = Relation(owners, np.arange(len(owners)), len(landmarks))
        self._whiten = Whitening(dequantize(quantized[evenly(len(quantized), WHITENING_SAMPLE)]))
        self._lengths = np.concatenate(
            [self._whiten.lengths(chunk.astype(np.float32)) for chunk in _chunks(quantized)]
        )
        self._large = len(landmarks) > WHOLE_MAP
        self._background = evenly(len(landmarks), BACKGROUND if self._large else WHOLE_MAP)
        self._groups, rows = self._views_of.of(self._background)
        # Whitening is symmetric, so applying it here twice spares the query its own turn.
        self._templates = self._whiten(self._whiten(quantized[rows] / self._lengths[rows, None]))
        if self._large:
            self._signs = np.concatenate([np.packbits(c > 0, axis=1) for c in _chunks(quantized)])
        first, second = (unit(self._whiten(views)) for views in neighbours(landmarks))
        self._overlap = max(float((first * second).sum()) / max(len(first), 1), 0.0)

    def survey(self, query: Floats) -> Scores:
        """Score a small map whole, or the same even sample of a large one each time."""
        similarities = _best_view(self._templates @ query, self._groups)
        chance, spread = _chance(similarities, len(query))
        return Scores(self._background, (similarities - chance) / spread, chance, spread)

    def inspect(self, query: Floats, survey: Scores, wanted: Ints, search: bool) -> Scores:
        """Return scores that cover `wanted` and, with `search`, the map's best matches."""
        if not self._large:
            return survey
        query = self._whiten(self._whiten(query))
        wanted = np.unique(np.append(wanted, self._shortlist(query)) if search else wanted)
        groups, rows = self._views_of.of(wanted)
        similarities = self._quantized[rows].astype(np.float32) @ query / self._lengths[rows]
        deviations = (_best_view(similarities, groups) - survey.chance) / survey.spread
        return Scores(wanted, deviations, survey.chance, survey.spread)

    def between(self, scores: Scores, pairs: Ints, fractions: Floats) -> Floats:
        """Score blends of two landmarks (n, 2), which stand for the views between them."""
        first, second = scores.of(pairs).T
        lengths = np.sqrt(1 - 2 * fractions * (1 - fractions) * (1 - self._overlap))
        return ((1 - fractions) * first + fractions * second) / lengths

    def _shortlist(self, query: Floats) -> Ints:
        """Return the landmarks whose components agree with the query's in sign most often."""
        import cv2  # only a large map needs it

        signs = np.packbits(query > 0)[None]
        _, rows = cv2.batchDistance(
            signs, self._signs, cv2.CV_32S, normType=cv2.NORM_HAMMING, K=SHORTLIST
        )
        return self._owners[np.ravel(rows)]


def _chance(similarities: Floats, width: int) -> tuple[float, float]:
    """Return the mean and deviation of the wrong landmarks' similarities."""
    rest = np.sort(similarities)[: max(len(similarities) - MATCHING, 1)]
    rest = rest[rest <= rest.mean() + OUTLIER * rest.std() + 1e-6]
    variance = (rest.var() * len(rest) + PRIOR_LANDMARKS / width) / (len(rest) + PRIOR_LANDMARKS)
    return float(rest.mean()), float(np.sqrt(variance))


def _best_view(similarities: Floats, groups: Ints) -> Floats:
    if not len(groups) or groups[-1] == len(groups) - 1:  # one view each
        return similarities
    return np.maximum.reduceat(similarities, np.flatnonzero(np.diff(groups, prepend=-1)))


def _chunks(quantized: Quantized) -> list[Quantized]:
    return [quantized[start : start + CHUNK] for start in range(0, len(quantized), CHUNK)]
