"""A path: its poses, its length, and how much of it runs against the route."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Bools, Floats, Ints
from mapnav_ros.landmark_map import Edges, LandmarkMap
from mapnav_ros.planning.curves import FINEST_STEP, joined_curves, sub_curve, with_headings


@dataclass(frozen=True, eq=False)
class Plan:
    """A path, from the point of the route nearest the start to the one nearest the goal."""

    length: float  # m
    landmarks: Ints  # the ids passed, in order; if it passes none, the nearest
    poses: Floats  # (k, 3) x, y and the heading along the path
    against: float  # m run against the direction in which the camera saw the route
    taught: Floats  # (n, 3) the same ground with the taught headings, turns on the spot included


class Leg(NamedTuple):
    """Part of an edge, between two fractions of its length."""

    edge: int
    start: float
    stop: float

    def metres(self, edges: Edges) -> Floats:
        """Return its length."""
        return np.abs(self.stop - self.start) * edges.lengths[self.edge]


def trace(
    site: LandmarkMap, first: Leg, via: Ints, steps: Ints, backwards: Bools, last: Leg
) -> Plan:
    """Follow the `first` leg, the edges `steps` between the landmarks `via`, and the `last`."""
    edges = site.edges
    middle = joined_curves(edges, steps, backwards)
    taught = np.vstack([sub_curve(edges, *first), middle, sub_curve(edges, *last)])
    taken = np.append(steps, [first.edge, last.edge])
    backwards = np.append(backwards, [first.stop < first.start, last.stop < last.start])
    metres = np.append(edges.lengths[steps], [first.metres(edges), last.metres(edges)])
    unseen = ~edges.seen[taken, backwards.astype(int)] & (metres > FINEST_STEP)

    departure = _landmark_at(edges, first.edge, first.start)
    passed = np.concatenate([departure, via, _landmark_at(edges, last.edge, last.stop)])
    passed = passed[np.diff(passed, prepend=-1) != 0]
    if not len(passed):
        passed = edges.ends[last.edge, [round(last.stop)]]
    poses = with_headings(taught[:, :2], site.poses[passed[-1], 2])
    return Plan(float(metres.sum()), passed, poses, float(metres[unseen].sum()), taught)


def _landmark_at(edges: Edges, edge: int, fraction: float) -> Ints:
    """Return the end of the edge that is at this fraction, or nothing."""
    end = round(fraction)
    is_there = Leg(edge, fraction, end).metres(edges) <= FINEST_STEP
    return edges.ends[edge, end : end + int(is_there)]
