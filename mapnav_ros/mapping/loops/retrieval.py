"""For each place, the few earlier places that look most like it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mapnav_ros import codes
from mapnav_ros.arrays import Bools, Floats, Ints, unit
from mapnav_ros.mapping.loops.places import BASE, BLOCK, Places

NEIGHBOURS = 12  # kept for each place, before those on the flanks of a peak are dropped
CELL = 256  # places in a cell of the index, on average
PROBES = 10  # cells searched for each place
TRAINING_PLACES = 20  # for each cell
TRAINING_ROUNDS = 4
SHORTEST_LOOP = 20  # spacings: anything closer along a pass is the same visit
PEAK_WIDTH = 2.5  # spacings
CHANCE_PAIRS = 2000


@dataclass(frozen=True, eq=False)
class Candidates:
    """The c pairs of places that may be one, in the order of the later."""

    later: Ints  # (c,)
    earlier: Ints  # (c,)
    likeness: Floats  # (c,)


def find_candidates(places: Places, least: float) -> Candidates:
    """Return the pairs more alike than `least`, and than any pair beside them."""
    likeness, earlier = _nearest(places)
    beside = places.within(earlier[:, :, None], earlier[:, None, :], PEAK_WIDTH)
    beaten = (beside & (likeness[:, None, :] > likeness[:, :, None])).any(axis=2)
    later, rank = np.nonzero((likeness > least) & ~beaten)
    found = Candidates(later, earlier[later, rank], likeness[later, rank])
    peaks = _column_peaks(places, found)
    return Candidates(found.later[peaks], found.earlier[peaks], found.likeness[peaks])


def chance_likeness(places: Places) -> float:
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
        likeness = codes.decode(places.looks[askers]) @ codes.decode(places.looks[members]).T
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
                np.argsort(-codes.decode(places.looks[block]) @ centres.T)[:, :PROBES].copy()
                for block in _blocks(everyone)
            ]
        )
    for cell in np.unique(probes[:, 0]):
        askers = everyone[(probes == cell).any(axis=1) & (places.drives != BASE)]
        for members in _blocks(everyone[probes[:, 0] == cell]):
            yield from ((block, members) for block in _blocks(askers[askers > members[0]]))


def _cell_centres(looks: codes.Codes) -> Floats:
    """Run spherical k-means on a sample."""
    count = len(looks) // CELL
    chosen = np.random.default_rng(0).choice(len(looks), count * TRAINING_PLACES, replace=False)
    sample = codes.decode(looks[chosen])
    centres = sample[:count]
    for _ in range(TRAINING_ROUNDS):
        nearest = np.argmax(sample @ centres.T, axis=1)
        centres = unit(np.stack([sample[nearest == cell].sum(axis=0) for cell in range(count)]))
    return centres


def _blocks(indices: Ints) -> Iterator[Ints]:
    return (indices[start : start + BLOCK] for start in range(0, len(indices), BLOCK))


def _column_peaks(places: Places, found: Candidates) -> Bools:
    """Tell which pairs are not beaten by one that has the same earlier place, a moment apart."""
    order = np.lexsort((found.later, found.earlier))
    peaks = np.ones(len(order), bool)
    for shift in range(1, int(PEAK_WIDTH) + 1):
        a, b = order[:-shift], order[shift:]
        rivals = (found.earlier[a] == found.earlier[b]) & places.within(
            found.later[a], found.later[b], PEAK_WIDTH
        )
        peaks[np.where(found.likeness[a] < found.likeness[b], a, b)[rivals]] = False
    return peaks
