"""The window program: cases worked on paper, and the direct code against the reference."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.errors import SolverError
from mapnav_ros.localization.socp.reference import solve_reference
from mapnav_ros.localization.socp.solver import solve_window
from mapnav_ros.localization.socp.window import OdometrySteps, Window, huber_costs

both = pytest.mark.parametrize("solve", [solve_window, solve_reference])
TWO_PLACES = np.array([[0.0, 0.0], [6.0, 8.0]])  # 10 m apart


def random_window(seed):
    random = np.random.default_rng(seed)
    frames, places = random.integers(1, 12), random.integers(1, 150)
    scale = 10.0 ** random.integers(-1, 3)
    positions = scale * np.cumsum(random.normal(size=(places, 2)), axis=0)
    radii = scale * random.uniform(0, 3, frames - 1) * (random.random(frames - 1) > 0.1)
    steps = scale * random.normal(size=(frames - 1, 2))
    odometry = OdometrySteps(steps, np.full(frames - 1, scale / 5), 0.3 / scale)
    return Window(random.random((frames, places)), positions, radii, odometry if seed % 2 else None)


def test_huber_is_quadratic_up_to_one_and_linear_after():
    distances = np.array([0.0, 0.5, 1.0, 2.0])
    assert huber_costs(1 - distances**2 / 2) == pytest.approx([0.0, 0.125, 0.5, 1.5])


@both
def test_a_wide_radius_leaves_each_frame_at_its_best_match(solve):
    match = solve(Window(np.array([[0.1, 1.0], [2.0, 0.2]]), TWO_PLACES, np.array([11.0])))
    assert match.objective == pytest.approx(0.3, abs=1e-6)
    assert match.positions == pytest.approx(TWO_PLACES, abs=1e-5)


@both
@pytest.mark.parametrize("origin", [(0.0, 0.0), (620_056.0, 5_735_980.0)])
def test_a_tight_radius_moves_the_frame_that_minds_least(solve, origin):
    # 6 of the 10 m must go. They cost the first frame 0.1 a metre, and the second 0.2.
    match = solve(Window(np.array([[0.0, 1.0], [2.0, 0.0]]), TWO_PLACES + origin, np.array([4.0])))
    assert match.objective == pytest.approx(0.6, abs=1e-6)
    assert match.flows == pytest.approx(np.array([[0.4, 0.6], [0.0, 1.0]]), abs=1e-5)
    assert match.positions - origin == pytest.approx(np.array([[3.6, 4.8], [6.0, 8.0]]), abs=1e-4)


@both
@pytest.mark.parametrize(("price", "objective", "moved"), [(1.0, 0.4, 6.0), (0.05, 0.2, 10.0)])
def test_odometry_binds_until_breaking_it_is_cheaper(solve, price, objective, moved):
    # Odometry allows 5 + 1 m. The other 4 m cost 0.1 each in looks, or `price` each in slip.
    odometry = OdometrySteps(np.array([[3.0, 4.0]]), np.array([1.0]), price)
    match = solve(Window(np.array([[0.0, 1], [2, 0]]), TWO_PLACES, np.array([20.0]), odometry))
    assert match.objective == pytest.approx(objective, abs=1e-6)
    assert np.linalg.norm(np.diff(match.positions, axis=0)) == pytest.approx(moved, abs=1e-3)


@both
def test_a_window_without_an_answer_is_an_error(solve):
    costs = np.array([[0.0, np.inf], [np.inf, 0.0]])
    with pytest.raises(SolverError):
        solve(Window(costs, TWO_PLACES, np.array([4.0])))


@pytest.mark.parametrize("seed", range(30))
def test_the_direct_code_reaches_the_reference_optimum(seed):
    window = random_window(seed)
    match = solve_window(window)
    assert match.objective == pytest.approx(solve_reference(window).objective, abs=2e-5)

    assert match.flows.min() >= 0
    assert match.flows.sum(axis=1) == pytest.approx(1)
    moves, size = np.diff(match.positions, axis=0), np.abs(window.places).max()
    assert (np.linalg.norm(moves, axis=1) <= window.radii + 1e-5 * size).all()
    cost = (match.flows * window.costs).sum()
    if window.odometry is not None:
        excess = np.linalg.norm(moves - window.odometry.steps, axis=1) - window.odometry.slack
        cost += window.odometry.price * excess.clip(min=0).sum()
    assert cost == pytest.approx(match.objective, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_forbidden_places_and_utm_coordinates_keep_the_optimum(seed):
    window = random_window(seed)
    costs = np.where(window.costs < 0.3, np.inf, window.costs)
    costs[:, 0] = 1.0
    near = replace(window, costs=costs)
    match = solve_window(replace(near, places=near.places + np.array([6e5, 5.7e6])))
    assert match.objective == pytest.approx(solve_reference(near).objective, abs=2e-5)
    assert not match.flows[np.isinf(costs)].any()
