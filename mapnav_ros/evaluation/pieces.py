"""Whether a map hangs together."""

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mapnav_ros.landmark_map import LandmarkMap


def count_pieces(landmarks: LandmarkMap) -> int:
    """Return the number of connected pieces of the landmark graph."""
    ends = landmarks.edges.ends
    graph = coo_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(len(landmarks),) * 2)
    return int(connected_components(graph, directed=False, return_labels=False))
