"""Maps written out by hand or built from a few corners, for planning and export."""

import numpy as np

from mapnav_ros.landmark_map import Edges, LandmarkMap, Quality, Views
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.pose import travelled
from mapnav_ros.settings.mapping import MapSettings
from support.tracks import drive_along, facing_ahead, poses_through


def map_of(positions, ends, alpha=12.0, both_ways=False, bends=None, **fields):
    """Each edge was driven from first end to second, straight or through its `bends`."""
    positions, ends = np.array(positions, float), np.array(ends, int).reshape(-1, 2)
    curves = [
        facing_ahead(np.array([positions[a], *(bends or {}).get((a, b), ()), positions[b]]))
        for a, b in ends.tolist()
    ]
    poses = np.column_stack([positions, np.zeros(len(positions))])
    for (first, second), curve in zip(ends, curves, strict=True):
        poses[first, 2], poses[second, 2] = curve[0, 2], curve[-1, 2]
    edges = Edges(
        ends=ends,
        lengths=np.array([travelled(curve)[-1] for curve in curves]),
        seen=np.tile([True, both_ways], (len(ends), 1)),
        driven=np.ones(len(ends), bool),
        offsets=np.cumsum([0, *map(len, curves)]),
        curves=np.concatenate([np.empty((0, 3)), *curves]),
    )
    count = len(poses)
    views = Views(np.ones((count, 4), np.int8), np.arange(count), np.zeros(4, np.float32))
    quality = Quality(0.0, 0.0, 0.0, 0.0, 0.0)
    stamps = np.arange(float(count))
    return LandmarkMap(poses, stamps, edges, views, alpha, 1.0, "uniform", quality, **fields)


def chain(*positions, closed=False, **options):
    count = len(positions)
    ends = [(i, (i + 1) % count) for i in range(count if closed else count - 1)]
    return map_of(positions, ends, **options)


def street_grid(side, seed=0, **options):
    """Jittered crossings, whose streets were each taught one way at random."""
    random = np.random.default_rng(seed)
    ids = np.arange(side * side).reshape(side, side)
    positions = 8 * np.column_stack(np.divmod(ids.ravel(), side)) + random.random((side**2, 2))
    pairs = [*zip(ids[:-1].flat, ids[1:].flat, strict=True)]
    pairs += zip(ids[:, :-1].flat, ids[:, 1:].flat, strict=True)
    return map_of(positions, [pair[:: random.choice([1, -1])] for pair in pairs], **options)


def taught(*routes, alpha=6.0, floor_plan=None):
    """What mapping makes of drives, each through a list of corners."""
    drives = [
        drive_along(poses_through(*corners), name=f"drive{number}", start=1000.0 * number)
        for number, corners in enumerate(routes)
    ]
    return build_map(drives, MapSettings(alpha=alpha, method="uniform"), floor_plan=floor_plan)
