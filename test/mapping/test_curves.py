"""The edges' curves are what a follower steers by, so they must keep to the taught poses."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from mapnav_ros.geometry import compose, embed_poses
from mapnav_ros.io.map_file import decode_map, encode_map
from mapnav_ros.pose import wrap
from support.tracks import drive_along, mapped, views_at

RATE = 10
STRAIGHT = (0.5, 0, 12)
TOLERANCE = 0.01  # m, or rad times LEVER
LEVER = 0.1


def driven(*commands):
    """The poses of a robot that holds each speed and turn rate for so many seconds."""
    poses = [np.zeros(3)]
    for speed, turn, seconds in commands:
        chord, half = speed / RATE, turn / RATE / 2
        step = np.array([chord * np.cos(half), chord * np.sin(half), 2 * half])
        poses.extend(compose(poses[-1], step) for _ in range(round(seconds * RATE)))
    return np.array(poses)


def points_along(site):
    """Points 2 mm apart along the driven edges, with their headings."""
    points = []
    for curve in map(site.edges.curve, np.flatnonzero(site.edges.driven)):
        steps = np.diff(curve, axis=0)
        steps[:, 2] = wrap(steps[:, 2])
        for start, step in zip(curve[:-1], steps, strict=True):
            points.append(np.linspace(start, start + step, 20 + round(np.hypot(*step[:2]) / 0.002)))
    return np.vstack(points)


def mapped_and_checked(*tracks, **settings):
    drives = [
        drive_along(poses, rate=RATE, descriptors=views_at(poses, size=4)) for poses in tracks
    ]
    site = mapped(*drives, **settings)
    taught, kept = (embed_poses(poses, LEVER) for poses in (np.vstack(tracks), points_along(site)))
    assert KDTree(kept).query(taught)[0].max() < TOLERANCE
    return site


@pytest.mark.parametrize("alpha", [0, 24])
@pytest.mark.parametrize(
    "commands",
    [
        [(0.5, 0.5 * side, 3) for side in (1, -1, -1, 1)],
        [(10, 0.03, 6), (4, 0.4, 4), (10, -0.03, 6)],
        [STRAIGHT, (0, 0.5, 3.2), STRAIGHT, (0, -0.5, 5), STRAIGHT],
        [STRAIGHT, (0.3, 0.3, 4), (-0.3, 0.3, 4), (0.3, 0.3, 2), STRAIGHT],
        [STRAIGHT, (-0.3, 0.2, 8), (-0.3, 0, 10)],
    ],
    ids=["slalom", "car", "turns on the spot", "three-point turn", "backing into a bay"],
)
def test_curves_keep_every_taught_position_and_heading(commands, alpha):
    mapped_and_checked(driven(*commands), alpha=alpha)


@pytest.mark.parametrize("merging", [False, True])
def test_a_branch_leaves_and_joins_an_older_path_without_a_step_sideways(merging):
    street, branch = driven(STRAIGHT, STRAIGHT), driven(STRAIGHT, (0.5, 0.25, 6), STRAIGHT)
    if merging:
        street, branch = (poses[::-1] + np.array([0, 0, np.pi]) for poses in (street, branch))
    site = mapped_and_checked(street, branch)
    assert site.edges.lengths[site.edges.driven].sum() == pytest.approx(21, abs=0.2)


@pytest.mark.parametrize("extended", [False, True])
def test_edges_that_the_robot_backed_out_along_are_marked(extended):
    site = mapped(driven((0.5, 0, 24), (-0.3, 0, 10), (0, 0.5, 3), STRAIGHT), alpha=3)
    if extended:
        site = mapped(driven(STRAIGHT), base=decode_map(encode_map(site)))
    x, y = site.positions[site.edges.ends].mean(axis=1).T
    assert site.edges.backed[site.edges.driven & (x > 9.1) & (y == 0)].all()
    assert not site.edges.backed[(x < 8) | (y > 1)].any()
