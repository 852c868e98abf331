"""One plan over 100,000 landmarks, against scipy's bare Dijkstra on the same graph."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from benchmarks.harness import Row, in_fresh_process, median_seconds
from mapnav_ros.landmark_map import Edges, LandmarkMap, Quality, Views
from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose
from mapnav_ros.settings.planning import PlannerSettings

SPACING = 4.0  # m between landmarks
POSES_PER_CURVE = 5
BLOCK, BLOCKS = 20, 51  # landmarks along a block, and blocks along the city
ROAD = 100_000
REPEATS = 31


def run() -> Iterator[Row]:
    for work, shape in (
        ("a city, corner to corner", "city"),
        ("one 400 km road, 4 km of it", "stretch"),
        ("one 400 km road, end to end", "road"),
    ):
        (count, ours, bare), megabytes = in_fresh_process(measure, shape)
        yield Row(
            f"one plan over {count:,} landmarks: {work}",
            f"{ours * 1e3:.1f} ms",
            f"{bare * 1e3:.1f} ms, bare Dijkstra",
            f"{ours / bare:.2f} times",
            megabytes,
        )


def measure(shape: str) -> tuple[int, float, float]:
    landmarks = city() if shape == "city" else road()
    last = 1000 if shape == "stretch" else len(landmarks) - 1
    start, goal = (Pose(*(landmarks.positions[end] + 1.0)) for end in (0, last))
    planner = Planner(landmarks, PlannerSettings())
    ends, lengths = landmarks.edges.ends, landmarks.edges.lengths
    graph = sparse.csr_matrix((lengths, tuple(ends.T)), (len(landmarks),) * 2)
    bare = partial(dijkstra, (graph + graph.T).tocsr(), indices=0, return_predecessors=True)
    ours, theirs = median_seconds(partial(planner.plan, start, goal), bare, repeats=REPEATS)
    return len(landmarks), ours, theirs


def city() -> LandmarkMap:
    rows, columns = np.indices((BLOCK * BLOCKS + 1,) * 2)
    street = (rows % BLOCK == 0) | (columns % BLOCK == 0)
    ids = np.cumsum(street).reshape(street.shape) - 1
    ends = [
        np.column_stack([lanes[::BLOCK, :-1].ravel(), lanes[::BLOCK, 1:].ravel()])
        for lanes in (ids, ids.T)
    ]
    return joined(np.argwhere(street), np.vstack(ends))


def road() -> LandmarkMap:
    ids = np.arange(ROAD)
    return joined(np.column_stack([ids, 0 * ids]), np.column_stack([ids[:-1], ids[1:]]))


def joined(cells: np.ndarray, ends: np.ndarray) -> LandmarkMap:
    count, random = len(cells), np.random.default_rng(0)
    poses = np.column_stack([SPACING * cells + random.random((count, 2)), np.zeros(count)])
    curves = np.linspace(poses[ends[:, 0]], poses[ends[:, 1]], POSES_PER_CURVE, axis=1)
    edges = Edges(
        ends=ends,
        lengths=np.linalg.norm(curves[:, -1] - curves[:, 0], axis=1),
        seen=np.tile([True, False], (len(ends), 1)),
        driven=np.ones(len(ends), bool),
        offsets=POSES_PER_CURVE * np.arange(len(ends) + 1),
        curves=curves.reshape(-1, 3),
    )
    views = Views(np.ones((count, 1), np.int8), np.arange(count), np.zeros(1, np.float32))
    quality = Quality(0.0, 0.0, 0.0, 0.0, 0.0)
    return LandmarkMap(poses, np.zeros(count), edges, views, 3 * SPACING, 1.0, "uniform", quality)
