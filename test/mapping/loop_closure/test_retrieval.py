import numpy as np

from mapnav_ros.mapping.loop_closure import retrieval
from mapnav_ros.mapping.loop_closure.places import find_places
from support.sites import drive, path


def test_a_long_drive_is_searched_in_part_and_its_revisit_is_still_found():
    truth = path((0, 0), (3000, 0), (3000, 2000), (0, 2000), (0, 0), (200, 0), step=1.0)
    places = find_places([drive(truth, sight=1.0, width=128)], None)
    searched = sum(len(queries) * len(cell) for queries, cell in retrieval._cells(places))
    assert len(places) > 10_000
    assert searched / len(places) < 1.2 * retrieval.CELL * retrieval.PROBES

    pairs = retrieval.find_candidates(places)
    here, there = (truth[places.frames[side], :2] for side in (pairs.later, pairs.earlier))
    assert (np.linalg.norm(here - there, axis=1) < 1.5).sum() > 150
