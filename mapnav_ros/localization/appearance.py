"""How much a query looks like each landmark, in deviations above what chance gives."""

from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Floats, Ints, unit
from mapnav_ros.codes import Codes, decode
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.route import Relation

WHOLE_MAP = 2048  # landmarks up to which every one is scored for every frame
BACKGROUND = 256  # landmarks that stand for chance in a larger map
SHORTLIST = 256  # views of a larger map that a search scores exactly
COMMON_DIRECTIONS = 256
WHITENING_SAMPLE = 512
RIDGE = 1.0  # in mean eigenvalues: directions weaker than this are hardly damped
CHUNK = 2048
PRIOR_LANDMARKS = 4
TRIM = 2.5


class Whitening:
    """Damps the directions that many landmarks share, such as "a street with trees"."""

    def __init__(self, codes: Codes) -> None:
        sample = decode(codes[_evenly(len(codes), WHITENING_SAMPLE)])
        strengths, mixes = np.linalg.eigh((sample @ sample.T).astype(np.float64))
        ridge = RIDGE * len(sample) / min(sample.shape)
        kept = np.flatnonzero(strengths > 1e-6)[-COMMON_DIRECTIONS:]
        self._basis = unit(mixes[:, kept].T.astype(np.float32) @ sample)
        self._damping = (strengths[kept] / (strengths[kept] + ridge)).astype(np.float32)

    def __call__(self, vectors: Floats) -> Floats:
        return vectors - (vectors @ self._basis.T * self._damping) @ self._basis

    def lengths(self, vectors: Floats) -> Floats:
        """Return the lengths that `vectors` would have once whitened."""
        lost = (vectors @ self._basis.T) ** 2 @ (self._damping * (2 - self._damping))
        return np.sqrt(np.maximum(np.einsum("ij,ij->i", vectors, vectors) - lost, 1e-12))


@dataclass(frozen=True, eq=False)
class Scores:
    """One frame against the map."""

    deviations: Floats  # (m,) above chance; zero for a landmark that was not scored
    scored: Ints
    chance: float  # the similarity that chance gives
    spread: float  # and its deviation


class Appearance:
    """Scores queries against a map of any size in bounded time."""

    def __init__(self, landmarks: LandmarkMap) -> None:
        views = landmarks.views
        self._count, self._codes, self._owners = len(landmarks), views.codes, views.landmarks
        self._views_of = Relation(views.landmarks, np.arange(len(views.landmarks)), self._count)
        self._whiten = Whitening(views.codes)
        self._lengths = np.concatenate(
            [self._whiten.lengths(part.astype(np.float32)) for part in _chunks(views.codes)]
        )
        self.large = self._count > WHOLE_MAP
        self._background = _evenly(self._count, BACKGROUND if self.large else WHOLE_MAP)
        self._groups, rows = self._views_of.of(self._background)
        self._templates = self._whiten(views.codes[rows] / self._lengths[rows, None])
        if self.large:
            self._signs = np.concatenate([np.packbits(c > 0, axis=1) for c in _chunks(views.codes)])
        self.overlap = self._neighbour_similarity(landmarks)

    def score(self, query: Floats, wanted: Ints, search: bool) -> Scores:
        """Score a centred query. A large map scores `wanted`, and a shortlist if `search`."""
        background = _best_of(self._templates @ query, self._groups)
        chance, spread = _chance(background, len(query))
        deviations = np.zeros(self._count)
        deviations[self._background] = (background - chance) / spread
        if not self.large:
            return Scores(deviations, self._background, chance, spread)
        query = self._whiten(query)
        wanted = np.unique(np.concatenate([wanted, self._shortlist(query)]) if search else wanted)
        groups, rows = self._views_of.of(wanted)
        similarities = self._codes[rows].astype(np.float32) @ query / self._lengths[rows]
        deviations[wanted] = (_best_of(similarities, groups) - chance) / spread
        return Scores(deviations, wanted, chance, spread)

    def _shortlist(self, query: Floats) -> Ints:
        """Return the landmarks whose components agree with the query's in sign most often."""
        import cv2  # only a large map needs it

        signs = np.packbits(query > 0)[None]
        _, rows = cv2.batchDistance(
            signs, self._signs, cv2.CV_32S, normType=cv2.NORM_HAMMING, K=SHORTLIST
        )
        return self._owners[rows[0]]

    def _neighbour_similarity(self, landmarks: LandmarkMap) -> float:
        ends = landmarks.edges.ends[landmarks.edges.driven]
        if not len(ends):
            return 0.0
        pairs = ends[_evenly(len(ends), BACKGROUND)].T
        first, second = (unit(self._whiten(decode(self._codes[end]))) for end in pairs)
        return max(float(np.einsum("ij,ij->", first, second)) / len(first), 0.0)


def _chance(similarities: Floats, width: int) -> tuple[float, float]:
    """Return the mean and deviation of the wrong landmarks, leaving out the few that match."""
    rest = similarities[similarities <= similarities.mean() + TRIM * similarities.std()]
    variance = (rest.var() * len(rest) + PRIOR_LANDMARKS / width) / (len(rest) + PRIOR_LANDMARKS)
    return float(rest.mean()), float(np.sqrt(variance))


def _best_of(similarities: Floats, groups: Ints) -> Floats:
    """Return for each landmark the similarity of its best view."""
    if not len(groups) or groups[-1] == len(groups) - 1:
        return similarities
    return np.maximum.reduceat(similarities, np.flatnonzero(np.diff(groups, prepend=-1)))


def _evenly(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _chunks(codes: Codes) -> list[Codes]:
    return [codes[start : start + CHUNK] for start in range(0, len(codes), CHUNK)]
