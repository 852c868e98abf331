"""Sequence matching: chains of look-alike pairs along which both passes moved the same way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.geometry import align_rigidly, between, embed_poses
from mapnav_ros.mapping.loop_closure.places import Places
from mapnav_ros.mapping.loop_closure.retrieval import Candidates
from mapnav_ros.pose import wrap

# Evidence is counted in standard deviations of the likeness between unrelated places.
STRONGEST = 6.0  # the most that one pair counts, so that a few cannot make a sequence
GAP_COST = 0.25  # for each place without a pair
LONGEST_GAP = 24  # places
# How far the two passes' steps between pairs may differ, at the cost of one deviation.
STEP_SLACK = 1.0  # spacings
STEP_SHARE = 0.08  # of the step's length
TURN_SLACK = 0.15  # rad
WORST_MISFIT = 6.0
FEWEST_PAIRS = 5
LEAST_EVIDENCE = 24.0

FLANK = 40  # places examined beyond each end
END_PAIRS = 10  # that say how the passes lie at an end
SAME_VIEW = 1.25  # spacings within which two poses should see the same
SAME_VIEW_TURN = 0.25  # rad
PARTED = 3.0  # spacings
FIRM, UNLIKE = 0.6, 0.4  # of the revisit's usual likeness
# A lorry may hide a few views, so it takes this many unlike places, and this share of the rest.
FEWEST_UNLIKE = 8
UNLIKE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Revisit:
    """A stretch driven twice: k pairs of places, in the order of the later pass."""

    later: Ints  # (k,)
    earlier: Ints  # (k,)
    evidence: float


def find_sequences(places: Places, pairs: Candidates) -> list[Revisit]:
    """Return the chains that chance cannot explain, strongest first. They share no pair."""
    gains = (np.minimum(pairs.margins, STRONGEST) * places.spans(pairs.earlier)).tolist()
    scores, parents = list(gains), [-1] * len(gains)
    for start, end, cost in zip(*(part.tolist() for part in _links(places, pairs)), strict=True):
        if (score := scores[start] - cost + gains[end]) > scores[end]:
            scores[end], parents[end] = score, start

    chains, used = [], set()
    for last in np.argsort(scores)[::-1].tolist():
        chain, pair = [], last
        while pair >= 0 and pair not in used:
            used.add(pair)
            chain.append(pair)
            pair = parents[pair]
        evidence = scores[last] - (scores[pair] if pair >= 0 else 0.0)
        if evidence >= LEAST_EVIDENCE and len(chain) >= FEWEST_PAIRS:
            chains.append(Revisit(pairs.later[chain[::-1]], pairs.earlier[chain[::-1]], evidence))
    return sorted(chains, key=lambda chain: -chain.evidence)


def _links(places: Places, pairs: Candidates) -> tuple[Ints, Ints, Floats]:
    """Return which pair may follow which, and at what cost, in the order of the follower."""
    first = np.searchsorted(pairs.later, pairs.later - LONGEST_GAP)
    counts = np.searchsorted(pairs.later, pairs.later) - first
    links = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    along = places.along[pairs.earlier] / places.spacing
    for back in range(counts.max(initial=0)):
        ends = np.flatnonzero(counts > back)
        starts = first[ends] + back
        close = np.abs(along[ends] - along[starts]) <= 2 * LONGEST_GAP  # quick, and drops most
        starts, ends = starts[close], ends[close]
        for side in (pairs.earlier, pairs.later):
            close = places.within(side[starts], side[ends], 2 * LONGEST_GAP)
            starts, ends = starts[close], ends[close]
        misfit = _misfit(places, pairs, starts, ends)
        skipped = pairs.later[ends] - pairs.later[starts] - places.spans(pairs.earlier[ends])
        cost = misfit + GAP_COST * np.maximum(skipped, 0)
        fits = (misfit <= WORST_MISFIT) & (pairs.earlier[starts] != pairs.earlier[ends])
        links.append((starts[fits], ends[fits], cost[fits]))
    starts, ends, costs = map(np.concatenate, zip(*links, strict=True))
    order = np.argsort(ends, kind="stable")
    return starts[order], ends[order], costs[order]


def _misfit(places: Places, pairs: Candidates, starts: Ints, ends: Ints) -> Floats:
    now, before = (
        between(places.poses[side[starts]], places.poses[side[ends]])
        for side in (pairs.later, pairs.earlier)
    )
    slack = STEP_SLACK * places.spacing + STEP_SHARE * np.hypot(now[:, 0], now[:, 1])
    east, north, turn = (now - before).T
    return (east**2 + north**2) / slack**2 + (wrap(turn) / TURN_SLACK) ** 2


def contradicted(places: Places, revisit: Revisit) -> bool:
    """Tell whether the passes keep to the same ground beyond the ends, yet see other things."""
    likeness = places.likeness(revisit.later, revisit.earlier)
    usual = float(np.median(likeness))
    # A sequence trails off into its flanks, so they are taken from its last firm pairs.
    later, earlier = (
        revisit.later[likeness >= FIRM * usual],
        revisit.earlier[likeness >= FIRM * usual],
    )
    bar = UNLIKE * usual
    before = _unlike_places(places, later[:END_PAIRS][::-1], earlier[:END_PAIRS][::-1], bar)
    after = _unlike_places(places, later[-END_PAIRS:], earlier[-END_PAIRS:], bar)
    return before + after >= max(FEWEST_UNLIKE, UNLIKE_SHARE * int(np.ptp(later)))


def _unlike_places(places: Places, later: Ints, earlier: Ints, bar: float) -> int:
    """Count the places past the last pair that share their ground, if less alike than `bar`."""
    beyond = later[-1] + np.sign(later[-1] - later[0]) * np.arange(1, FLANK + 1)
    piece = places.piece_of(later[-1])
    beyond = beyond[(piece[0] <= beyond) & (beyond <= piece[-1])]
    ground = places.piece_of(earlier[-1])
    ground = ground[places.within(ground, earlier[-1], FLANK)]

    laid = align_rigidly(
        places.poses[beyond], places.poses[later], places.poses[earlier], places.spacing
    )
    lever = SAME_VIEW * places.spacing / SAME_VIEW_TURN
    gaps = (
        cdist(embed_poses(laid, lever), embed_poses(places.poses[ground], lever)) / places.spacing
    )
    together = np.logical_and.accumulate(gaps.min(axis=1) <= PARTED)
    rows, columns = np.nonzero((gaps <= SAME_VIEW) & together[:, None] & ~np.isin(ground, earlier))
    if not len(rows):
        return 0
    # Landmarks are sparser than places, so each is judged by the place that suits it best.
    best = np.full(len(ground), -1.0)
    np.maximum.at(best, columns, places.likeness(beyond[rows], ground[columns]))
    return int(np.ptp(rows)) + 1 if best[np.unique(columns)].mean() < bar else 0
