"""For each place, the few earlier places that look most like it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints, unit
from mapnav_ros.mapping.frames import BASE
from mapnav_ros.mapping.loop_closure.places import Places, blocks
from mapnav_ros.quantization import Quantized, dequantize

NEIGHBOURS = 16  # kept for each place, before those on the flanks of a peak are dropped
CELL = 256  # places in a cell of the index, on average
PROBES = 10  # cells searched for each place
TRAINING_PLACES = 20  # for each cell
TRAINING_ROUNDS = 4
SHORTEST_LOOP = 20  # spacings: anything closer along a pass is the same visit
PEAK_WIDTH = 2.5  # spacings
CHANCE_PAIRS = 2000
CHANCE_PEAK = 2.0  # deviations of chance that a pair must pass to count at all
RIVALS = 2  # other places, whose mean likeness a pair must pass as well
WORST_DRIFT = 0.3  # of the distance driven: places further apart than this are surely two


@dataclass(frozen=True, eq=False)
class Candidates:
    """The c pairs of places that may be one, in the order of the later."""

    later: Ints  # (c,)
    earlier: Ints  # (c,)
    margins: Floats  # (c,) by how much each stands out, in deviations of chance


def find_candidates(places: Places) -> Candidates:
    """Return the pairs that are more alike than chance, their rivals and any pair beside them."""
    likeness, earlier = _nearest(places)
    scores = likeness / _chance(places)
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


def _chance(places: Places) -> float:
    """Return the standard deviation of the likeness between unrelated places."""
    these, those = np.random.default_rng(0).integers(len(places), size=(2, CHANCE_PAIRS))
    normal_median = 0.6745  # a median is not moved by the few pairs that are related
    measured = float(np.median(np.abs(places.likeness(these, those)))) / normal_median
    return max(measured, places.looks.shape[1] ** -0.5)


def _nearest(places: Places) -> tuple[Floats, Ints]:
    """Return (p, NEIGHBOURS) likenesses and places. Work per place does not grow with p."""
    best = np.full((len(places), NEIGHBOURS), -1, np.float32)
    found = np.zeros(best.shape, np.int64)
    for askers, members in _cells(places):
        likeness = dequantize(places.looks[askers]) @ dequantize(places.looks[members]).T
        likeness[~_may_revisit(places, askers[:, None], members)] = -1
        likeness = np.hstack([best[askers], likeness])
        options = np.hstack([found[askers], np.broadcast_to(members, (len(askers), len(members)))])
        top = np.argpartition(-likeness, NEIGHBOURS, axis=1)[:, :NEIGHBOURS]
        best[askers] = np.take_along_axis(likeness, top, axis=1)
        found[askers] = np.take_along_axis(options, top, axis=1)
    return best, found


def _may_revisit(places: Places, later: Ints, earlier: Ints) -> Bools:
    apart = np.abs(places.along[later] - places.along[earlier]) >= SHORTEST_LOOP * places.spacing
    return (earlier < later) & (apart | (places.pieces[later] != places.pieces[earlier]))


def _cells(places: Places) -> Iterator[tuple[Ints, Ints]]:
    """Yield places to look up, and the cell of similar looks in which to search for them."""
    everyone = np.arange(len(places))
    if len(places) <= CELL * (PROBES + 1):
        probes = np.zeros((len(places), 1), np.int64)
    else:
        centres = _cell_centres(places.looks)
        probes = np.concatenate(
            [
                np.argsort(-dequantize(places.looks[block]) @ centres.T)[:, :PROBES].copy()
                for block in blocks(everyone)
            ]
        )
    for cell in np.unique(probes[:, 0]):
        askers = everyone[np.any(probes == cell, axis=1) & (places.drives != BASE)]
        for members in blocks(everyone[probes[:, 0] == cell]):
            yield from ((block, members) for block in blocks(askers[askers > members[0]]))


def _cell_centres(looks: Quantized) -> Floats:
    """Run spherical k-means on a sample."""
    count = len(looks) // CELL
    chosen = np.random.default_rng(0).choice(len(looks), count * TRAINING_PLACES, replace=False)
    sample = dequantize(looks[chosen])
    centres = sample[:count]
    for _ in range(TRAINING_ROUNDS):
        nearest = np.argmax(sample @ centres.T, axis=1)
        centres = unit(np.stack([sample[nearest == cell].sum(axis=0) for cell in range(count)]))
    return centres


def _margins(places: Places, scores: Floats, earlier: Ints) -> Floats:
    """Return each neighbour's lead over its rivals, or zero if it is on the flank of a peak.

    A rival is surely another place. An earlier lap over the same ground is none.
    """
    own, other = earlier[:, :, None], earlier[:, None, :]
    beside = places.within(own, other, PEAK_WIDTH)
    peaks = np.all(~beside | (scores[:, None, :] <= scores[:, :, None]), axis=2)
    gaps = np.linalg.norm(places.poses[own, :2] - places.poses[other, :2], axis=-1)
    apart = gaps > WORST_DRIFT * np.abs(places.along[own] - places.along[other])
    rival = peaks[:, None, :] & ~beside & apart & (places.pieces[own] == places.pieces[other])
    rivals = np.sort(np.where(rival, scores[:, None, :], 0), axis=2)[..., -RIVALS:]
    return np.where(peaks, scores - np.maximum(rivals, CHANCE_PEAK).mean(axis=2), 0)


def _column_peaks(places: Places, later: Ints, earlier: Ints, scores: Floats) -> Bools:
    """Tell which pairs are not beaten by one that has the same earlier place, a moment apart."""
    order = np.lexsort((later, earlier))
    peaks = np.ones(len(order), bool)
    for shift in range(1, int(PEAK_WIDTH) + 1):
        a, b = order[:-shift], order[shift:]
        beside = (earlier[a] == earlier[b]) & places.within(later[a], later[b], PEAK_WIDTH)
        peaks[np.where(scores[a] < scores[b], a, b)[beside]] = False
    return peaks
