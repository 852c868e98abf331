"""Anchors: few points, with every frame near one."""

import heapq

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.mapping.frames import distances


def cover(positions: Floats, radius: float) -> Ints:
    """Greedy k-centre: take the point farthest from all taken, until none is beyond `radius`.

    A new centre can only claim points nearer to it than it was to the other centres, so each
    step looks at that ball alone. The heap holds stale distances, which are too large if anything.
    """
    tree, centres = KDTree(positions), [0]
    away = distances(positions, positions[0])
    heap = [(-gap, point) for point, gap in enumerate(away.tolist()) if gap > radius]
    heapq.heapify(heap)
    while heap:
        claimed, point = heapq.heappop(heap)
        gap = float(away[point])
        if gap == -claimed:
            centres.append(point)
            near = np.array(tree.query_ball_point(positions[point], gap))
            away[near] = np.minimum(away[near], distances(positions[near], positions[point]))
        elif gap > radius:
            heapq.heappush(heap, (-gap, point))
    return np.array(centres)


def neighbourhoods(positions: Floats, radius: float) -> sparse.csr_matrix:
    """Return (anchors, points): 1 where a point is within `radius` of an anchor.

    The anchors cover at half the radius, which makes up for the greedy search's factor of two.
    """
    members = KDTree(positions).query_ball_point(positions[cover(positions, radius / 2)], radius)
    bounds = np.cumsum([0, *map(len, members)])
    shape = (len(members), len(positions))
    return sparse.csr_matrix((np.ones(bounds[-1]), np.concatenate(members), bounds), shape)
