"""Which passes are joined when the poses are drifting odometry."""

import numpy as np
import pytest

from mapnav_ros.errors import MappingError
from support import sites
from support.tracks import mapped, parts_of, poses_through, way_between


def exact(poses, **options):
    return sites.drive(poses, sites.EXACT, **options)


def test_a_crossing_that_drift_could_explain_is_no_junction():
    drive = exact(poses_through((0, 0), (40, 0), (40, 20), (20, 20), (20, -20), step=0.5))
    trusted, drifting = (mapped(drive, alpha=6, close_loops=loops) for loops in (False, True))
    assert way_between(trusted, (0, 0), (20, -20)) == pytest.approx(40, abs=1)
    assert way_between(drifting, (0, 0), (20, -20)) == pytest.approx(120, abs=1)


def test_out_and_back_is_linked_only_near_the_turn():
    drive = exact(poses_through((0, 0), (30, 0), (0, 0)))
    built = mapped(drive, alpha=3, close_loops=True)
    linked = built.positions[built.edges.ends[~built.edges.driven], 0]
    assert len(linked) and linked.min() > 22


def test_a_closed_lap_is_one_ring_with_two_views():
    square = [(0, 0), (40, 0), (40, 30), (0, 30)]
    built = mapped(sites.drive(sites.path(*square, *square[:3])), alpha=6, close_loops=True)
    assert built.edges.driven.all() and len(built.edges) == len(built)
    assert built.edges.lengths.sum() == pytest.approx(140, abs=6)
    assert len(built.views.descriptors) > 1.4 * len(built)
    assert len(built.closures) == 1


def test_drives_keep_their_matches_when_one_before_them_is_left_out(caplog):
    street = sites.path((0, 0), (80, 0))
    stranger = exact(street, site=1, name="stranger")
    onward = exact(sites.path((30, 0), (120, 0)), origin=(5, 5, 2), name="onward")
    built = mapped(exact(street), stranger, onward, alpha=6, close_loops=True)
    assert "stranger: no overlap" in caplog.text
    assert [record.name for record in built.drives] == ["drive", "onward"]
    assert parts_of(built, built.edges.driven) == 1
    assert way_between(built, (0, 0), (120, 0)) == pytest.approx(120, abs=2)
    assert (np.abs(built.positions[built.closures, 0] - 55) < 25).all()


def test_a_map_is_not_extended_by_a_drive_that_overlaps_nothing():
    street = sites.path((0, 0), (80, 0))
    with pytest.raises(MappingError, match="stranger: no overlap"):
        mapped(exact(street, site=1, name="stranger"), base=mapped(exact(street)), close_loops=True)
