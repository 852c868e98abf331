"""Bad clocks and bad odometry."""

import math
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from mapnav_ros.io.messages.poses import sample_of
from mapnav_ros.io.sync.stamps import RESTART_EVIDENCE
from mapnav_ros.io.sync.synchronizer import MAX_WAITING, Synchronizer
from support.recordings import SECOND, START, pose_message

both_modes = pytest.mark.parametrize("need_pose", [True, False])


def at(seconds):
    return START + round(seconds * SECOND)


def poses(times, speed=1.0, delay=0.0, offset=0.0, **details):
    """Events (arrival, message) of a robot that drives along x."""
    return [(t + delay, pose_message(at(t), offset + speed * t, 1.0, **details)) for t in times]


def images(times, delay=0.0):
    return [(t + delay, at(t)) for t in times]


def ticks(start, stop, rate):
    return np.arange(round(start * rate), round(stop * rate)) / rate


def feed(synchronizer, *streams):
    frames = []
    for _, event in sorted((e for stream in streams for e in stream), key=lambda e: e[0]):
        if isinstance(event, int):
            synchronizer.add_image(event, None)
        else:
            synchronizer.add_pose(sample_of(event))
        frames += synchronizer.ready()
    return frames


def times_of(frames):
    return [(frame.nanoseconds - START) / SECOND for frame in frames]


def jumps_of(frames):
    return times_of([frame for frame in frames if frame.jumped])


def assert_on_track(frames, times, speed=1.0):
    assert times_of(frames) == pytest.approx(list(times))
    assert [frame.pose.x for frame in frames] == pytest.approx([speed * t for t in times])
    assert not jumps_of(frames)


@both_modes
@pytest.mark.parametrize("kind", ["Odometry", "PoseStamped", "PoseWithCovarianceStamped"])
@pytest.mark.parametrize(
    ("image_rate", "pose_rate", "speed"),
    [(1, 1, 1.0), (10, 10, 13.0), (30, 100, 0.3), (30, 1, 1.0), (10, 0.25, 0.5), (1, 1, 30.0)],
)
def test_poses_are_interpolated_at_any_rate(need_pose, kind, image_rate, pose_rate, speed):
    synchronizer, times = Synchronizer(need_pose), ticks(4, 11, image_rate) + 0.013
    frames = feed(synchronizer, poses(ticks(0, 16, pose_rate), speed, kind=kind), images(times))
    assert_on_track(frames, times, speed)
    assert (synchronizer.from_odometry, synchronizer.frame_id) == (kind == "Odometry", "odom")
    assert not synchronizer.dropped
    assert synchronizer.complaint() is None


def test_yaw_is_interpolated_the_short_way_round():
    turning = [(0, pose_message(at(0), 0.0, yaw=3.0)), (1, pose_message(at(1), 0.0, yaw=-3.0))]
    (frame,) = feed(Synchronizer(True), turning, images([0.25]))
    assert frame.pose.yaw == pytest.approx(3.0 + (math.tau - 6.0) / 4)


@both_modes
def test_a_drive_may_start_at_exactly_zero(need_pose):
    events = [e for n in range(3) for e in [(n, pose_message(n * SECOND, n)), (n, n * SECOND)]]
    assert [frame.pose.x for frame in feed(Synchronizer(need_pose), events)] == [0, 1, 2]


@pytest.mark.parametrize(
    ("need_pose", "delay"), [(True, 8.0), (False, 0.7), (True, -60), (False, -60)]
)
def test_odometry_that_arrives_late_or_early(need_pose, delay):
    times = ticks(10, 20, 10)
    frames = feed(Synchronizer(need_pose), poses(ticks(0, 21, 50), delay=delay), images(times))
    assert_on_track(frames, times)


def test_without_odometry_nothing_waits():
    synchronizer = Synchronizer(need_pose=False)
    assert [frame.pose for frame in feed(synchronizer, images(ticks(0, 1, 10)))] == [None] * 10
    assert synchronizer.complaint() is None


def test_odometry_that_stops_holds_nothing_up_and_may_return():
    synchronizer = Synchronizer(need_pose=False)
    frames = feed(synchronizer, poses(ticks(0, 2, 50)), images(ticks(0, 5, 10)))
    assert [frame.pose is None for frame in frames] == [False] * 20 + [True] * 30
    assert "odometry is running" in synchronizer.complaint()
    times = ticks(5, 6, 10)
    assert_on_track(feed(synchronizer, poses(ticks(5, 6, 50)), images(times)), times)
    assert synchronizer.complaint() is None


def test_no_pose_is_invented_for_a_silence():
    synchronizer = Synchronizer(need_pose=True)
    frames = feed(
        synchronizer, poses([*ticks(0, 2, 50), *ticks(5, 7, 50)]), images(ticks(0, 7, 10))
    )
    assert_on_track(frames, [*ticks(0, 2, 10), *ticks(5, 7, 10)])
    assert synchronizer.dropped == {"no pose": 30}


def test_a_source_that_is_silent_at_rest_is_trusted():
    resumed = poses(ticks(10, 12, 5), offset=-8.0)
    frames = feed(Synchronizer(True), poses(ticks(0, 2, 5)), resumed, images(ticks(0, 11, 10)))
    assert len(frames) == 110
    assert not jumps_of(frames)


def test_flush_reaches_a_little_past_the_last_pose_and_no_more():
    synchronizer = Synchronizer(need_pose=True)
    assert not feed(synchronizer, poses([0.0, 0.1]), images([0.13, 0.5]))
    assert_on_track(synchronizer.flush(), [0.13])
    assert synchronizer.dropped == {"no pose": 1}


@both_modes
@pytest.mark.parametrize("offset", [-1000.0, 1000.0])
def test_stamps_that_never_meet_are_named(need_pose, offset):
    synchronizer = Synchronizer(need_pose)
    frames = feed(
        synchronizer, poses(ticks(0, 3, 50) + offset, delay=-offset), images(ticks(0, 3, 10))
    )
    assert [frame.pose for frame in frames] == [None] * (0 if need_pose else 30)
    assert "never meet" in synchronizer.complaint()
    assert ("after" if offset < 0 else "before") in synchronizer.complaint()


def test_a_mapper_with_no_odometry_says_so_and_holds_few_images():
    synchronizer = Synchronizer(need_pose=True)
    feed(synchronizer, images(ticks(0, 9, 1)))
    assert "no pose has come" in synchronizer.complaint()
    feed(synchronizer, images(ticks(9, 1000, 1)))
    assert synchronizer.dropped == {"no pose": 1000 - MAX_WAITING}


@both_modes
@pytest.mark.parametrize(
    ("stamp", "cause"),
    [
        (at(2.0), "duplicate stamp"),
        (0, "zero stamp"),
        (at(1.85), "out of order"),
        (at(-500), "out of order"),
    ],
)
def test_a_bad_image_stamp_is_dropped_and_counted(need_pose, stamp, cause):
    synchronizer, times = Synchronizer(need_pose), ticks(0, 4, 10)
    assert_on_track(
        feed(synchronizer, poses(ticks(0, 5, 50)), images(times), [(2.05, stamp)]), times
    )
    assert synchronizer.dropped == {cause: 1}


@pytest.mark.parametrize("ahead", [5.0, 1e6])
def test_one_image_from_the_future_does_not_block_the_rest(ahead):
    times, stray = ticks(0, 4, 10), [(2.05, at(ahead))]
    teaching = Synchronizer(need_pose=True)
    assert_on_track(feed(teaching, poses(ticks(0, 5, 50)), images(times), stray), times)
    assert teaching.dropped == {"out of order": 1}
    frames = feed(Synchronizer(need_pose=False), images(times), stray)
    assert times_of(frames) == pytest.approx([*times[:21], ahead, *times[21:]])
    assert jumps_of(frames) == [2.1]


def spoiled(fault):
    message = pose_message(at(2.01), 2.01, 1.0)
    pose = message.pose.pose
    if fault in ("zero stamp", "duplicate", "past", "future"):
        stamp = {"zero stamp": 0, "duplicate": at(2.0), "past": at(-9), "future": at(1e6)}[fault]
        return pose_message(stamp, 2.3, 1.0)
    if fault == "lost":
        pose.position.x, message.pose.covariance[::7] = 2.3, 9999.0
    elif fault == "zero quaternion":
        pose.position.x, pose.orientation.w = 2.3, 0.0
    elif fault == "nan quaternion":
        pose.orientation.z = math.nan
    else:
        pose.position.x = float(fault)
    return message


@both_modes
@pytest.mark.parametrize(
    "fault",
    [
        "nan",
        "inf",
        "1e300",
        "500",
        "lost",
        "zero quaternion",
        "nan quaternion",
        "zero stamp",
        "duplicate",
        "past",
        "future",
    ],
)
def test_one_bad_pose_leaves_no_trace(need_pose, fault):
    times = ticks(0, 4, 10) + 0.005
    frames = feed(
        Synchronizer(need_pose), poses(ticks(0, 5, 50)), [(2.01, spoiled(fault))], images(times)
    )
    assert_on_track(frames, times)


@pytest.mark.parametrize(
    ("fault", "words"),
    [("nan", "NaN"), ("lost", "9999"), ("zero quaternion", "quaternion"), ("zero stamp", "zero")],
)
def test_poses_that_stay_bad_are_named(fault, words):
    synchronizer = Synchronizer(need_pose=True)
    feed(synchronizer, [(n, spoiled(fault)) for n in range(10)])
    assert words in synchronizer.complaint()


def test_images_that_are_never_stamped_are_named():
    synchronizer = Synchronizer(need_pose=False)
    feed(synchronizer, [(n, 0) for n in range(10)])
    assert "stamps are zero" in synchronizer.complaint()


def test_a_large_variance_is_not_lost_odometry():
    events = poses(ticks(0, 1, 10))
    for _, message in events:
        message.pose.covariance[::7] = 1e6
    assert_on_track(feed(Synchronizer(True), events, images([0.5])), [0.5])


@both_modes
@pytest.mark.parametrize(
    ("rate", "speed", "leap"), [(50, 0.5, 1.0), (10, 13.0, 5.0), (1, 1.0, 6.0), (10, 1.0, -3.0)]
)
def test_a_jump_is_marked_once_and_never_interpolated(need_pose, rate, speed, leap):
    after = poses(ticks(6, 12, rate), speed, offset=leap)
    times = ticks(1, 10, 2 * rate)
    frames = feed(Synchronizer(need_pose), poses(ticks(0, 6, rate), speed), after, images(times))
    assert jumps_of(frames) == [6.0]
    posed = [frame for frame in frames if frame.pose]
    assert len(posed) >= len(times) - 1  # one image falls within the jump
    expected = [speed * t + leap * (t >= 6) for t in times_of(posed)]
    assert [frame.pose.x for frame in posed] == pytest.approx(expected)


def test_a_reset_is_seen_even_when_the_origin_is_within_reach():
    events = [
        (t, pose_message(at(t), x)) for t, x in [(0, 0), (1, 1), (2, 2), (3, 3), (8, 0), (9, 1)]
    ]
    assert jumps_of(feed(Synchronizer(True), events, images([1, 2, 3, 8, 9]))) == [8]


def test_a_correction_of_a_pose_topic_is_no_jump():
    before, after = (
        poses(ticks(0, 3, 10), kind="PoseStamped"),
        poses(ticks(3, 6, 10), offset=1.2, kind="PoseStamped"),
    )
    assert not jumps_of(feed(Synchronizer(True), before, after, images(ticks(0, 5, 10))))


def test_a_change_of_frame_is_a_jump():
    events = poses([0, 1, 2]) + poses([3, 4], frame_id="map")
    assert jumps_of(feed(Synchronizer(True), events, images(range(5)))) == [3]


@both_modes
@pytest.mark.parametrize("delay", [-0.3, 0.0, 0.3])
@pytest.mark.parametrize("rate", [1, 10])
def test_a_bag_that_loops_is_paired_lap_by_lap(need_pose, delay, rate):
    times, streams = ticks(0, 8, rate), []
    for lap in range(3):
        streams += [poses(times, delay=9 * lap + delay, offset=100.0 * lap), images(times, 9 * lap)]
    synchronizer = Synchronizer(need_pose)
    frames = feed(synchronizer, *streams)
    assert times_of(frames) == pytest.approx([*times] * 3)
    for lap in range(3):  # marked at its first frame, and at its first pose
        own = frames[lap * len(times) : (lap + 1) * len(times)]
        firsts = {own[0], next(frame for frame in own if frame.pose)}
        assert {frame for frame in own if frame.jumped} == (firsts if lap else set())
    true_x = np.add.outer([0, 100, 200], times).ravel()
    errors = [f.pose.x - x for f, x in zip(frames, true_x, strict=True) if f.pose]
    assert errors == pytest.approx([0] * len(errors))
    # A localizer does not wait while late odometry has yet to show that its clock restarted.
    unposed = 0 if need_pose or delay <= 0 else 3 * math.ceil(RESTART_EVIDENCE - 1 + delay * rate)
    assert len(errors) >= len(frames) - unposed


@both_modes
def test_a_pause_is_no_jump(need_pose):
    later = poses(ticks(600, 602, 50), offset=-598.0)
    times = [*ticks(0, 2, 10), *ticks(600, 602, 10)]
    frames = feed(Synchronizer(need_pose), poses(ticks(0, 2, 50)), later, images(times))
    assert [frame.pose.x for frame in frames] == pytest.approx(list(ticks(0, 4, 10)))
    assert not jumps_of(frames)


def test_poses_alone_fill_no_memory(monkeypatch):
    monkeypatch.setattr("mapnav_ros.io.sync.pose_track.MAX_POSES", 200)
    synchronizer = Synchronizer(need_pose=False)
    tracemalloc.start()
    for n in range(3000):
        synchronizer.add_pose(sample_of(pose_message(at(n / 100), n / 100)))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 100_000
    assert_on_track(feed(synchronizer, images([29.5])), [29.5])


@both_modes
@pytest.mark.parametrize("seed", range(10))
def test_under_any_stamps_every_image_is_accounted_for(need_pose, seed):
    random, synchronizer, frames, clock, sent = (
        np.random.default_rng(seed),
        Synchronizer(need_pose),
        [],
        0.0,
        0,
    )
    for _ in range(500):
        clock += random.choice([0.05, 0.0, -30.0, 30.0], p=[0.9, 0.06, 0.02, 0.02])
        stamp = int(
            random.choice([at(clock), 0, at(clock + random.normal(0, 9))], p=[0.9, 0.02, 0.08])
        )
        if random.random() < 0.5:
            synchronizer.add_pose(
                sample_of(
                    pose_message(stamp, random.choice([clock, math.nan, 1e4], p=[0.9, 0.05, 0.05]))
                )
            )
        else:
            synchronizer.add_image(stamp, None)
            sent += 1
        frames += synchronizer.flush() if random.random() < 0.02 else synchronizer.ready()
    frames += (
        feed(synchronizer, poses(ticks(9000, 9002, 10)), images(ticks(9000, 9002, 10)))
        + synchronizer.flush()
    )
    assert len(frames) + synchronizer.dropped.total() == sent + 20
    assert frames[-1].pose.x == pytest.approx(9001.9)
    assert all(b.jumped or b.nanoseconds > a.nanoseconds for a, b in pairwise(frames))
    assert all(math.isfinite(frame.pose.x) for frame in frames if frame.pose or need_pose)


@both_modes
@pytest.mark.parametrize("offset", [-5.0, 0.13, 5.0])
def test_a_known_clock_offset_is_added_to_the_images_stamps(need_pose, offset):
    synchronizer, times = Synchronizer(need_pose), ticks(1, 4, 10)
    synchronizer.clock_offset = offset
    frames = feed(synchronizer, poses(ticks(0, 5, 50)), images(times - offset, delay=offset))
    assert_on_track(frames, times)


@both_modes
@pytest.mark.parametrize("offset", [-0.25, 0.25])
def test_a_small_change_of_the_offset_while_driving_is_no_jump(need_pose, offset):
    synchronizer = Synchronizer(need_pose)
    frames = feed(synchronizer, poses(ticks(0, 2, 50)), images(ticks(0, 2, 10)))
    synchronizer.clock_offset = offset
    frames += feed(synchronizer, poses(ticks(2, 5, 50)), images(ticks(2, 4, 10)))
    later = [time for time in ticks(2, 4, 10) + offset if time > 1.9]
    assert_on_track(frames, [*ticks(0, 2, 10), *later])
