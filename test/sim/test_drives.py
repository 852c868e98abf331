import numpy as np
import pytest
from scipy.spatial import cKDTree

from mapnav_ros.camera import Camera
from mapnav_ros.pose import travelled, wrap
from mapnav_ros.sim.drives import lookalike_runs, repeat_run, teach_run
from mapnav_ros.sim.world import LENS


def revisits(run):
    """Return the pairs of frames that are at one place, with a long drive between."""
    pairs = cKDTree(run.truth[:, :2]).query_pairs(1.0, output_type="ndarray")
    return pairs[np.diff(travelled(run.truth)[pairs])[:, 0] > 10]


@pytest.mark.parametrize("run", [teach_run(), repeat_run(), *lookalike_runs()])
def test_a_run_keeps_to_the_streets_and_faces_the_way_it_goes(run):
    plan = run.world.floor_plan()
    walls = (np.argwhere(plan.walls)[:, ::-1] + 0.5) * plan.resolution + plan.origin[:2]
    clearance = cKDTree(walls).query(run.truth[:, :2])[0]
    assert clearance.min() > 1.5
    assert np.median(clearance) < 2.6
    east, north = np.gradient(run.truth[:, :2], axis=0).T
    assert np.abs(wrap(np.arctan2(north, east) - run.truth[:, 2])).max() < 0.15


def test_the_teach_run_drifts_and_drives_a_stretch_again():
    run = teach_run()
    errors = np.linalg.norm((run.odometry - run.truth)[:, :2], axis=1)
    assert errors[0] == 0
    assert 0.5 < errors.max() < 1.5
    assert len(set(revisits(run)[:, 1])) > 30
    assert len(revisits(lookalike_runs()[0])) == 0


def test_the_repeat_is_off_the_line_at_uneven_speed_with_its_own_origin():
    run = repeat_run()
    aside = cKDTree(teach_run(rate=100).truth[:, :2]).query(run.truth[:, :2])[0]
    steps = np.diff(travelled(run.truth))
    assert 0.2 < np.median(aside) < aside.max() < 0.7
    assert steps.max() > 2 * steps.min()
    assert run.odometry[0] == pytest.approx([0, 0, 0])


def test_a_higher_rate_is_the_same_drive_in_more_frames():
    slow, fast = repeat_run(rate=5), repeat_run(rate=30)
    assert np.diff(fast.stamps) == pytest.approx(1 / 30)
    assert fast.truth[::6] == pytest.approx(slow.truth)


def test_frames_carry_odometry_and_show_the_true_pose():
    run = repeat_run()
    frames = list(run.frames(size=(64, 48)))
    assert [frame.stamp for frame in frames] == pytest.approx(run.stamps, abs=1e-9)
    assert np.array_equal([frame.pose for frame in frames], run.odometry)
    view = run.world.render(run.truth[9], "dusk", Camera(LENS.resized(64, 48)))
    assert np.array_equal(frames[9].read_image(), view)
