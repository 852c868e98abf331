"""The landmark graph: driven edges along the branches, and links where branches meet."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.geometry import between, embed_poses
from mapnav_ros.landmark_map import Edges
from mapnav_ros.mapping.frames import distances
from mapnav_ros.mapping.topology.branches import MAX_HEADING_DIFFERENCE
from mapnav_ros.mapping.topology.path_index import NO_EDGE
from mapnav_ros.mapping.topology.route_graph import RouteGraph
from mapnav_ros.pose import travelled, wrap

POSES_PER_ALPHA = 12  # along a straight curve
TURN_STEP = 0.1  # rad of turning between the poses of a curve
CURVE_TOLERANCE = 0.005  # m between a curve and the frames that it leaves out
BACKWARDS = -0.5  # the mean cosine between heading and travel, below which the robot backed up
SHORTEST = 1e-6  # m: graph libraries take a length of zero for no edge


@dataclass(frozen=True, eq=False)
class _Edge:
    ends: tuple[int, int]  # rows of frames
    curve: Floats
    seen: tuple[bool, bool]
    driven: bool
    backed: bool = False


def join_landmarks(graph: RouteGraph, chosen: Ints, landmarks: Ints) -> Edges:
    """Return the edges between the `chosen` nodes, whose rows are among the sorted `landmarks`."""
    edges: dict[frozenset[int], _Edge] = {}
    new = itertools.chain(_driven_edges(graph, chosen), _links(graph, chosen))
    for edge in itertools.chain(
        _old_edges(graph), (edge for edge in new if _is_allowed(graph, edge))
    ):
        key = frozenset(edge.ends)
        edges[key] = _merged(edges[key], edge) if key in edges else edge

    curves = [edge.curve for edge in edges.values()]
    longest = max(graph.scale.alpha, graph.frames.base.alpha if graph.frames.base else 0.0)
    ends = np.array([edge.ends for edge in edges.values()], int).reshape(-1, 2)
    return Edges(
        ends=np.searchsorted(landmarks, ends),
        lengths=np.clip([travelled(curve)[-1] for curve in curves], SHORTEST, longest),
        seen=np.array([edge.seen for edge in edges.values()], bool).reshape(-1, 2),
        driven=np.array([edge.driven for edge in edges.values()], bool),
        offsets=np.cumsum([0, *map(len, curves)]),
        curves=np.concatenate([np.empty((0, 3)), *curves]),
        backed=_backed(graph, list(edges.values())),
    )


def _old_edges(graph: RouteGraph) -> Iterator[_Edge]:
    """The edges of the map being extended, but for any that a floor plan now rules out."""
    if base := graph.frames.base:
        old = base.edges
        for index, (ends, seen) in enumerate(
            zip(old.ends.tolist(), old.seen.tolist(), strict=True)
        ):
            if not graph.walls.block(old.curve(index)):
                driven, backed = old.driven[index], old.backed is not None and old.backed[index]
                yield _Edge(tuple(ends), old.curve(index), tuple(seen), bool(driven), bool(backed))


def _driven_edges(graph: RouteGraph, chosen: Ints) -> Iterator[_Edge]:
    for first, second in itertools.pairwise(chosen.tolist()):
        if graph.branch[first] == graph.branch[second]:
            curve = graph.poses[first : second + 1]
            ends = (int(graph.rows[first]), int(graph.rows[second]))
            yield _Edge(ends, _subsample(graph, curve), _seen(curve, graph.scale.resolution), True)


def _links(graph: RouteGraph, chosen: Ints) -> Iterator[_Edge]:
    """From each landmark that stands on older ground, to the landmarks on either side there.

    That landmark is the link's first end, which the planner relies on.
    """
    frames, is_landmark = graph.frames, {*range(graph.frames.old), *graph.rows[chosen].tolist()}
    node_of = dict(zip(graph.rows.tolist(), range(len(graph)), strict=True))
    for intersection in graph.intersections:
        here, there = intersection.here, intersection.there
        if here.row not in is_landmark:
            continue
        across = np.array([frames.poses[here.row], here[:3], there[:3]])
        if frames.base and there.edge != NO_EDGE:
            ends, curve = frames.base.edges.ends[there.edge], frames.base.edges.curve(there.edge)
        elif there.row in is_landmark:
            curve = np.vstack([across, frames.poses[there.row]])
            yield _Edge((here.row, there.row), _subsample(graph, curve), (True, True), False)
            continue
        else:
            after = int(np.searchsorted(chosen, node := node_of[there.row]))
            around = chosen[max(after - 1, 0) : after + 1]
            if len(around) < 2 or (graph.branch[around] != graph.branch[node]).any():
                continue
            ends, curve = graph.rows[around], graph.poses[around[0] : around[1] + 1]
        for end, onward in zip(ends.tolist(), _split_curve(curve, across[-1]), strict=True):
            seen = _seen(onward, graph.scale.width)
            yield _Edge(
                (here.row, end), _subsample(graph, np.vstack([across, onward])), seen, False
            )


def _backed(graph: RouteGraph, edges: list[_Edge]) -> Bools:
    """Whether a pass reversed along each edge. Such a pass makes no branch of its own."""
    frames, width = graph.frames, graph.scale.width
    backed = np.array([edge.backed for edge in edges], bool)
    along, segment = np.cumsum(frames.steps), np.cumsum(frames.jumps)
    later = np.minimum(np.searchsorted(along, along + width), len(frames) - 1)
    ahead = between(frames.poses, frames.poses[later])[:, 0]
    reversing = np.flatnonzero((ahead < BACKWARDS * width) & (segment == segment[later]))
    rows = np.setdiff1d(np.union1d(reversing, later[reversing]), graph.rows)
    driven = [index for index, edge in enumerate(edges) if edge.driven]
    if len(rows) and driven:
        lever = width / MAX_HEADING_DIFFERENCE
        tree = KDTree(embed_poses(frames.poses[rows], lever))
        for index in driven:
            curve, ends = embed_poses(edges[index].curve, lever), np.array(edges[index].ends)
            middles, halves = (curve[1:] + curve[:-1]) / 2, distances(curve[1:], curve[:-1]) / 2
            near = np.concatenate(tree.query_ball_point(middles, np.hypot(halves, width)))
            backed[index] |= frames.same_level(rows[near.astype(int), None], ends).any()
    return backed


def _split_curve(curve: Floats, point: Floats) -> tuple[Floats, Floats]:
    """Return the ways from a point on a curve back to its start, and on to its end."""
    away = distances(curve, point)
    step = int(np.argmin(away[:-1] + away[1:] - distances(curve[:-1], curve[1:])))
    return np.vstack([point, curve[step::-1]]), np.vstack([point, curve[step + 1 :]])


def _seen(curve: Floats, negligible: float) -> tuple[bool, bool]:
    """Whether the camera looked along the curve, and whether it looked back along it."""
    steps, yaws = np.diff(curve[:, :2], axis=0), curve[1:, 2]
    length = np.hypot(*steps.T).sum()
    if length <= negligible:
        return True, True
    backed_up = steps[:, 0] @ np.cos(yaws) + steps[:, 1] @ np.sin(yaws) < BACKWARDS * length
    return not backed_up, bool(backed_up)


def _subsample(graph: RouteGraph, curve: Floats) -> Floats:
    """Keep a pose every so often, where the heading or the way bends, and to keep the tolerance."""
    fresh = np.concatenate([[True], np.diff(curve, axis=0).any(axis=1)])
    curve = curve[fresh] if fresh.sum() > 1 else curve[[0, -1]]
    steps = np.diff(curve, axis=0)
    bends = np.abs(wrap(np.diff(np.arctan2(steps[:, 1], steps[:, 0]))))
    change = np.maximum(bends, np.abs(wrap(steps[:-1, 2]))) / TURN_STEP
    change += np.hypot(steps[:-1, 0], steps[:-1, 1]) * (POSES_PER_ALPHA / graph.scale.alpha)
    keep = np.concatenate([[True], np.diff(np.cumsum(change) // 1, prepend=0) > 0, [True]])
    along = travelled(curve)
    while True:
        line = np.column_stack([np.interp(along, along[keep], axis) for axis in curve[keep, :2].T])
        missed = ~keep & (distances(curve, line) > CURVE_TOLERANCE)
        if not missed.any():
            return curve if graph.walls.block(curve[keep]) else curve[keep]
        keep |= missed


def _is_allowed(graph: RouteGraph, edge: _Edge) -> bool:
    return (
        edge.ends[0] != edge.ends[1]
        and travelled(edge.curve)[-1] <= graph.scale.max_edge + SHORTEST
        and not graph.walls.block(edge.curve)
    )


def _merged(edge: _Edge, duplicate: _Edge) -> _Edge:
    """Two landmarks have one edge: the first found, seen in the ways that either was."""
    if edge.driven and not duplicate.driven:
        return edge
    forth, back = duplicate.seen if duplicate.ends == edge.ends else duplicate.seen[::-1]
    return replace(edge, seen=(edge.seen[0] or forth, edge.seen[1] or back))
