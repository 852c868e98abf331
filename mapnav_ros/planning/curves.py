"""Points on the edges' curves, and stretches of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.landmark_map import Edges
from mapnav_ros.pose import travelled

FINEST_STEP = 0.02  # m between a path's poses; a shorter step's direction is noise


class Projections(NamedTuple):
    """One point on each of n edges."""

    edges: Ints  # (n,)
    fractions: Floats  # (n,) of the way from the edge's first end to its second
    poses: Floats  # (n, 3) with the heading that was taught there

    def at(self, chosen: Ints | Bools) -> Projections:
        """Return some of them."""
        return Projections(self.edges[chosen], self.fractions[chosen], self.poses[chosen])


def ranges(starts: Ints, counts: Ints, strides: Ints | int = 1) -> Ints:
    """Return start, start + stride, ... for each range, end to end."""
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(starts, counts) + within * (
        strides if isinstance(strides, int) else np.repeat(strides, counts)
    )


def project(edges: Edges, chosen: Ints, point: Floats) -> Projections:
    """Return the point nearest to `point` (2,) on each chosen edge."""
    counts = edges.offsets[chosen + 1] - edges.offsets[chosen] - 1
    rows, firsts = ranges(edges.offsets[chosen], counts), np.cumsum(counts) - counts
    tails = edges.curves[rows, :2]
    steps = edges.curves[rows + 1, :2] - tails
    lengths = np.hypot(*steps.T)
    shares = ((point - tails) * steps).sum(axis=1) / np.maximum(lengths**2, 1e-18)
    shares = shares.clip(0, 1)
    feet = tails + shares[:, None] * steps
    owners = np.repeat(np.arange(len(chosen)), counts)
    best = np.lexsort((np.hypot(*(feet - point).T), owners))[firsts]

    before = np.cumsum(lengths) - lengths
    along = before[best] - before[firsts] + shares[best] * lengths[best]
    fractions = along / np.maximum(np.add.reduceat(lengths, firsts), 1e-12)
    headings = edges.curves[rows[best] + (shares[best] > 0.5), 2]
    return Projections(chosen, fractions.clip(0, 1), np.column_stack([feet[best], headings]))


def sub_curve(edges: Edges, edge: int, start: float, stop: float) -> Floats:
    """Return the poses (k, 3) of an edge from one fraction of its length to another."""
    poses = unwrapped(edges.curve(edge))
    along = travelled(poses)
    low, high = sorted((start * along[-1], stop * along[-1]))
    cuts = interpolate(poses, along, np.array([low, high]))
    part = np.vstack([cuts[0], poses[(low < along) & (along <= high)], cuts[1]])
    return part if start <= stop else part[::-1]


def joined_curves(edges: Edges, chosen: Ints, backwards: Bools) -> Floats:
    """Return the poses (k, 3) of consecutive edges, each without the one that it starts at."""
    first, last = edges.offsets[chosen], edges.offsets[chosen + 1] - 1
    rows = ranges(np.where(backwards, last - 1, first + 1), last - first, 1 - 2 * backwards)
    return edges.curves.take(rows, axis=0)


def unwrapped(poses: Floats) -> Floats:
    """Return poses (k, 3) whose heading turns the short way from each to the next."""
    return np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])])


def interpolate(rows: Floats, along: Floats, at: Floats) -> Floats:
    """Return `rows` (k, n), which lie `along` a curve, interpolated `at` other distances."""
    return np.column_stack([np.interp(at, along, column) for column in rows.T])


def densify(poses: Floats, spacing: float) -> Floats:
    """Add poses between those (k, 3) of a path, so that none is over `spacing` from the next."""
    steps = np.diff(poses, axis=0) * (1, 1, 0)
    counts = np.ceil(np.hypot(steps[:, 0], steps[:, 1]) / spacing).astype(int).clip(1)
    shares = ranges(np.zeros_like(counts), counts) / np.repeat(counts, counts)
    added = shares[:, None] * np.repeat(steps, counts, axis=0)
    return np.vstack([np.repeat(poses[:-1], counts, axis=0) + added, poses[-1]])


def with_headings(points: Floats, resting: float) -> Floats:
    """Return poses (k, 3) that each face the next. `resting` is the heading of a lone one."""
    steps = np.diff(points[:, 0]), np.diff(points[:, 1])
    along = np.concatenate([[0.0], np.cumsum(np.sqrt(steps[0] ** 2 + steps[1] ** 2))])
    if along[-1] < FINEST_STEP / 2:
        return np.array([[*points[-1], resting]])
    keep = np.diff(np.rint(along / FINEST_STEP), prepend=-1) > 0
    keep[np.searchsorted(along, along[-1] - FINEST_STEP / 2) :] = False
    keep[[0, -1]] = True
    x, y = points[:, 0][keep], points[:, 1][keep]
    headings = np.arctan2(np.diff(y), np.diff(x))
    return np.column_stack([x, y, np.append(headings, headings[-1])])
