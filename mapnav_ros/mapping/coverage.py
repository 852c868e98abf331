"""Whether the taught frames can be posed against the landmarks: estimated first, then checked.

A score is the share of two views' patches that match on one shift.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.features.matching import (
    centre_patches,
    dequantize_patches,
    match_patches,
    vote_shift,
)
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.frames import BASE, Frames, distances
from mapnav_ros.mapping.keyframes import cell_means, have_patches
from mapnav_ros.mapping.topology.route_graph import RouteGraph
from mapnav_ros.multiview.keyframe import Keyframe
from mapnav_ros.multiview.relative_pose import measure_pose
from mapnav_ros.pose import wrap

CACHED_VIEWS = 256
SAMPLES = 8  # frames to a landmark that are matched, at most
LAGS = np.array([0.15, 0.4, 0.8])  # landmark spacings ahead, to which each of them is matched
TURN = 1.0  # rad of turning that count as one spacing, since they replace most of a view
WRONG_SCORE = 0.04  # what views of different places reach
LEAST_SCORE = 2 * WRONG_SCORE  # leaves room for a repeat in other light, or beside the line
LARGEST_ERROR = 0.25  # landmark spacings, between a frame's measured pose and its taught one


class Stretch(NamedTuple):
    """Driven edges in a row, on which some taught frame cannot be posed."""

    landmarks: list[int]
    length: float  # m


def estimate_scores(graph: RouteGraph, budget: int) -> Floats | None:
    """Return the score of each of the graph's pairs, or None if there are no patch features.

    A few frames are matched at a few distances, between which the score decays exponentially.
    """
    if not have_patches(graph.frames):
        return None
    spacing = max(graph.length / budget, graph.scale.resolution)
    turns = np.abs(wrap(np.diff(graph.poses[:, 2], prepend=0.0))) * ~graph.starts
    progress = np.cumsum(graph.steps + spacing * turns / TURN)
    views, pairs = _Views(graph.frames, spacing), graph.pairs
    last = np.searchsorted(graph.branch, graph.branch, "right") - 1
    cells = np.floor(progress * SAMPLES / spacing)
    sampled = np.flatnonzero(graph.starts | (np.diff(cells, prepend=-1) > 0))
    bounds = np.searchsorted(pairs.first, [*sampled, len(graph)])
    gaps, scores = progress[pairs.second] - progress[pairs.first], np.ones(len(pairs.first))
    for node, (start, stop) in zip(sampled, pairwise(bounds), strict=True):
        if stop > start:
            ahead = np.searchsorted(progress, progress[node] + LAGS * spacing)
            ahead = np.unique(np.clip(ahead, node + 1, last[node]))
            found = np.log([views.score(graph.rows[node], row) for row in graph.rows[ahead]])
            lags = progress[ahead] - progress[node]
            beyond = np.maximum(gaps[start:stop] / max(lags[-1], graph.scale.resolution), 1)
            decay = np.interp(gaps[start:stop], [0, *lags], [0, *found])
            scores[start:stop] = np.exp(decay * np.sqrt(beyond))
    return np.maximum(scores, WRONG_SCORE)


def check_edges(site: LandmarkMap, graph: RouteGraph, chosen: Ints, rows: Ints) -> Bools | None:
    """Return whether (e,) the frames of each edge can be posed; None if no frame can be.

    `rows` are the landmarks' frames, and `chosen` the new landmarks' nodes.
    """
    if not site.measurable.any():
        return None
    ends, frames = site.edges.ends, graph.frames
    posed = np.asarray(site.measurable[ends].any(axis=1))
    numbers = {frozenset(pair): edge for edge, pair in enumerate(ends.tolist())}
    views, spacing = _Views(frames, site.spacing), site.spacing
    for first, second in pairwise(chosen.tolist()):
        landmarks = np.searchsorted(rows, graph.rows[[first, second]]).tolist()
        edge, between = numbers.get(frozenset(landmarks)), graph.rows[first + 1 : second]
        between = between[between >= frames.old]
        if edge is not None and graph.branch[first] == graph.branch[second] and len(between):
            between = between[np.unique(np.linspace(0, len(between) - 1, SAMPLES).astype(int))]
            posed[edge] &= _can_pose(site, landmarks, views, between, LARGEST_ERROR * spacing)
    if frames.base and frames.base.edges.posed is not None:
        for pair in frames.base.edges.ends[~frames.base.edges.posed].tolist():
            if frozenset(pair) in numbers:
                posed[numbers[frozenset(pair)]] = False
    return posed


def unposed_stretches(site: LandmarkMap) -> list[Stretch]:
    """Return the stretches on which a robot may lose its pose and stop, the longest first."""
    edges = site.edges
    if edges.posed is None:
        return []
    ends, lengths = (part[edges.driven & ~edges.posed] for part in (edges.ends, edges.lengths))
    adjacency = sparse.coo_matrix((np.ones(len(ends)), tuple(ends.T)), (len(site),) * 2)
    parts = csgraph.connected_components(adjacency, directed=False)[1][ends[:, 0]]
    stretches = (
        Stretch(np.unique(ends[parts == part]).tolist(), float(lengths[parts == part].sum()))
        for part in np.unique(parts)
    )
    return sorted(stretches, key=lambda stretch: -stretch.length)


def _can_pose(
    site: LandmarkMap, landmarks: list[int], views: _Views, rows: Ints, tolerance: float
) -> bool:
    """Match the frames to an edge's two landmarks, and pose the one that matches worst."""
    assert site.keyframes is not None
    both = (Keyframe.of(site.keyframes, landmark, site.poses[landmark]) for landmark in landmarks)
    if not (keyframes := [keyframe for keyframe in both if keyframe.measurable]):
        return False
    matches = [[match_patches(each.patches, views.of(row)) for each in keyframes] for row in rows]
    shape = keyframes[0].patches.shape
    scores = [max(vote_shift(each, shape).score for each in found) for found in matches]
    worst = int(np.argmin(scores))
    pose = views.frames.poses[rows[worst]]
    camera = views.frames.drives[views.frames.drive_of(rows)[worst]].camera
    if scores[worst] < LEAST_SCORE or camera.intrinsics is None:
        return False
    measured = measure_pose(keyframes, matches[worst], None, camera, pose)
    return measured is not None and bool(distances(measured.pose, pose) <= tolerance)


class _Views:
    """The centred patches of any row."""

    def __init__(self, frames: Frames, spacing: float) -> None:
        old = frames.base and frames.base.keyframes
        self.frames = frames
        self._means = [cell_means(d, spacing, old.mean if old else None) for d in frames.drives]
        self.of = lru_cache(CACHED_VIEWS)(self._centred)

    def score(self, row: int, other: int) -> float:
        patches = self.of(row)
        shift = vote_shift(match_patches(patches, self.of(other)), patches.shape)
        return max(shift.score, WRONG_SCORE)

    def _centred(self, row: int) -> Floats:
        frames = self.frames
        index = frames.drive_of(np.array([row]))[0]
        if index == BASE:
            assert frames.base and frames.base.keyframes
            return dequantize_patches(frames.base.keyframes.patches[row])
        patches = frames.drives[index].patches
        assert patches is not None
        return centre_patches(patches[row - frames.starts[index]], self._means[index])
