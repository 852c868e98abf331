"""Sequence matching: runs of similar pairs along which both passes moved the same way.

As in SeqSLAM (Milford and Wyeth, ICRA 2012), but by dynamic programming, and with odometry.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.geometry import align_rigidly, between, embed_poses
from mapnav_ros.mapping.loop_closure.places import LOOP_YAW_NOISE, PLACES_PER_VIEW, TURN, Places
from mapnav_ros.mapping.loop_closure.retrieval import Candidates
from mapnav_ros.pose import wrap

# Scores are z-scores: in standard deviations of the similarity between unrelated places.
MAX_PAIR_SCORE = 6.0  # the most that one pair counts, so that a few cannot make a sequence
GAP_COST = 0.25  # for each place without a pair
LONGEST_GAP = 24  # places
STEP_SHARE = 0.08  # of a step's length: the deviation between the two passes' odometry
MAX_STEP_CHI2 = 6.0
FEWEST_PAIRS = 5
MIN_SCORE = 24.0

LOOK_BEYOND = 40  # places examined beyond each end
END_PAIRS = 10  # that say how the passes lie at an end
SAME_VIEW = 1.25  # spacings within which two poses should see the same
STRONG, DISSIMILAR = 0.6, 0.4  # of the revisit's usual similarity
# A lorry may hide a few views, so it takes this many dissimilar places, and this share of the rest.
FEWEST_DISSIMILAR = 8
DISSIMILAR_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Revisit:
    """A stretch driven twice: k pairs of places, in the order of the later pass."""

    later: Ints  # (k,)
    earlier: Ints  # (k,)
    score: float


def find_sequences(places: Places, pairs: Candidates) -> list[Revisit]:
    """Return the sequences that chance cannot explain, strongest first. They share no pair."""
    gains = (np.minimum(pairs.margins, MAX_PAIR_SCORE) * places.spans(pairs.earlier)).tolist()
    scores, parents = list(gains), [-1] * len(gains)
    for start, end, cost in zip(*(part.tolist() for part in _links(places, pairs)), strict=True):
        if (score := scores[start] - cost + gains[end]) > scores[end]:
            scores[end], parents[end] = score, start

    sequences, used = [], set()
    for last in np.argsort(scores)[::-1].tolist():
        sequence, pair = [], last
        while pair >= 0 and pair not in used:
            used.add(pair)
            sequence.append(pair)
            pair = parents[pair]
        gain = scores[last] - (scores[pair] if pair >= 0 else 0.0)
        if gain >= MIN_SCORE and len(sequence) >= FEWEST_PAIRS:
            sequences.append(
                Revisit(pairs.later[sequence[::-1]], pairs.earlier[sequence[::-1]], gain)
            )
    return sorted(sequences, key=lambda sequence: -sequence.score)


def _links(places: Places, pairs: Candidates) -> tuple[Ints, Ints, Floats]:
    """Return which pair may follow which, and at what cost, in the order of the second."""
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
        chi2 = _step_chi2(places, pairs, starts, ends)
        skipped = pairs.later[ends] - pairs.later[starts] - places.spans(pairs.earlier[ends])
        cost = chi2 + GAP_COST * np.maximum(skipped, 0)
        fits = (chi2 <= MAX_STEP_CHI2) & (pairs.earlier[starts] != pairs.earlier[ends])
        links.append((starts[fits], ends[fits], cost[fits]))
    starts, ends, costs = map(np.concatenate, zip(*links, strict=True))
    order = np.argsort(ends, kind="stable")
    return starts[order], ends[order], costs[order]


def _step_chi2(places: Places, pairs: Candidates, starts: Ints, ends: Ints) -> Floats:
    now, before = (
        between(places.poses[side[starts]], places.poses[side[ends]])
        for side in (pairs.later, pairs.earlier)
    )
    noise = places.spacing + STEP_SHARE * np.hypot(now[:, 0], now[:, 1])
    east, north, turn = (now - before).T
    return (east**2 + north**2) / noise**2 + (wrap(turn) / LOOP_YAW_NOISE) ** 2


def is_aliased(places: Places, revisit: Revisit) -> bool:
    """Detect perceptual aliasing: beyond the ends the passes keep together, but look different."""
    similarity = places.similarity(revisit.later, revisit.earlier)
    usual = float(np.median(similarity))
    # A sequence fades at its ends, so the check starts from its last strong pairs.
    later, earlier = (
        revisit.later[similarity >= STRONG * usual],
        revisit.earlier[similarity >= STRONG * usual],
    )
    threshold = DISSIMILAR * usual
    before = _dissimilar_places(
        places, later[:END_PAIRS][::-1], earlier[:END_PAIRS][::-1], threshold
    )
    after = _dissimilar_places(places, later[-END_PAIRS:], earlier[-END_PAIRS:], threshold)
    return before + after >= max(FEWEST_DISSIMILAR, DISSIMILAR_SHARE * int(np.ptp(later)))


def _dissimilar_places(places: Places, later: Ints, earlier: Ints, threshold: float) -> int:
    """Count the places that coincide past the last pair, if less similar than `threshold`."""
    beyond = later[-1] + np.sign(later[-1] - later[0]) * np.arange(1, LOOK_BEYOND + 1)
    segment = places.segment_of(later[-1])
    beyond = beyond[(segment[0] <= beyond) & (beyond <= segment[-1])]
    ground = places.segment_of(earlier[-1])
    ground = ground[places.within(ground, earlier[-1], LOOK_BEYOND)]

    laid = align_rigidly(
        places.poses[beyond], places.poses[later], places.poses[earlier], places.spacing
    )
    lever = places.spacing / TURN
    gaps = (
        cdist(embed_poses(laid, lever), embed_poses(places.poses[ground], lever)) / places.spacing
    )
    together = np.logical_and.accumulate(gaps.min(axis=1) <= PLACES_PER_VIEW)
    rows, columns = np.nonzero((gaps <= SAME_VIEW) & together[:, None] & ~np.isin(ground, earlier))
    if not len(rows):
        return 0
    # Landmarks are sparser than places, so each is judged by the place that suits it best.
    best = np.full(len(ground), -1.0)
    np.maximum.at(best, columns, places.similarity(beyond[rows], ground[columns]))
    return int(np.ptp(rows)) + 1 if best[np.unique(columns)].mean() < threshold else 0
