"""How the default localizer behaves, on made-up sites."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.arrays import unit
from mapnav_ros.errors import InputError
from mapnav_ros.estimate import State
from mapnav_ros.landmark_map import Edges, Views
from mapnav_ros.localization import retrieval
from mapnav_ros.localization.baselines.paper import PaperLocalizer
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pose import Pose
from mapnav_ros.quantization import quantize
from mapnav_ros.settings.localization import LocalizerSettings
from support.repeats import feed, looks, site, wheels_for
from support.tracks import drive_along, mapped, poses_through

ROAD = ((0, 0), (80, 0), (80, 60))
SETTLED = 10  # frames within which a clear match gives a fix

either = pytest.mark.parametrize("wheels", [lambda truth: None, wheels_for], ids=["camera", "odom"])


@pytest.fixture(scope="module")
def road():
    return site(poses_through(*ROAD), landmarks=56)


def along(*corners, step=0.7):
    return poses_through(*corners, step=step)


def assert_followed(outcome, start=SETTLED, share=1.0, within=1.5):
    assert outcome.tracking[start:].mean() >= share
    assert outcome.errors[start:][outcome.tracking[start:]].max() < within


@either
def test_it_starts_anywhere_and_waits_for_several_views(road, wheels):
    truth = along((33, 0), (80, 0), (80, 40))
    outcome = feed(TrackedLocalizer(road), truth, odometry=wheels(truth))
    assert [estimate.state for estimate in outcome.estimates[:2]] == [State.SEARCHING] * 2
    assert_followed(outcome)
    assert np.median(outcome.turns) < 0.02


@either
def test_positions_fall_between_landmarks(road, wheels):
    truth = along((5, 0), (75, 0))
    outcome = feed(TrackedLocalizer(road), truth, odometry=wheels(truth))
    nearest = np.linalg.norm(truth[:, None, :2] - road.positions, axis=2).min(axis=1)
    assert outcome.errors[SETTLED:].mean() < nearest[SETTLED:].mean()  # as no landmark could


def test_odometry_lowers_the_error_at_an_uneven_pace(road):
    steps = 0.6 + 0.5 * np.sin(np.arange(120) / 2)
    truth = np.column_stack([5 + np.cumsum(steps), np.zeros((len(steps), 2))])
    camera, measured = (
        feed(TrackedLocalizer(road), truth, looks(truth, 1.2), odometry).errors[SETTLED:].mean()
        for odometry in (None, wheels_for(truth))
    )
    assert measured < camera


def test_the_position_is_the_cone_programs_and_depends_on_its_window(road):
    truth = along((5, 0), (60, 0))
    short, long = (
        feed(TrackedLocalizer(road, LocalizerSettings(window=n)), truth, None, wheels_for(truth))
        for n in (1, 10)
    )
    assert np.array_equal(short.confidence, long.confidence)  # the filter is the same
    assert np.diff(long.poses[SETTLED:, 0]).std() < np.diff(short.poses[SETTLED:, 0]).std()


@either
def test_it_may_stop_hurry_and_back_up(road, wheels):
    steps = [0.5] * 25 + [0.0] * 12 + [1.2] * 20 + [-0.6] * 15 + [0.5] * 20
    truth = np.column_stack([10 + np.cumsum(steps), np.zeros((len(steps), 2))])
    outcome = feed(TrackedLocalizer(road), truth, looks(truth, 0.2), wheels(truth))
    assert_followed(outcome, start=15, share=0.95, within=3.0)


@either
@pytest.mark.parametrize("driven", [1, 2, 30])
def test_at_rest_the_answer_is_steady_and_confidence_does_not_grow(road, wheels, driven):
    truth = along((10, 0), (70, 0))[np.minimum(np.arange(driven + 300), driven - 1)]
    weak = looks(truth, 0.25) + 2 * unit(looks(np.add(truth, (0, 700, 0)), 0.0) - road.views.mean)
    outcome = feed(
        TrackedLocalizer(road), truth, weak if driven < 30 else looks(truth, 0.25), wheels(truth)
    )
    assert np.ptp(outcome.poses[driven - 1 :], axis=0).max() < 1e-9
    assert outcome.confidence[driven:].max() <= outcome.confidence[driven - 1]
    assert len(set(outcome.tracking[driven - 1 :])) == 1
    assert outcome.tracking[-1] == (driven == 30)


@either
def test_a_passer_by_does_not_move_a_resting_robot(road, wheels):
    truth = along((10, 0), (70, 0))[np.minimum(np.arange(60), 29)]
    descriptors = looks(truth, 0.25)
    descriptors[40:44] = looks(along((0, 900), (30, 900), step=10))
    outcome = feed(TrackedLocalizer(road), truth, descriptors, wheels(truth), rate=10.0)
    assert outcome.errors[outcome.tracking].max() < 3
    assert outcome.errors[-1] < 1.5


@either
def test_more_frames_a_second_bring_no_earlier_fix(road, wheels):
    metres = []
    for rate in (10.0, 30.0):
        truth = along((10, 0), (50, 0), step=1.5 / rate)
        outcome = feed(TrackedLocalizer(road), truth, looks(truth, 0.2), wheels(truth), rate)
        first = outcome.tracking.argmax()
        assert_followed(outcome, start=first, within=2.0)
        metres.append(truth[first, 0] - 10)
    assert 0.7 * metres[0] <= metres[1] < 8


@either
@pytest.mark.parametrize("leaving", [((40, 0), (40, -50)), ((80, 0), (80, 110))])
def test_off_the_map_it_says_lost(road, wheels, leaving):
    truth = along((10, 0), *leaving)
    outcome = feed(TrackedLocalizer(road), truth, odometry=wheels(truth))
    assert outcome.tracking[SETTLED:35].all()
    assert outcome.errors[outcome.tracking].max() < 5
    assert outcome.estimates[-1].state is State.LOST


@either
def test_at_another_site_it_never_tracks(road, wheels):
    truth = along((0, 300), (400, 300))
    assert not feed(TrackedLocalizer(road), truth, odometry=wheels(truth)).tracking.any()


@pytest.mark.parametrize("measured", [False, True])
def test_carried_elsewhere_it_finds_itself_within_ten_frames(road, measured):
    before, after = along((5, 0), (40, 0)), along((80, 20), (80, 50))
    truth = np.vstack([before, after])
    odometry = np.column_stack([0.7 * np.arange(len(truth)), np.zeros((len(truth), 2))])
    outcome = feed(TrackedLocalizer(road), truth, odometry=odometry if measured else None)
    assert (outcome.tracking & (outcome.errors > 10)).sum() <= 2
    assert_followed(outcome, start=len(before) + 9)


@either
@pytest.mark.parametrize("turn", [(40, 40), (75, 0)], ids=["turning", "straight on"])
def test_it_follows_either_branch_of_a_junction(wheels, turn):
    fork = site(poses_through((0, 0), (80, 0)), poses_through((10, 0), (40, 0), (40, 45)))
    truth = along((5, 0), (40, 0), turn)
    outcome = feed(TrackedLocalizer(fork), truth, odometry=wheels(truth))
    assert_followed(outcome, share=0.97, within=2.5)


@either
def test_it_goes_round_a_loop_again_and_again(wheels):
    lap = ((30, 0), (30, 30), (0, 30), (0, 0))
    loop = site(poses_through((0, 0), *lap, (10, 0)))
    truth = along((15, 0), *lap, *lap)
    outcome = feed(TrackedLocalizer(loop), truth, odometry=wheels(truth))
    assert_followed(outcome, share=0.97, within=2.5)


@either
def test_turning_round_crosses_to_the_landmarks_that_face_back(wheels):
    corridor = site(poses_through((0, 0), (70, 0), (70, 0.3), (0, 0.3)))
    out, back = along((5, 0), (40, 0)), along((40, 0.3), (5, 0.3))
    truth = np.vstack([out, back])
    outcome = feed(TrackedLocalizer(corridor), truth, odometry=wheels(truth))
    assert_followed(outcome, start=len(out) + 6)
    assert outcome.turns[len(out) + 6 :].max() < 0.1
    assert outcome.errors[outcome.tracking].max() < 3


def test_a_stretch_taught_in_reverse_is_followed_forwards():
    taught = poses_through((80, 0), (0, 0)) * [1, 1, 0]
    truth = along((10, 0), (70, 0))
    assert_followed(feed(TrackedLocalizer(site(taught)), truth, odometry=wheels_for(truth)))


@pytest.mark.parametrize("fault", ["reset", "frozen", "nan", "stops"])
def test_it_outlives_bad_odometry(road, fault):
    truth = along((5, 0), (78, 0))
    odometry = wheels_for(truth)
    later = {"reset": truth[50:] * 1.02 + [900, 0, 0], "frozen": odometry[50]}
    odometry[50:] = later.get(fault, np.nan)
    if fault == "nan":
        odometry[53:] = wheels_for(truth)[53:]
    outcome = feed(TrackedLocalizer(road), truth, odometry=odometry)
    assert outcome.errors[outcome.tracking].max() < 5
    assert np.median(outcome.errors[60:]) < 1.5
    assert outcome.tracking[60:].all()


def test_wheels_that_spin_do_not_carry_the_fix_away(road):
    driven = along((5, 0), (78, 0))
    truth = driven[np.minimum(np.arange(len(driven)), 30)]
    outcome = feed(TrackedLocalizer(road), truth, looks(truth, 0.1), wheels_for(driven))
    assert outcome.tracking[30]
    assert outcome.errors[outcome.tracking].max() < 10


@pytest.mark.parametrize("start", [0.0, 500.0], ids=["clock runs back", "long blackout"])
def test_a_break_in_time_drops_the_fix_until_it_is_earned_again(road, start):
    localizer = TrackedLocalizer(road)
    assert feed(localizer, along((5, 0), (40, 0)), start=100.0).tracking[-1]
    outcome = feed(localizer, along((80, 10), (80, 50)), start=start)
    assert outcome.estimates[0].state is State.LOST
    assert_followed(outcome)


def test_a_right_hint_gives_a_fix_at_rest_and_a_wrong_one_none(road):
    truth = np.tile([30.0, 0.0, 0.0], (5, 1))
    localizer = TrackedLocalizer(road)
    for hinted, fixed in ((Pose(31, 1), True), (Pose(60, 0), False), (Pose(9e3, 0), False)):
        localizer.hint(hinted, 2.0)
        outcome = feed(localizer, truth, looks(truth, 0.2), rate=10.0)  # too soon for one view
        assert outcome.tracking.tolist() == [False, False, fixed, fixed, fixed]
    localizer.hint(Pose(60, 0), 0.5)
    assert_followed(feed(localizer, along((30, 0), (55, 0))))


def test_reset_starts_afresh(road):
    localizer, truth = TrackedLocalizer(road), along((5, 0), (40, 0))
    first = feed(localizer, truth)
    localizer.reset()
    again = feed(localizer, truth)
    assert np.array_equal(first.poses, again.poses)
    assert np.array_equal(first.tracking, again.tracking)


@pytest.mark.parametrize("method", [TrackedLocalizer, PaperLocalizer])
def test_utm_coordinates_give_the_same_track(road, method):
    shift = np.array([620_056.0, 5_735_980.0, 0.0])
    edges = replace(road.edges, curves=road.edges.curves + shift)
    far = replace(road, poses=road.poses + shift, edges=edges)
    truth = along((5, 0), (40, 0))
    here, there = (
        feed(method(each, LocalizerSettings()), truth, odometry=wheels_for(truth) + offset)
        for each, offset in ((road, 0), (far, shift))
    )
    assert np.abs(there.poses - shift - here.poses).max() < 0.01
    assert np.median(here.errors) < 1


def test_paper_keeps_a_wrong_match_within_the_radius(road):
    truth = along((5, 0), (20, 0))
    descriptors = looks(truth)
    descriptors[-1] = looks(np.array([[80.0, 50.0, np.pi / 2]]))[0]
    alone = feed(PaperLocalizer(road, LocalizerSettings(window=1)), truth, descriptors)
    outcome = feed(PaperLocalizer(road, LocalizerSettings()), truth, descriptors)
    assert alone.errors[-1] > 50
    assert outcome.errors[-1] < 3


@either
def test_a_map_too_large_to_score_whole_is_searched(road, wheels):
    added, old = 2 * retrieval.WHOLE_MAP, len(road)
    poses = np.column_stack([2.5 * np.arange(added), np.full(added, 300.0), np.zeros(added)])
    first, edges = old + np.arange(added - 1), road.edges
    large = replace(
        road,
        poses=np.vstack([road.poses, poses]),
        views=Views(
            np.vstack([road.views.descriptors[:old], quantize(looks(poses, 0.3), road.views.mean)]),
            np.arange(old + added),
            road.views.mean,
        ),
        edges=Edges(
            np.vstack([edges.ends, np.column_stack([first, first + 1])]),
            np.append(edges.lengths, np.full(added - 1, 2.5)),
            np.ones((len(edges) + added - 1, 2), bool),
            np.append(edges.driven, np.ones(added - 1, bool)),
            np.append(edges.offsets, len(edges.curves) + 2 * np.arange(1, added)),
            np.vstack([edges.curves, np.repeat(poses, 2, axis=0)[1:-1]]),
        ),
    )
    before = along((3000, 300), (3040, 300))
    truth = np.vstack([before, along((10, 0), (50, 0))])
    outcome = feed(TrackedLocalizer(large), truth, odometry=wheels(truth))
    assert outcome.tracking[SETTLED : len(before)].all()
    assert_followed(outcome, start=len(before) + 9)


@pytest.mark.parametrize("frames", [1, 2, 12])
def test_the_smallest_maps_give_finite_answers(frames):
    tiny = mapped(drive_along(poses_through((0, 0), (5, 0))[:frames]))
    truth = along((0, 0), (5, 0))
    outcome = feed(TrackedLocalizer(tiny), truth, drive_along(truth).descriptors, wheels_for(truth))
    assert np.isfinite(outcome.poses).all()
    assert all(np.linalg.eigvalsh(each.covariance).min() > 0 for each in outcome.estimates)


def test_the_sideways_setting_sets_the_covariance_across_the_route(road):
    localizer = TrackedLocalizer(road, LocalizerSettings(sideways=3.0))
    covariance = feed(localizer, along((80, 10), (80, 30))).estimates[-1].covariance
    assert covariance[0, 0] == pytest.approx(9.0, rel=0.01)
    assert covariance[1, 1] < 3


@pytest.mark.parametrize("stamp", [np.nan, np.inf, -np.inf])
def test_a_stamp_that_is_no_time_is_refused_and_changes_nothing(road, stamp):
    localizer, truth = TrackedLocalizer(road), along((5, 0), (40, 0))
    feed(localizer, truth[:30])
    with pytest.raises(InputError, match="stamp"):
        localizer.update(stamp, looks(truth)[30])
    assert feed(localizer, truth[30:], start=15.0).tracking.all()


@pytest.mark.parametrize("descriptor", [np.ones(7), np.full(512, np.nan)])
def test_a_bad_descriptor_is_refused(road, descriptor):
    with pytest.raises(InputError, match="512 finite"):
        TrackedLocalizer(road).update(0.0, descriptor)


def test_views_that_change_smoothly_and_without_noise_are_followed():
    truth = along((0, 0), (200, 0))
    random = np.random.default_rng(0)
    waves = np.cos(truth[:, :1] / 6 * random.normal(size=64) + random.uniform(0, 6.3, 64))
    views = unit(waves).astype(np.float32)
    smooth = mapped(drive_along(truth, descriptors=views), alpha=6.0)
    outcome = feed(TrackedLocalizer(smooth), truth, views)
    assert outcome.tracking.mean() > 0.85
    assert outcome.errors[outcome.tracking].max() < 3
