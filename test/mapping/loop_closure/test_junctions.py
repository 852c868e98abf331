"""The simulated town, taught in three drives on three days, each with its own origin and drift."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import cKDTree

from mapnav_ros.control.command import FollowerState
from mapnav_ros.geometry import between, embed_poses
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.mapping.loop_closure.closing import close_loops
from mapnav_ros.mapping.loop_closure.places import find_places
from mapnav_ros.mapping.loop_closure.retrieval import find_candidates
from mapnav_ros.mapping.loop_closure.sequences import find_sequences
from mapnav_ros.mapping.loop_closure.verification import RevisitVerifier
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pose import Pose, travelled, wrap
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.sim.closed_loop import ClosedLoop, GroundTruth, by_camera
from mapnav_ros.sim.drives import SimulatedDrive, lookalike_runs
from mapnav_ros.sim.kinematics import Wheels, follow, track
from mapnav_ros.sim.robot import Hardware, Robot
from mapnav_ros.sim.world import World
from support.sites import part

CLOSING, ONE_THREAD = MapSettings(close_loops=True), RuntimeSettings(threads=1)

# The second forks from the first. The third leaves the second, and merges into the first.
DAYS = (
    ("day", ((0, 15), (0, 0), (24, 0)), 0.0, Wheels(1.02, 3e-3, turn_scale=1.02), Pose(0, 0, 0)),
    ("dawn", ((3, 0), (15, 0), (15, 15), (12, 15)), 0.15, Wheels(0.97, -4e-3), Pose(40, -7, 2)),
    ("dusk", ((15, 4), (15, 15), (0, 15), (0, 3)), -0.1, Wheels(1.03, 5e-3), Pose(-9, 5, -1)),
)
SPEED, RATE = 1.0, 3.0


def three_runs():
    """Return the runs, each a little to the side of the others."""
    runs = []
    for day, (light, waypoints, left, wheels, origin) in enumerate(DAYS):
        truth = follow(track(waypoints, left, weave=0.05), SPEED, RATE)
        stamps = 86_400 * (day + 1) + np.arange(len(truth)) / RATE
        odometry = wheels.measure(truth, origin, seed=day)
        runs.append(SimulatedDrive(World(), light, stamps, truth, odometry, Hardware().camera))
    return runs


RUNS = three_runs()


@pytest.fixture(scope="module")
def described(hub_weights):
    sources = [run.source() for run in RUNS]
    return describe_sources(sources, FeatureSettings(model="resnet18"), ONE_THREAD)


def true_poses(site):
    """Return where each landmark was taught, and on which run."""
    rows = np.searchsorted(np.concatenate([run.stamps for run in RUNS]), site.stamps - 1e-3)
    runs = np.repeat(np.arange(len(RUNS)), [len(run) for run in RUNS])
    return np.concatenate([run.truth for run in RUNS])[rows], runs[rows]


def disagreement(poses, truth, other_poses, other_truth):
    """Return the worst error, in m and degrees, of one pass as seen from another beside it."""
    gaps, near = cKDTree(embed_poses(other_truth, 2)).query(embed_poses(truth, 2))
    errors = (between(poses, other_poses[near]) - between(truth, other_truth[near]))[gaps < 1]
    assert len(errors) >= 3
    return np.hypot(*errors.T[:2]).max(), np.degrees(np.abs(wrap(errors[:, 2])).max())


def test_passes_agree_to_a_few_centimetres_all_along_their_overlaps(described):
    found = close_loops(described[0])
    assert len(found.closures) == 3
    for (one, run), (other, other_run) in combinations(zip(found.drives, RUNS, strict=True), 2):
        metres, degrees = disagreement(one.poses, run.truth, other.poses, other_run.truth)
        assert metres < 0.06 and degrees < 0.5


def test_a_drive_that_extends_a_map_agrees_with_its_landmarks(described):
    (first, second, _), model = described
    base = build_map([first], CLOSING, model)
    (added,) = close_loops([second], base).drives
    metres, degrees = disagreement(base.poses, true_poses(base)[0], added.poses, RUNS[1].truth)
    assert metres < 0.06 and degrees < 0.5


def test_equal_descriptors_join_nothing_if_the_patches_show_another_place(described):
    first, _, third = described[0]
    impostor = replace(first, patches=third.patches[np.arange(len(first)) % 70])
    assert close_loops([first, impostor]).unaligned == (1,)
    assert close_loops([first, replace(impostor, patches=None)]).unaligned == ()


def test_a_pass_a_metre_aside_stays_aside_and_is_joined():
    # With lite0: from so far aside, resnet18 needs a longer overlap than this street has.
    truth = follow(track(((3, 0), (18, 0)), left=1.0), SPEED, RATE)
    odometry = Wheels().measure(truth, Pose(5, 5, 1))
    run = replace(RUNS[0], stamps=RUNS[1].stamps[: len(truth)], truth=truth, odometry=odometry)
    drives, _ = describe_sources([RUNS[0].source(), run.source()], FeatureSettings(), ONE_THREAD)
    found = close_loops(drives)
    _, earlier, _, later = found.matches.T
    assert len(later) > 0.7 * len(truth)
    seen = between(found.drives[0].poses[earlier], found.drives[1].poses[later])
    errors = np.abs(seen - between(RUNS[0].truth[earlier], truth[later]))
    assert np.median(errors[:, 1]) < 0.05 and errors.max() < 0.15


def test_look_alike_streets_verify_and_still_are_not_closed(described):
    source = lookalike_runs(rate=3.0)[0].source()
    (whole,), _ = describe_sources([source], FeatureSettings(), ONE_THREAD, described[1])
    places = find_places([whole], None)
    twins = find_sequences(places, find_candidates(places))[0]
    assert not RevisitVerifier(places, [whole], None).refutes(twins)
    assert len(close_loops([whole]).closures) == 0
    halves = [part(whole, slice(100)), part(whole, slice(100, None), origin=(0, 0, 0))]
    assert close_loops(halves).unaligned == (1,)


def test_the_robot_drives_through_every_junction(described):
    site = build_map(described[0], CLOSING, described[1])
    landmarks, taught_on = true_poses(site)
    robot = Robot(World(), Pose(9.0, 0.0), "dusk", Hardware(frame_rate=2.0))
    loop = ClosedLoop(robot, site, by_camera(site, robot))
    for point, run in (((15, 8), 1), ((6, 15), 2), ((0, 9), 0)):
        goal = np.hypot(*(landmarks[:, :2] - point).T).argmin()
        assert taught_on[goal] == run
        loop.follower.go_to([Pose(*site.poses[goal])])
        end = loop.run()
        assert end.state is FollowerState.ARRIVED, end.reason
        assert robot.truth.distance_to(Pose(*landmarks[goal])) < 0.12
    assert robot.driven < 45

    # A run's line counts only near its own landmarks, and not where it merely passes another's.
    driven = np.array(loop.track)
    off = np.full(len(driven), np.inf)
    for index, run in enumerate(RUNS):
        mapped = cKDTree(landmarks[taught_on == index, :2]).query(driven[:, :2])[0] < site.spacing
        off[mapped] = np.minimum(off, GroundTruth(site, run).distances(driven))[mapped]
    rms = np.sqrt(np.average(off[1:] ** 2, weights=np.diff(travelled(driven))))
    assert rms < 0.10
    assert off.max() < 0.25
