"""The flow program of a layout: steps 1 to 4 of the paper's Algorithm 1."""

import numpy as np
from scipy import sparse

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.mapping.selection.flow.anchors import neighbourhoods
from mapnav_ros.mapping.selection.flow.program import FlowProgram
from mapnav_ros.mapping.topology.route_graph import Layout
from mapnav_ros.settings.mapping import MapSettings

TOTAL_FLOW = 0.1  # along each chain
ANCHOR_FLOW = 0.1  # an anchor's due: half of the total passes through, counted in and out
FULL_CAPACITY = 12.0  # of an arc as long as alpha
LEAST_CAPACITY = 0.2  # or a turn on the spot, which has no length, would stop the flow
LEAST_DISTANCE = 0.01  # of the median: identical views cost much, but not infinitely much
ANCHOR_RADIUS = 1 / 3  # of alpha


def flow_program(layout: Layout, settings: MapSettings) -> FlowProgram:
    """Return the program over the layout's nodes, with a source and a target on each chain.

    Each chain needs landmarks of its own, so no arc offers the flow a way round by another.
    """
    pairs, alpha = layout.pairs, layout.scale.alpha
    first, second = pairs.first[pairs.clear], pairs.second[pairs.clear]
    tails, heads = np.concatenate([first, second]), np.concatenate([second, first])
    chords = np.tile(pairs.chords[pairs.clear], 2)
    apart = np.tile(_relative(layout.feature_distances[pairs.clear]), 2)
    supply = TOTAL_FLOW * (layout.starts.astype(float) - np.roll(layout.starts, -1))
    around = sparse.csr_matrix((0, len(layout)))
    if settings.use_anchors:
        around = _anchors(layout, tails, settings.anchor_radius or ANCHOR_RADIUS * alpha)
    return FlowProgram(
        tails=tails,
        heads=heads,
        capacity=np.maximum(FULL_CAPACITY / alpha * chords, LEAST_CAPACITY),
        cost=1 / apart,
        sensitivity=(1 - apart / np.bincount(tails, apart)[tails]) * settings.use_sensitivity,
        supply=supply,
        neighbourhoods=around,
        anchor_flow=ANCHOR_FLOW,
        anchor_reward=settings.anchor_reward * around.shape[0],
    )


def _relative(distances: Floats) -> Floats:
    median = max(float(np.median(distances)), LEAST_DISTANCE)
    return np.maximum(distances / median, LEAST_DISTANCE)


def _anchors(layout: Layout, tails: Ints, radius: float) -> sparse.csr_matrix:
    """No flow can reach a lone frame, so it gets no anchor."""
    joined = np.flatnonzero(np.bincount(tails))
    around = neighbourhoods(layout.poses[joined, :2], radius)
    shape = (around.shape[0], len(layout))
    return sparse.csr_matrix((around.data, joined[around.indices], around.indptr), shape)
