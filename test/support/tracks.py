"""Drives along given corners, whose descriptors change smoothly with position and heading."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapnav_ros.arrays import unit
from mapnav_ros.drive import Drive
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.io.map_file import decode_map, encode_map
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.settings.mapping import MapSettings


def poses_through(*corners, step=0.25):
    """Poses every `step` along a polyline, facing along it."""
    corners = np.array(corners, float)
    reached = travelled(corners)
    along = np.linspace(0, reached[-1], round(reached[-1] / step) + 1)
    return facing_ahead(np.column_stack([np.interp(along, reached, axis) for axis in corners.T]))


def facing_ahead(positions):
    steps = np.diff(positions, axis=0)
    yaws = np.arctan2(steps[:, 1], steps[:, 0])
    return np.column_stack([positions, np.append(yaws, yaws[-1])])


def views_at(poses, width=64, size=2.0, noise=0.05, seed=0):
    """Random waves over position and heading; `size` is the distance over which a view changes."""
    waves = np.random.default_rng(7)
    place = np.column_stack([poses[:, :2] / size, np.cos(poses[:, 2]), np.sin(poses[:, 2])])
    views = np.cos(place @ waves.normal(size=(4, width)) + waves.uniform(0, 2 * np.pi, width))
    views += 0.5 + noise * np.random.default_rng(seed).normal(size=views.shape)
    return unit(views.astype(np.float32))


def drive_along(poses, name="drive", rate=4.0, start=0.0, jumps=(), descriptors=None):
    jumped = np.isin(np.arange(len(poses)), jumps)
    descriptors = views_at(poses) if descriptors is None else descriptors
    return Drive(name, start + np.arange(len(poses)) / rate, poses, descriptors, jumped)


def plan_with(*boxes, size=40.0, resolution=0.05, origin=(-10.0, -10.0)):
    """A floor plan whose walls are boxes (left, bottom, right, top)."""
    walls = np.zeros((round(size / resolution),) * 2, bool)
    for box in boxes:
        left, low, right, top = np.rint((np.array(box) - origin * 2) / resolution).astype(int)
        walls[low:top, left:right] = True
    return FloorPlan(walls, resolution, Pose(*origin))


def graph_of(built, edges=slice(None)):
    lengths, ends = built.edges.lengths[edges], built.edges.ends[edges]
    return sparse.csr_matrix((lengths, tuple(ends.T)), (len(built),) * 2)


def parts_of(built, edges=slice(None)):
    return csgraph.connected_components(graph_of(built, edges), directed=False)[0]


def way_between(built, start, goal):
    """The length of the shortest way between the landmarks nearest to two points."""
    first, last = (np.linalg.norm(built.positions - end, axis=1).argmin() for end in (start, goal))
    return csgraph.dijkstra(graph_of(built), directed=False, indices=first)[last]


def touches_wall(plan, curve):
    """An independent check of a polyline, by looking at points a twentieth of a cell apart."""
    reached = travelled(curve)
    along = np.linspace(0, reached[-1], int(20 * reached[-1] / plan.resolution) + 2)
    x, y = (np.interp(along, reached, curve[:, axis]) - plan.origin[axis] for axis in (0, 1))
    cos, sin = np.cos(plan.origin.yaw), np.sin(plan.origin.yaw)
    cells = np.floor(np.array([cos * y - sin * x, cos * x + sin * y]) / plan.resolution).astype(int)
    inside = ((cells >= 0) & (plan.walls.shape > cells.T).T).all(axis=0)
    return plan.walls[tuple(cells[:, inside])].any()


def assert_sound(built, parts=1, plan=None):
    """What must hold of every map. `parts` is how many connected pieces it has, if known."""
    edges = built.edges
    assert len(decode_map(encode_map(built))) == len(built)
    assert parts is None or parts_of(built) == parts
    assert len({frozenset(ends) for ends in edges.ends.tolist()}) == len(edges)
    assert (edges.ends[:, 0] != edges.ends[:, 1]).all()
    assert ((edges.lengths > 0) & (edges.lengths <= built.alpha)).all()
    assert edges.seen.any(axis=1).all()
    for edge, ends in enumerate(edges.ends):
        curve = edges.curve(edge)
        assert np.array_equal(curve[[0, -1]], built.poses[ends])
        assert abs(travelled(curve)[-1] - edges.lengths[edge]) < 1e-5
        assert plan is None or not (touches_wall(plan, curve) or touches_wall(plan, curve[[0, -1]]))


def mapped(*tracks, floor_plan=None, base=None, model=None, parts=1, **settings):
    """A checked map of drives or of arrays of poses. No flow is solved unless a test asks."""
    drives = [
        track if isinstance(track, Drive) else drive_along(track, f"drive {i}", start=1e4 * i)
        for i, track in enumerate(tracks)
    ]
    built = build_map(
        drives, MapSettings(**{"use_flow": False} | settings), model, floor_plan, base
    )
    assert_sound(built, parts, floor_plan)
    assert len(built) <= settings.get("landmarks", len(built))
    return built


def wander(seed, legs=12, side=4, block=6.0):
    """A random drive on a grid of streets, with laps, reversals, spins, stops and noisy poses."""
    random = np.random.default_rng(seed)
    step, noise = random.choice([0.1, 0.3, 1.0, 1.9]), random.choice([0.0, 0.01, 0.1])
    at, legs_driven = np.array([0, 0]), []
    while len(legs_driven) < legs:
        goal = at + random.choice([[1, 0], [-1, 0], [0, 1], [0, -1]])
        if goal.min() < 0 or goal.max() >= side:
            continue
        poses = poses_through(block * at, block * goal, step=step)
        poses[:, 2] += np.pi * (random.random() < 0.15)  # backing up
        pause = np.tile(poses[-1], (random.choice([0, 20]), 1))
        pause[:, 2] += np.linspace(0, random.choice([0, 3, 7]), len(pause))
        legs_driven.append(np.vstack([poses, pause]))
        at = goal
    poses = np.vstack(legs_driven)
    poses[:, :2] += random.uniform(-noise, noise, (len(poses), 2))
    return poses
