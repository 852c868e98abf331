"""The program that a drive gives: arcs, capacities, costs, sensitivities and anchors."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from mapnav_ros.mapping.selection.flow.program import flow_program, k_centres, neighbourhoods
from mapnav_ros.settings.mapping import MapSettings
from support.flows import route_graph_of
from support.tracks import drive_along, plan_with, poses_through, touches_wall

SETTINGS = MapSettings(alpha=6.0)


def program_for(drive, settings=SETTINGS, floor_plan=None):
    return flow_program(route_graph_of(drive, settings, floor_plan), settings)


def test_arcs_and_their_numbers_are_the_papers():
    drive = drive_along(poses_through((0, 0), (100, 0), step=0.5))
    program = program_for(drive)
    apart, unlike = (cdist(part, part) for part in (drive.positions, drive.descriptors))
    joined = (apart > 0) & (apart <= 6)
    arcs = (program.tails, program.heads)
    assert len(program) == joined.sum() and joined[arcs].all()
    assert program.capacity == pytest.approx(2 * apart[arcs])
    assert program.cost == pytest.approx(np.median(unlike[joined]) / unlike[arcs], rel=1e-3)
    total = (unlike * joined).sum(axis=1, keepdims=True)
    assert program.sensitivity == pytest.approx((1 - unlike / total)[arcs], abs=1e-5)


def test_a_vertex_with_one_arc_has_no_sensitivity():
    program = program_for(drive_along(poses_through((0, 0), (15, 0), step=5)))
    at_an_end = np.isin(program.tails, [0, 3])
    assert (program.sensitivity[at_an_end] == 0).all()
    assert (program.sensitivity[~at_an_end] > 0).all()


def test_no_arc_cuts_a_corner():
    drive = drive_along(poses_through((0, 0), (10, 0), (10, 1), (0, 1)))
    program = program_for(drive)
    driven = 0.25 * np.abs(program.tails - program.heads)
    chords = cdist(drive.positions, drive.positions)[program.tails, program.heads]
    assert driven.max() == 6 and 0.5 < (driven - chords).max() <= 1


def test_no_arc_crosses_a_wall():
    plan = plan_with((0, 0.2, 4.8, 5))
    drive = drive_along(poses_through((0, 0), (5, 0), (5, 5), step=0.5))

    def crossings(program):
        ends = np.column_stack([program.tails, program.heads])
        return sum(touches_wall(plan, line) for line in drive.positions[ends])

    assert crossings(program_for(drive)) > 0
    assert crossings(program_for(drive, floor_plan=plan)) == 0


def test_each_segment_has_a_source_and_a_target_and_no_arc_crosses_a_jump():
    program = program_for(drive_along(poses_through((0, 0), (20, 0), step=1), jumps=[8]))
    assert np.flatnonzero(program.supply > 0).tolist() == [0, 8]
    assert np.flatnonzero(program.supply < 0).tolist() == [7, 20]
    assert ((program.tails < 8) == (program.heads < 8)).all()


def test_at_the_papers_size_every_frame_is_a_vertex():
    along = np.cumsum(1 + 0.52 * np.sin(np.arange(4853) / 110))  # in traffic, at 2 to 6 m/s
    poses = np.outer(along * 1250 / along[-1], [1, 0, 0])
    program = program_for(drive_along(poses, rate=16), MapSettings(alpha=12.0))
    assert len(program.supply) == 4853
    assert len(program) == pytest.approx(512_000, rel=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_anchors_are_those_of_the_plain_greedy_search(seed):
    points = np.cumsum(np.random.default_rng(seed).normal(size=(400, 2)), axis=0)
    apart, centres = cdist(points, points), [0]
    while (away := apart[centres].min(axis=0)).max() > 2:
        centres.append(away.argmax())
    assert k_centres(points, 2.0).tolist() == centres
    assert np.array_equal(neighbourhoods(points, 4.0).toarray(), apart[centres] <= 4)
