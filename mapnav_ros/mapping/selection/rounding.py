"""Landmarks that keep the rules: spaced evenly, or where they best stand for the other frames."""

import numpy as np

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.mapping.selection.hops import Hops
from mapnav_ros.mapping.topology.route_graph import Layout

WORST_FIRST = 4  # feature distances count by this power, so that the worst frames matter most
EVENNESS = 0.05  # the weight of distance on the ground, against distance in features
LONG_HOP = 1.35  # times the mean spacing; beyond it, a hop's cost rises steeply
LONG_HOP_COST = 100.0
FLOW_WEIGHT = 0.05  # the cost of a landmark that the flow avoids, as a share of a typical hop's


def round_flow(layout: Layout, hops: Hops, most: int, flow: Floats | None) -> Ints:
    """Return at most `most` nodes, leaning to those with much absolute `flow` (s,), if given."""
    pairs = layout.pairs
    if not len(pairs.first):
        return np.arange(len(layout))
    spacing = max(layout.length / most, layout.scale.grain)
    spans = (layout.along[pairs.second] - layout.along[pairs.first]) / spacing
    costs = _misfit(layout) * (most / len(layout))  # about 1 for a typical hop
    costs += EVENNESS * spans**2 + LONG_HOP_COST * np.maximum(spans - LONG_HOP, 0) ** 2
    if flow is not None and layout.feature_distances.any():  # else it only broke ties
        costs += FLOW_WEIGHT * (1 - flow / flow.max())[pairs.second]
    return hops.cheapest(costs, most)


def space_evenly(layout: Layout, hops: Hops, most: int) -> Ints:
    """Return at most `most` nodes, as evenly spaced along the chains as the rules allow."""
    if most >= len(layout):
        return np.arange(len(layout))
    along, pairs = layout.along, layout.pairs
    spacing = max(layout.length / max(most - layout.starts.sum(), 1), layout.scale.grain)
    spans = (along[pairs.second] - along[pairs.first]) / spacing
    # Whole frames make hops of two lengths; aiming at regular marks mixes them along the way.
    off_mark = along / spacing - np.rint(along / spacing)
    return hops.cheapest(spans**2 + EVENNESS * off_mark[pairs.second] ** 2, most)


def _misfit(layout: Layout) -> Floats:
    """For each pair: how badly the frames between are represented, each by the nearer end."""
    first, second = layout.pairs.first, layout.pairs.second
    progress, nodes = layout.progress, np.arange(len(layout))
    errors = layout.feature_distances**WORST_FIRST
    middle = np.searchsorted(progress, (progress[first] + progress[second]) / 2, "right") - 1
    middle = np.clip(middle, first, second - 1)  # the last node that the first end stands for

    # The pairs that share an end are consecutive, so each sum is a difference of running sums.
    ahead = np.concatenate([[0.0], np.cumsum(errors)])
    start = np.searchsorted(first, nodes)[first]
    misfit = ahead[start + middle - first] - ahead[start]
    by_second = np.argsort(second, kind="stable")
    behind = np.concatenate([[0.0], np.cumsum(errors[by_second])])
    stop = np.searchsorted(second[by_second], nodes, "right")[second]
    misfit += behind[stop] - behind[stop - (second - 1 - middle)]
    return np.maximum(misfit, 0) / max(float(errors.mean()), np.finfo(np.float32).eps)
