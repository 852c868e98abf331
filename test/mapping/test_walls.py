"""Floor plans."""

import numpy as np
import pytest

from mapnav_ros.errors import MappingError
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.io.floor_plan_file import load_floor_plan
from mapnav_ros.mapping.topology.walls import Walls
from mapnav_ros.pose import Pose
from support.tracks import mapped, plan_with, poses_through, touches_wall, way_between


@pytest.mark.parametrize("seed", range(4))
def test_lines_cross_walls_as_close_sampling_finds(seed):
    random = np.random.default_rng(seed)
    plan = FloorPlan(random.random((40, 60)) < 0.01, 0.1, Pose(0.5, -0.5, random.uniform(-3, 3)))
    lines = random.uniform(-7, 7, (400, 2, 2))
    sampled = np.array([touches_wall(plan, line) for line in lines])
    found = Walls(plan).crossed(lines[:, 0], lines[:, 1])
    assert sampled.sum() > 10 and found[sampled].all()
    assert (found & ~sampled).sum() <= 4  # the sampling can step over the very tip of a cell


def test_a_diagonal_wall_one_cell_thick_has_no_gaps():
    walls = Walls(FloorPlan(np.eye(20, dtype=bool), 1.0, Pose(0, 0)))
    corners = np.repeat(np.arange(2.0, 18), 2).reshape(-1, 2)
    across = np.array([1.5, -1.5])
    assert walls.crossed(corners - across, corners + across).all()
    assert not walls.crossed(corners + across, corners + across + 1).any()


@pytest.mark.parametrize("method", ["flow", "uniform"])
def test_a_thin_wall_keeps_apart_passes_that_would_otherwise_be_joined(method):
    poses = poses_through((0, 0), (20, 0), (20, 0.3), (0, 0.3), step=0.1)
    plan = plan_with((-1, 0.1, 19.5, 0.2))
    assert way_between(mapped(poses, alpha=4, method=method), (0, 0), (0, 0.3)) < 1
    walled = mapped(poses, alpha=4, method=method, floor_plan=plan)
    assert way_between(walled, (0, 0), (0, 0.3)) > 39


def test_a_pass_behind_a_wall_is_no_second_lap():
    tracks = [poses_through((0, y), (8, y)) for y in (0, 0.3)]
    built = mapped(*tracks, alpha=4, floor_plan=plan_with((-1, 0.1, 9, 0.2)), parts=2)
    assert built.edges.lengths.sum() == pytest.approx(16)


def test_a_drive_through_a_wall_is_cut_there(caplog):
    mapped(poses_through((0, 0), (20, 0)), floor_plan=plan_with((9.8, -1, 10.4, 1)), parts=2)
    assert "runs into a wall" in caplog.text


def test_a_drive_wholly_inside_a_wall_is_refused():
    with pytest.raises(MappingError, match="inside a wall"):
        mapped(poses_through((0, 0), (5, 0)), floor_plan=plan_with((-1, -1, 6, 1)))


def test_a_floor_plan_removes_the_old_edges_that_it_rules_out():
    street = poses_through((0, 0), (20, 0))
    old = mapped(street, alpha=4)
    new = mapped(street[:20], base=old, floor_plan=plan_with((10.05, -1, 10.15, 1)), parts=2)
    assert len(new.edges) == len(old.edges) - 1


def test_a_drive_that_hugs_a_real_basements_corners(samples):
    plan = load_floor_plan(samples / "basement_fixed.map.yaml")
    cells = np.array([(800, 303), (500, 303), (490, 465), (228, 465), (220, 528), (270, 585)])
    poses = poses_through(*(plan.origin.then(Pose(*at))[:2] for at in cells * plan.resolution))
    assert not touches_wall(plan, poses)
    blind = mapped(poses, alpha=8, landmarks=14)
    assert any(touches_wall(plan, line) for line in blind.positions[blind.edges.ends])
    mapped(poses, alpha=8, landmarks=14, floor_plan=plan, use_flow=True)
