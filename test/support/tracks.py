"""Drives along given corners, whose descriptors change smoothly with position and heading."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mapnav_ros.arrays import unit
from mapnav_ros.drive import Drive
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.pose import Pose, travelled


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
