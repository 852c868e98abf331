"""Localization by appearance: faults of real robots, and what verification is offered."""

import numpy as np
import pytest

from mapnav_ros.estimate import State
from mapnav_ros.localization.places import PlaceTracker
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pose import Pose
from support.repeats import feed, looks, site, wheels_for
from support.tracks import poses_through

DRIVEN = poses_through((5, 0), (60, 0), step=0.7)
STOP = 30  # the frame at which the robot, or its picture, comes to rest
PARKED = DRIVEN[np.minimum(np.arange(len(DRIVEN)), STOP)]


@pytest.fixture(scope="module")
def road():
    return site(poses_through((0, 0), (80, 0), (80, 60)), landmarks=56)


def step(places, stamp, pose, odometry=None):
    retrieval = places.retrieve(stamp, looks(np.array([pose]), 0.1, seed=int(stamp))[0], odometry)
    return retrieval, places.filter(retrieval)


def test_candidates_are_distinct_places_on_a_repeated_frame_too(road):
    places = PlaceTracker(road)
    for stamp in (0.0, 0.1):
        retrieval, _ = step(places, stamp, (30, 0, 0))
        positions = road.positions[places.candidates(retrieval, 4)]
        assert np.linalg.norm(positions[0] - (30, 0)) < road.spacing
        gaps = np.linalg.norm(positions[:, None] - positions, axis=2)
        assert gaps[np.triu_indices(4, 1)].min() > 2 * road.spacing
    assert retrieval.keyframe is None


def test_a_proof_between_keyframes_gives_a_fix_that_goes_on(road):
    places = PlaceTracker(road)
    step(places, 0.0, (30, 0, 0), Pose(0, 0))
    retrieval, estimate = step(places, 0.1, (30.2, 0, 0), Pose(0.2, 0))
    assert (retrieval.keyframe, estimate.state) == (None, State.SEARCHING)
    proved = places.prove(Pose(30.2, 0.5, 0.1))
    assert proved.state is State.TRACKING
    assert proved.pose == pytest.approx((30.2, 0.5, 0.1))
    for metres in range(1, 6):
        _, estimate = step(places, float(metres), (30 + metres, 0, 0), Pose(metres, 0))
        assert estimate.state is State.TRACKING
        assert estimate.pose.distance_to(Pose(30 + metres, 0)) < 1


@pytest.mark.parametrize("hung", [True, False], ids=["the camera hangs", "the wheels slip"])
def test_a_picture_that_stands_still_ends_the_fix_until_it_moves_again(road, hung):
    frames, slipped = np.arange(len(DRIVEN)), 20
    moving = np.where(
        frames < STOP + slipped, np.minimum(frames, STOP), frames - slipped * ~np.array(hung)
    )
    descriptors = looks(DRIVEN, 0.1)[moving] if hung else looks(DRIVEN[moving], 0.1)
    truth = DRIVEN if hung else DRIVEN[moving]
    outcome = feed(TrackedLocalizer(road), truth, descriptors, wheels_for(DRIVEN))
    assert outcome.errors[outcome.tracking].max() < 3
    for estimate in outcome.estimates[STOP + 5 : STOP + slipped]:
        assert estimate.state is State.LOST
        assert "stands still while the wheels turn" in estimate.reason
    assert outcome.tracking[STOP + slipped + 10 :].all()


@pytest.mark.parametrize("to", [(80, 30, np.pi / 2), (0, 900, 0)], ids=["on the map", "off it"])
def test_carried_and_set_down_it_never_keeps_its_old_fix(road, to):
    truth = np.where(np.arange(len(PARKED))[:, None] <= STOP, PARKED, to)
    outcome = feed(TrackedLocalizer(road), truth, looks(truth, 0.2), wheels_for(PARKED))
    assert outcome.errors[outcome.tracking].max() < 3
    assert outcome.tracking[-1] == (to[0] == 80)


@pytest.mark.parametrize("drift", [0.001, -0.004], ids=["slow", "fast"])
def test_a_gyro_that_drifts_does_not_turn_a_parked_robot(road, drift):
    truth = DRIVEN[np.minimum(np.arange(1000), STOP)]
    odometry = wheels_for(truth)
    odometry[STOP:, 2] += drift * np.arange(1000 - STOP)
    outcome = feed(TrackedLocalizer(road), truth, looks(truth, 0.2), odometry, rate=1.0)
    assert outcome.tracking[STOP:].all()
    assert np.degrees(outcome.turns[STOP:].max()) < 3
