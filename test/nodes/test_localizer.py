import itertools
import math
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import String

from mapnav_ros.io.map_file import encode_map, load_map, save_map
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from mapnav_ros.pose import Pose
from support.ros import (
    OK,
    SECOND,
    WARN,
    Robot,
    Trip,
    compressed_message,
    image_message,
    odometry_message,
    pose_in,
    repeat,
    shifted,
)


@pytest.fixture(scope="module")
def running(tmp_path_factory, town_map):
    with Robot(tmp_path_factory.mktemp("localizer")) as robot:
        robot.localizer = robot.start("localizer", map_path=town_map, fix_timeout=30, threads=1)
        robot.await_map("localizer_node")
        robot.connect()
        yield robot


@pytest.fixture
def robot(running):
    """One localizer serves most tests here; each finds it searching."""
    assert running.trigger(topics.RELOCALIZE).success
    running.await_state("searching")
    running.clock += 60 * SECOND
    return running


@pytest.fixture
def trip(robot):
    """A trip on which the localizer is tracking."""
    (trip := Trip(robot)).find()
    return trip


def test_one_view_that_verifies_gives_a_pose_stamped_as_its_image(robot):
    trip = Trip(robot)
    message = trip.track()
    assert (nanoseconds_of(message), message.header.frame_id) == (robot.clock, "map")
    assert abs(pose_in(message).step_to(Pose(*repeat().truth[trip.index])).yaw) < 0.3
    covariance = message.pose.covariance.reshape(6, 6)
    assert np.linalg.eigvalsh(covariance[np.ix_([0, 1, 5], [0, 1, 5])]).min() > 0
    assert not covariance[2:5].any()

    late = robot.collect(String, topics.STATE, topics.LATCHED)
    assert robot.wait(lambda: late, "the state")[0].data == "tracking"


def test_diagnostics_give_state_rates_delay_and_the_age_of_the_fix(robot, trip):
    def healthy():
        robot.locate(trip.frame)
        return (status := robot.status("localizer_node"))["level"] == OK and status

    status = robot.wait(healthy, "good diagnostics")
    assert (status["state"], status["landmarks"]) == ("tracking", "70")
    for key in ("image rate (Hz)", "odometry rate (Hz)", "pose rate (Hz)", "delay (s)"):
        assert float(status[key]) > 0
    assert 0 <= float(status["age of last fix (s)"]) < 30


def padded_big_endian_12_bit(stamp, image):
    rows = (cv2.cvtColor(image, cv2.COLOR_RGB2GRAY).astype(">u2") * 16).astype(">u2").view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, 7)))
    return image_message(stamp, rows, width=image.shape[1], encoding="mono16", is_bigendian=1)


def bayer(stamp, image):
    mosaic = image[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = image[::2, ::2, 0], image[1::2, 1::2, 2]
    return image_message(stamp, mosaic, encoding="bayer_rggb8")


def test_the_camera_may_change_its_encoding_and_resolution(trip):
    ways = [
        lambda stamp, image: image_message(stamp, image[..., ::-1].copy(), encoding="bgr8"),
        lambda stamp, image: image_message(stamp, cv2.resize(image, (640, 480))),
        lambda stamp, image: compressed_message(stamp, cv2.imencode(".jpg", image[..., ::-1])[1]),
        lambda stamp, image: compressed_message(
            stamp, cv2.imencode(".png", image[..., ::-1])[1], ""
        ),
        bayer,
        padded_big_endian_12_bit,
    ]
    for make in ways:
        trip.track(make=make)


def test_bad_frames_give_no_fix_and_are_counted_by_cause(robot, trip):
    frame, before = trip.frame, robot.status("localizer_node")
    faults = {
        "blank": lambda stamp, image: image_message(stamp, image * 0 + 128),
        "short buffer": lambda stamp, image: image_message(stamp, image[:9], height=120),
        "corrupt": lambda stamp, _: compressed_message(stamp, b"\xff\xd8 not a JPEG"),
        "encoding": lambda stamp, image: image_message(stamp, image, encoding="sepia"),
    }
    for make in faults.values():
        assert robot.locate(frame, make=make) is None
    status = robot.status("localizer_node")
    assert status["level"] == WARN
    for key in (f"dropped: {cause}" for cause in faults):
        assert int(status[key]) == int(before.get(key, 0)) + 1
    trip.track(3)


def test_a_camera_that_goes_black_is_lost_by_its_stamps(robot, trip):
    robot.clock += 31 * SECOND
    assert trip.attempt(make=lambda stamp, image: image_message(stamp, image * 0)) is None
    assert robot.status("localizer_node")["state"] == "lost"
    trip.find()


def test_it_recovers_from_a_bag_that_loops_and_from_stray_stamps(robot):
    start = robot.clock
    (trip := Trip(robot)).find()
    trip.track(10)
    image = trip.frames[0].read_image()
    count = len(robot.poses)
    for stamp in (robot.clock, 0, robot.clock - SECOND // 10):
        robot.send_image(image_message(stamp, image))
    trip.track()
    assert len(robot.poses) == count + 1

    robot.clock, trip = start, Trip(robot)
    for _ in range(3):  # it takes a few to tell a new clock from stray stamps
        robot.show(trip.next())
    assert nanoseconds_of(trip.find()) == robot.clock


def test_it_goes_on_when_odometry_turns_to_nan_stops_and_resets(robot, trip):
    for _ in range(3):
        robot.send_pose(robot.clock + 1, Pose(math.nan, math.nan, 0.0))
        trip.track(odometry=False)
    trip.track(5, odometry=False)
    trip.reset_odometry()
    trip.find()


def test_a_localizer_that_falls_behind_skips_to_the_newest_frame(robot, trip):
    behind = robot.value("dropped: behind")
    robot.await_value("images", robot.sent)
    burst = [image_message(robot.tick(), trip.next().read_image()) for _ in range(12)]
    for message, frame in zip(burst, trip.frames[trip.index - 11 :], strict=False):
        robot.send_pose(nanoseconds_of(message), frame.pose)
    for message in burst:
        robot.send_image(message)
    robot.await_value("dropped: behind", behind + 1)
    trip.find()
    published = [nanoseconds_of(message) for message in robot.poses[-12:]]
    assert all(first < second for first, second in itertools.pairwise(published))


def test_initialpose_is_only_a_hint_and_a_bad_one_is_refused(robot, trip):
    hints = robot.publisher(PoseWithCovarianceStamped, topics.INITIAL_POSE)
    robot.wait(hints.get_subscription_count, "the localizer")

    def hint(pose, frame="map"):
        hints.publish(odometry_message(0, pose, PoseWithCovarianceStamped, frame))

    hint(Pose(math.inf, 0.0))
    robot.await_log(robot.localizer, "initialpose ignored: the pose must hold finite numbers")
    hint(Pose(1.0, 2.0), "base_link")
    robot.await_log(robot.localizer, "initialpose ignored: the pose is in the frame 'base_link'")
    hint(Pose(3.0, 0.0))
    robot.await_state("searching")
    robot.await_log(robot.localizer, "m of (3.0, 0.0)")
    trip.find()


def test_a_bad_map_is_refused_and_a_new_one_replaces_the_old(robot, trip, town_map):
    data, landmarks = town_map.read_bytes(), load_map(town_map)
    other = encode_map(shifted(landmarks, 100.0))  # the current one is known by its checksum
    altered = other[:5000] + bytes([other[5000] ^ 1]) + other[5001:]
    bad_maps = [
        data[:-100],
        altered,
        b"",
        encode_map(replace(landmarks, model=None, keyframes=None)),
    ]
    for count, bad in enumerate(bad_maps, 1):
        robot.offer_map(bad)
        robot.await_log(robot.localizer, "keeping the current map", count)
        trip.track()
    assert robot.await_status("localizer_node", "map refused")["level"] == WARN

    robot.offer_map(other)
    robot.await_state("searching")
    trip.east = 100.0
    trip.find()
    robot.offer_map(data)
    robot.await_state("searching")


def test_started_before_its_map_and_without_tf2_msgs_it_waits_warns_once_and_works(
    tmp_path, town_map
):
    hidden = "import sys; sys.modules['tf2_msgs'] = None; from mapnav_ros.nodes import start"
    command = [sys.executable, "-c", f"{hidden}; start.localizer()"]
    path = tmp_path / "later.mapnav"
    with Robot(tmp_path) as robot:
        localizer = robot.start("localizer", command=command, map_path=path, fix_timeout=1)
        assert robot.status("localizer_node")["state"] == "no map"
        assert "no map yet" in robot.trigger(topics.RELOCALIZE).message
        robot.connect()
        trip = Trip(robot)
        assert trip.attempt(odometry=False) is None
        assert robot.value("dropped: no map") == 1

        save_map(load_map(town_map), path)
        robot.await_map("localizer_node")
        trip.find(odometry=False)
        robot.await_state("lost")  # since the camera has stopped
        trip.track(odometry=False)
        assert localizer.log.count("tf2_msgs is not installed") == 1
