"""From taught poses to tracks and turns."""

import numpy as np
import pytest

from mapnav_ros.control.route import Track, build_route
from support.following import (
    driven,
)


def test_it_turns_where_two_passes_meet_although_their_link_cuts_the_corner():
    poses = np.array([(0, 0, 0), (2.7, 0, 0), (2.79, 0.21, 2.356), (1, 2, 2.356)])
    first, _, second, _ = build_route(poses)
    assert first.poses[-1, :2] == pytest.approx([3, 0], abs=0.01)
    assert second.poses[0, :2] == pytest.approx([3, 0], abs=0.01)


def test_a_tight_s_bend_is_driven_along_its_chord():
    track = driven((3, 0), (0.42, 180), (0.35, -180), (0, -50), (1, 0))
    tracks = [part for part in build_route(track) if isinstance(part, Track)]
    ends = [track[30, :2], track[90, :2]]
    assert tracks[1].poses[[0, -1], :2] == pytest.approx(np.array(ends), abs=0.02)
    assert [each.gear for each in tracks] == [1, 1, 1]


def test_between_passes_that_are_nearly_opposed_it_turns_where_their_link_is():
    first, *_ = build_route(np.array([(0, 0, 0), (3, 0, 0), (3, 0.1, 2.95), (0, 0.7, 2.95)]))
    assert first.poses[-1, :2] == pytest.approx([3, 0], abs=0.01)
