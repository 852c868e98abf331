import numpy as np
import pytest

from mapnav_ros.mapping.loop_closure.places import find_places, unwrapped
from mapnav_ros.mapping.loop_closure.pose_graph import LoopConstraints, PoseGraph
from mapnav_ros.sim.kinematics import Wheels
from support.sites import EXACT, drive, error, path

TRUTH = unwrapped(path((0, 0), (40, 0), (40, 25), (0, 25), (0, 0), (30, 0), step=1.0))


def optimize(wheels, wrong=0):
    """Pair each place of the second lap with its nearest in the first, but for `wrong` ones."""
    places = find_places([drive(TRUTH, wheels)], None)
    truth = TRUTH[places.frames]
    later = np.arange(len(places) - 24, len(places))
    earlier = np.abs(truth[later, None, 0] - truth[:35, 0]).argmin(axis=1)
    earlier[:wrong] += 8
    graph = PoseGraph(places)
    constraints = LoopConstraints.by_appearance(
        later, earlier, np.full(len(later), 2 * np.pi), places.spacing
    )
    fixed = np.arange(len(places)) == 0
    return graph.optimize(
        graph.optimize(graph.start, constraints, fixed), constraints, fixed, final=True
    ), truth


def test_exact_odometry_has_a_small_chi_squared():
    solution, truth = optimize(EXACT)
    assert solution.chi2 < 0.5
    assert error(solution.poses, truth) < 0.2


@pytest.mark.parametrize("yaw_bias", [-0.02, 0.005])
def test_the_yaw_bias_is_measured(yaw_bias):
    solution, truth = optimize(Wheels(scale=1, yaw_bias=yaw_bias, slip=0, yaw_noise=0))
    assert solution.calibration[0, 1] == pytest.approx(-yaw_bias, rel=0.05)
    assert error(solution.poses, truth) < 0.3


def test_a_few_wrong_constraints_hardly_pull():
    # Under a squared loss, a quarter of the constraints 8 m out would move the end by over a metre.
    right, wrong = (optimize(Wheels(), wrong=count)[0].poses for count in (0, 6))
    assert np.abs(right - wrong)[:, :2].max() < 0.2


def test_the_cost_of_loops_is_predicted_each_after_those_before():
    places = find_places([drive(TRUTH, EXACT)], None)
    graph, fixed = PoseGraph(places), np.arange(len(places)) == 0
    later = np.arange(len(places) - 24, len(places) - 4)
    nearest = np.abs(TRUTH[places.frames[later], None, 0] - TRUTH[places.frames[:35], 0]).argmin(1)
    true, shifted = (
        LoopConstraints.by_appearance(later, earlier, np.full(20, 2 * np.pi), places.spacing)
        for earlier in (nearest, nearest + 2)
    )
    alone, again = graph.predicted_chi2(graph.start, true[:0], fixed, [shifted, shifted])
    solution = graph.optimize(graph.start, shifted, fixed, final=True)
    assert alone == pytest.approx(solution.chi2, rel=0.3)
    assert again < alone / 3
    fits, contradicts = graph.predicted_chi2(graph.start, true[:0], fixed, [true, shifted])
    assert fits < 0.1 * alone and contradicts > 3 * alone
