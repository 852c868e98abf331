"""Real drives have no jumps, however they hurry, stop or are corrected."""

import numpy as np
import pytest

from mapnav_ros.drive import Frame
from mapnav_ros.io.bags.messages import deserialize
from mapnav_ros.io.bags.reader import Bag
from mapnav_ros.io.messages.poses import nanoseconds_of, sample_of
from mapnav_ros.io.sync.jumps import find_jumps, find_jumps_in_hindsight
from mapnav_ros.io.sync.keyframes import KeyframeSelector
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import KeepSettings


def jumps(steps, rate, find=find_jumps):
    track = [Pose(x, 1.0) for x in np.cumsum([0.0, *steps])]
    return list(np.flatnonzero(find(np.arange(len(track)) / rate, track)))


@pytest.mark.parametrize("rate", [1, 10])
def test_stopping_hurrying_and_backing_up_are_no_jumps(rate):
    assert not jumps([0] * 5 + [1] * 5 + [0] * 500 + [2] * 5 + [-2] * 5 + [0.1] * 5, rate)


def test_a_sudden_change_of_pace_is_marked_once_and_in_hindsight_never():
    steps = [0.1] * 9 + [8] * 9
    assert jumps(steps, 10) == [10]
    assert not jumps(steps, 10, find_jumps_in_hindsight)


@pytest.mark.parametrize("find", [find_jumps, find_jumps_in_hindsight])
def test_jumps_near_each_other_and_at_the_end_are_all_found(find):
    assert jumps([1] * 5 + [40, -40, 1, 40, 1, 1, 40], 1, find) == [6, 7, 9, 12]


def test_real_wheel_odometry_has_no_jumps(samples):
    track = np.loadtxt(samples / "cold_track.csv", delimiter=",", skiprows=1)
    assert not any(find_jumps(track[:, 0], [Pose(*row) for row in track[:, 4:]]))


@pytest.mark.parametrize("topic", ["/odom", "/amcl_pose"])
def test_a_real_robots_topics_have_no_jumps(samples, topic):
    bag = Bag(samples / "nav2_turtlebot.mcap")
    messages = [deserialize(m.cdr, m.topic.kind) for m in bag.messages([bag.topics[topic]])]
    stamps = [nanoseconds_of(message) / 1e9 for message in messages]
    assert not any(
        find_jumps(stamps, [Pose(*sample_of(message).transform[:2]) for message in messages])
    )


def test_the_corrections_of_a_real_ins_track_are_no_jumps(samples):
    track = [Pose(east, north) for north, east, _ in np.loadtxt(samples / "robotcar_track.txt")]
    track[4000:4000] = [track[4000]] * 4800
    assert not any(find_jumps_in_hindsight(np.arange(len(track)) / 16, track))


def test_keyframes_are_kept_by_distance_rotation_and_jump():
    selector = KeyframeSelector(KeepSettings(keep_distance=1.0, keep_rotation=0.5))
    poses = [(0, 0, 3), (0.6, 0, 3), (1.2, 0, 3), (1.2, 0, -3), (1.2, 0, -2.7), (1.2, 0, -2.7)]
    kept = [selector.keeps(Frame(0, Pose(*pose))) for pose in poses]
    assert kept == [True, False, True, False, True, False]
    assert selector.keeps(Frame(0, Pose(*poses[-1]), jumped=True))
    assert not selector.keeps(Frame(0))


def test_steps_of_exactly_the_set_distance_are_all_kept():
    selector = KeyframeSelector(KeepSettings(keep_distance=0.1))
    assert all(selector.keeps(Frame(0, Pose(n * 0.1, 0))) for n in range(100))
