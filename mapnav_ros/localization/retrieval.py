"""Place retrieval: how much a query resembles each landmark, as z-scores against wrong places."""

from dataclasses import dataclass, replace

import numpy as np

from mapnav_ros.arrays import Floats, Ints, unit
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.adjacency import Adjacency
from mapnav_ros.localization.scale import DISTINCT, evenly, neighbours
from mapnav_ros.quantization import Quantized, dequantize

# Sizes that bound the time of a frame, whatever the size of the map.
WHOLE_MAP = 1024  # landmarks up to which every one is scored for every frame
BACKGROUND = 256  # landmarks that stand for a wrong place in a larger map
SHORTLIST = 256  # descriptors of a larger map that a search scores exactly
WHITENING_SAMPLE = 512  # descriptors
DIRECTIONS = 256  # of them that whitening damps
CHUNK = 2048  # descriptors converted to floats at a time

RIDGE = 2.0  # mean eigenvalues: whitening halves a direction of this strength
MATCHING = 2  # the best landmarks may be right, so they stay out of the background
PRIOR_LANDMARKS = 4  # weight of the variance of random vectors, which steadies a tiny map


@dataclass(frozen=True, eq=False)
class Scores:
    """One query against k of the landmarks."""

    landmarks: Ints  # (k,) rising ids
    z: Floats  # (k,) standard deviations above the background mean
    mean: float  # of the cosine similarity of a wrong landmark
    deviation: float  # and its standard deviation
    overlap: float  # the usual cosine similarity of one landmark to the next

    def of(self, landmarks: Ints) -> Floats:
        """Return the z-scores of any landmarks, with zero for those not scored."""
        rows = np.searchsorted(self.landmarks, landmarks).clip(max=len(self.landmarks) - 1)
        return np.where(self.landmarks[rows] == landmarks, self.z[rows], 0.0)

    def best(self, count: int) -> Ints:
        """Return the landmarks with the highest scores, best first."""
        return self.landmarks[np.argsort(-self.z)[:count]]

    def between(self, pairs: Ints, fractions: Floats) -> Floats:
        """Score blends of two landmarks (n, 2), which stand for the views between them."""
        first, second = self.of(pairs).T
        lengths = np.sqrt(1 - 2 * fractions * (1 - fractions) * (1 - self.overlap))
        return ((1 - fractions) * first + fractions * second) / lengths


class Whitening:
    """Regularized ZCA whitening, fitted to normalized descriptors (n, d).

    It damps the directions that many landmarks share, such as "a street with trees".
    """

    def __init__(self, sample: Floats) -> None:
        eigenvalues, mixes = np.linalg.eigh((sample @ sample.T).astype(np.float64))
        ridge = RIDGE * len(sample) / min(sample.shape)
        kept = np.flatnonzero(eigenvalues > 1e-4)[-DIRECTIONS:]
        self._basis = unit(mixes[:, kept].T.astype(np.float32) @ sample)
        self._damping = (eigenvalues[kept] / (eigenvalues[kept] + ridge)).astype(np.float32)

    def __call__(self, vectors: Floats) -> Floats:
        return vectors - (vectors @ self._basis.T * self._damping) @ self._basis

    def lengths(self, vectors: Floats) -> Floats:
        """Return the lengths that `vectors` (n, d) would have once whitened."""
        lost = (vectors @ self._basis.T) ** 2 @ (self._damping * (2 - self._damping))
        return np.sqrt(np.maximum(np.einsum("ij,ij->i", vectors, vectors) - lost, 1e-12))


class Retriever:
    """Scores centred queries against a map. It keeps nothing from one query to the next."""

    def __init__(self, site: LandmarkMap) -> None:
        descriptors, owners = site.views.descriptors, site.views.landmarks
        self._descriptors, self._owners = descriptors, owners
        self._positions, self._apart = site.positions, DISTINCT * site.spacing
        self._rows_of = Adjacency(owners, np.arange(len(owners)), len(site))
        self._whiten = Whitening(dequantize(descriptors[evenly(len(owners), WHITENING_SAMPLE)]))
        self._lengths = np.concatenate(
            [self._whiten.lengths(chunk.astype(np.float32)) for chunk in _chunks(descriptors)]
        )
        self._large = len(site) > WHOLE_MAP
        self._background = evenly(len(site), BACKGROUND if self._large else WHOLE_MAP)
        self._groups, rows = self._rows_of.of(self._background)
        # Whitening is symmetric, so applying it here twice spares the query its own turn.
        self._templates = self._whiten(self._whiten(descriptors[rows] / self._lengths[rows, None]))
        if self._large:
            self._signs = np.concatenate([np.packbits(c > 0, axis=1) for c in _chunks(descriptors)])
        first, second = (unit(self._whiten(side)) for side in neighbours(site))
        self._overlap = max(float((first * second).sum()) / max(len(first), 1), 0.0)

    def background(self, query: Floats) -> Scores:
        """Score a small map whole, or the same even sample of a large one each time."""
        similarities = _best_of_each(self._templates @ query, self._groups)
        mean, deviation = _background_statistics(similarities, len(query))
        return Scores(
            self._background, (similarities - mean) / deviation, mean, deviation, self._overlap
        )

    def score(self, query: Floats, background: Scores, wanted: Ints, search: bool) -> Scores:
        """Return scores that cover `wanted` and, with `search`, the map's best matches."""
        if not self._large:
            return background
        query = self._whiten(self._whiten(query))
        wanted = np.unique(np.append(wanted, self._shortlist(query)) if search else wanted)
        groups, rows = self._rows_of.of(wanted)
        similarities = self._descriptors[rows].astype(np.float32) @ query / self._lengths[rows]
        z = (_best_of_each(similarities, groups) - background.mean) / background.deviation
        return replace(background, landmarks=wanted, z=z)

    def search(self, query: Floats) -> Scores:
        """Return scores that cover the best matches of the whole map."""
        return self.score(query, self.background(query), np.empty(0, np.int64), search=True)

    def distinct(self, scores: Scores, count: int) -> Ints:
        """Return the best landmark of each of the best `count` places: non-maximum suppression."""
        left, chosen = scores.best(SHORTLIST), list[int]()
        while len(left) and len(chosen) < count:
            chosen.append(left[0])
            offsets = self._positions[left] - self._positions[left[0]]
            left = left[np.hypot(*offsets.T) > self._apart]
        return np.array(chosen, np.int64)

    def _shortlist(self, query: Floats) -> Ints:
        """Return the landmarks nearest to the query in the Hamming distance of their signs."""
        import cv2  # only a large map needs it

        signs = np.packbits(query > 0)[None]
        _, rows = cv2.batchDistance(
            signs, self._signs, cv2.CV_32S, normType=cv2.NORM_HAMMING, K=SHORTLIST
        )
        return self._owners[np.ravel(rows)]


def _background_statistics(similarities: Floats, width: int) -> tuple[float, float]:
    """Return the mean and the standard deviation of the wrong landmarks' similarities."""
    rest = np.sort(similarities)[: max(len(similarities) - MATCHING, 1)]
    variance = (rest.var() * len(rest) + PRIOR_LANDMARKS / width) / (len(rest) + PRIOR_LANDMARKS)
    return float(rest.mean()), float(np.sqrt(variance))


def _best_of_each(similarities: Floats, groups: Ints) -> Floats:
    """Keep the best similarity of each landmark, where some have several descriptors."""
    if not len(groups) or groups[-1] == len(groups) - 1:
        return similarities
    return np.maximum.reduceat(similarities, np.flatnonzero(np.diff(groups, prepend=-1)))


def _chunks(descriptors: Quantized) -> list[Quantized]:
    return [descriptors[start : start + CHUNK] for start in range(0, len(descriptors), CHUNK)]
