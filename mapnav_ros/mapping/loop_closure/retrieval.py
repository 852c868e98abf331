"""For each place, the few earlier places that look most like it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints, unit
from mapnav_ros.landmark_map import on_same_level
from mapnav_ros.mapping.frames import BASE
from mapnav_ros.mapping.loop_closure.places import Places, blocks
from mapnav_ros.quantization import Quantized, dequantize

NEIGHBOURS = 16  # kept for each place, before non-maximum suppression
CELL = 256  # places in a cell of the index, on average
PROBES = 10  # cells searched for each place
TRAINING_PLACES = 20  # for each cell
TRAINING_ROUNDS = 4
SHORTEST_LOOP = 20  # spacings: anything closer along a pass is the same visit
PEAK_WIDTH = 2.5  # spacings
BACKGROUND_PAIRS = 2000
MIN_Z_SCORE = 2.0  # that a pair must pass to count at all
COMPETITORS = 2  # other places, whose mean similarity a pair must pass as well
WORST_DRIFT = 0.3  # of the distance driven: places further apart than this are surely two


@dataclass(frozen=True, eq=False)
class Candidates:
    """The c pairs of places that may be one, in the order of the later."""

    later: Ints  # (c,)
    earlier: Ints  # (c,)
    margins: Floats  # (c,) by how much each stands out, in z-score


def find_candidates(places: Places) -> Candidates:
    """Return the pairs more similar than chance, their competitors and any pair beside them."""
    similarity, earlier = _nearest(places)
    scores = similarity / _background_std(places)
    margins = np.concatenate(
        [
            _margins(places, scores[block], earlier[block])
            for block in blocks(np.arange(len(places)))
        ]
    )
    later, rank = np.nonzero(margins > 0)
    peaks = _column_peaks(places, later, earlier[later, rank], scores[later, rank])
    later, rank = later[peaks], rank[peaks]
    return Candidates(later, earlier[later, rank], margins[later, rank])


def _background_std(places: Places) -> float:
    """Return the standard deviation of the similarity between unrelated places."""
    these, those = np.random.default_rng(0).integers(len(places), size=(2, BACKGROUND_PAIRS))
    normal_median = 0.6745  # a median is not moved by the few pairs that are related
    measured = float(np.median(np.abs(places.similarity(these, those)))) / normal_median
    return max(measured, places.descriptors.shape[1] ** -0.5)


def _nearest(places: Places) -> tuple[Floats, Ints]:
    """Return (p, NEIGHBOURS) similarities and places. Work per place does not grow with p."""
    best = np.full((len(places), NEIGHBOURS), -1, np.float32)
    found = np.zeros(best.shape, np.int64)
    for queries, members in _cells(places):
        similarity = (
            dequantize(places.descriptors[queries]) @ dequantize(places.descriptors[members]).T
        )
        similarity[~_may_revisit(places, queries[:, None], members)] = -1
        similarity = np.hstack([best[queries], similarity])
        options = np.hstack(
            [found[queries], np.broadcast_to(members, (len(queries), len(members)))]
        )
        top = np.argpartition(-similarity, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]
        best[queries] = np.take_along_axis(similarity, top, axis=1)
        found[queries] = np.take_along_axis(options, top, axis=1)
    return best, found


def _may_revisit(places: Places, later: Ints, earlier: Ints) -> Bools:
    apart = np.abs(places.along[later] - places.along[earlier]) >= SHORTEST_LOOP * places.spacing
    if places.has_levels:
        apart &= on_same_level(places.heights[later], places.heights[earlier])
    return (earlier < later) & (apart | (places.segments[later] != places.segments[earlier]))


def _cells(places: Places) -> Iterator[tuple[Ints, Ints]]:
    """Yield queries and their cell of an inverted file index (Sivic and Zisserman, ICCV 2003)."""
    everyone = np.arange(len(places))
    if len(places) <= CELL * (PROBES + 1):
        probes = np.zeros((len(places), 1), np.int64)
    else:
        centres = _cell_centres(places.descriptors)
        probes = np.concatenate(
            [
                np.argsort(-dequantize(places.descriptors[block]) @ centres.T)[:, :PROBES].copy()
                for block in blocks(everyone)
            ]
        )
    for cell in np.unique(probes[:, 0]):
        queries = everyone[np.any(probes == cell, axis=1) & (places.drives != BASE)]
        for members in blocks(everyone[probes[:, 0] == cell]):
            yield from ((block, members) for block in blocks(queries[queries > members[0]]))


def _cell_centres(normalized: Quantized) -> Floats:
    """Run spherical k-means on a sample."""
    count = len(normalized) // CELL
    chosen = np.random.default_rng(0).choice(
        len(normalized), count * TRAINING_PLACES, replace=False
    )
    sample = dequantize(normalized[chosen])
    centres = sample[:count]
    for _ in range(TRAINING_ROUNDS):
        nearest = np.argmax(sample @ centres.T, axis=1)
        centres = unit(np.stack([sample[nearest == cell].sum(axis=0) for cell in range(count)]))
    return centres


def _margins(places: Places, scores: Floats, earlier: Ints) -> Floats:
    """Return each neighbour's lead over its competitors, or zero if it is no local maximum.

    A competitor is surely another place. An earlier lap over the same ground is none.
    """
    own, other = earlier[:, :, None], earlier[:, None, :]
    beside = places.within(own, other, PEAK_WIDTH)
    peaks = np.all(~beside | (scores[:, None, :] <= scores[:, :, None]), axis=2)
    gaps = np.linalg.norm(places.poses[own, :2] - places.poses[other, :2], axis=-1)
    apart = gaps > WORST_DRIFT * np.abs(places.along[own] - places.along[other])
    competitor = (
        peaks[:, None, :] & ~beside & apart & (places.segments[own] == places.segments[other])
    )
    competitors = np.sort(np.where(competitor, scores[:, None, :], 0), axis=2)[..., -COMPETITORS:]
    return np.where(peaks, scores - np.maximum(competitors, MIN_Z_SCORE).mean(axis=2), 0)


def _column_peaks(places: Places, later: Ints, earlier: Ints, scores: Floats) -> Bools:
    """Tell which pairs are not beaten by one that has the same earlier place, a moment apart."""
    order = np.lexsort((later, earlier))
    peaks = np.ones(len(order), bool)
    for shift in range(1, int(PEAK_WIDTH) + 1):
        a, b = order[:-shift], order[shift:]
        beside = (earlier[a] == earlier[b]) & places.within(later[a], later[b], PEAK_WIDTH)
        peaks[np.where(scores[a] < scores[b], a, b)[beside]] = False
    return peaks
