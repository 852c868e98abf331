"""The drive in a bag's topics: which are picked, and what is said when one is lacking."""

import sqlite3
from contextlib import closing

import pytest

from mapnav_ros.errors import InputError
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.truth import read_truth
from mapnav_ros.settings.sources import KeepSettings, SourceSettings
from support.bags import ALL, assert_is_the_drive, storage_of
from support.recordings import (
    SECOND,
    START,
    drive_messages,
    frames_of,
    numbered_message,
    numbers_of,
    pose_message,
    record,
)


def with_copy(topic, copy_name, change=lambda message: message):
    for name, time, message in drive_messages():
        yield name, time, message
        if name == topic:
            yield copy_name, time, change(message)


def as_pose(kind):
    def change(odometry):
        time = odometry.header.stamp.sec * SECOND + odometry.header.stamp.nanosec
        return pose_message(time, odometry.pose.pose.position.x, 7.0, kind=kind, frame_id="map")

    return change


def test_several_topics_are_listed_and_one_can_be_named(tmp_path):
    cameras = record(tmp_path / "cameras", with_copy("/image", "/rear"))
    with pytest.raises(InputError, match=r"--image-topic /image .*\n  --image-topic /rear"):
        frames_of(cameras)
    assert_is_the_drive(frames_of(cameras, image_topic="rear"))
    with pytest.raises(InputError, match=r"on /front; it holds /image \(20 Image\), /rear"):
        frames_of(cameras, image_topic="/front")
    wheels = record(tmp_path / "wheels", with_copy("/odom", "/filtered"))
    with pytest.raises(InputError, match=r"--odom-topic /filtered .*\n  --odom-topic /odom"):
        frames_of(wheels, teaching=False)
    assert [frame.pose for frame in open_source(wheels, odometry=False).frames()] == [None] * 20


def test_a_depth_topic_does_not_count_as_a_camera(tmp_path):
    depth = with_copy("/image", "/depth", lambda _: numbered_message(START, 0, encoding="16UC1"))
    assert_is_the_drive(frames_of(record(tmp_path / "bag", depth)))


@pytest.mark.parametrize("kind", ["PoseStamped", "PoseWithCovarianceStamped"])
def test_a_pose_topic_teaches_and_scores_but_is_no_odometry(tmp_path, kind):
    messages = list(with_copy("/odom", "/slam", as_pose(kind)))
    both = record(tmp_path / "both", messages, "ros1")
    assert frames_of(both)[0].pose.y == 0
    source = open_source(both, SourceSettings(odom_topic="/slam"), teaching=True)
    assert (source.from_odometry, source.frame_id, next(source.frames()).pose.y) == (
        False,
        "map",
        7,
    )
    alone = record(tmp_path / "alone", [entry for entry in messages if entry[0] != "/odom"])
    assert_is_the_drive(frames_of(alone))
    assert {frame.pose for frame in frames_of(alone, teaching=False)} == {None}
    truth = read_truth(both, [START / SECOND + 0.125, START / SECOND + 60])
    assert truth.poses[0] == pytest.approx([0.25, 7, 0], abs=1e-5)
    assert (list(truth.on_map), truth.marked) == ([True, False], False)


def test_teaching_thins_as_the_live_mapper_does(tmp_path):
    path, keep = record(tmp_path / "bag", drive_messages()), KeepSettings(keep_distance=1.0)
    thinned = open_source(path, teaching=True, keep=keep)
    assert_is_the_drive(list(thinned.frames()), [0, 5, 10, 15])
    assert thinned.fingerprint != open_source(path, teaching=True).fingerprint


def test_a_repeat_has_a_frame_for_every_image_however_bad(tmp_path, caplog):
    messages = list(drive_messages())
    pictures = [message for topic, _, message in messages if topic == "/image"]
    pictures[4].header, pictures[8].header.stamp.sec = pictures[3].header, 5
    pictures[12].data, pictures[19].header = pictures[12].data[:-1], pictures[0].header
    path = record(tmp_path / "bag", messages)
    with closing(sqlite3.connect(storage_of(path), isolation_level=None)) as database:
        database.execute("UPDATE messages SET data = x'0001' WHERE id = 2")
    bad = (0, 4, 8, 12, 19)
    assert numbers_of(frames_of(path, teaching=False)) == [None if n in bad else n for n in ALL]
    assert len(frames_of(path)) == 16
    assert "1 duplicate stamp" in caplog.text


def test_a_bag_says_what_it_lacks(tmp_path):
    messages = list(drive_messages())
    for name, topic, words in [
        ("a", "/image", "no odometry"),
        ("b", "/odom", "no camera"),
        ("c", "", "no messages"),
    ]:
        with pytest.raises(InputError, match=words):
            frames_of(record(tmp_path / name, [entry for entry in messages if entry[0] == topic]))
    with pytest.raises(InputError, match="no topic of true poses"):
        read_truth(tmp_path / "b", [0.0])
    for topic, _, message in messages:
        message.header.stamp.sec -= 1000 * (topic == "/odom")
    with pytest.raises(InputError, match="never meet"):
        frames_of(record(tmp_path / "clocks", messages))


def test_the_real_bags_say_what_they_lack(samples):
    with pytest.raises(InputError, match=r"no odometry.*/raspicam_node/image/compressed"):
        frames_of(samples / "aruco_images.bag")
    with pytest.raises(InputError, match=r"no camera images.*/odom"):
        frames_of(samples / "nav2_turtlebot.mcap")
    (frame,) = frames_of(samples / "aruco_images.bag", teaching=False)
    assert frame.read_image().shape == (960, 1280, 3)


@pytest.mark.parametrize("teaching", [True, False])
def test_a_jump_is_named_with_its_time_and_size(tmp_path, caplog, teaching):
    messages = list(drive_messages())
    for topic, time, message in messages:
        if topic == "/odom" and time >= START + 1.25 * SECOND:
            message.pose.pose.position.y = 20.0
    frames_of(record(tmp_path / "bag", messages), teaching)
    assert "the pose jumps by 20.0 m in 0.05 s at t = 1700000001.25" in caplog.text


def test_a_bag_can_be_read_unpaired_and_with_a_clock_offset(tmp_path):
    source = open_source(record(tmp_path / "bag", drive_messages()), teaching=True)
    later = source.retimed(0.2)
    assert later.fingerprint != source.fingerprint
    assert [f.pose.x for f in later.frames()] == pytest.approx([n / 5 + 0.45 for n in range(18)])
    heard = [(frame.nanoseconds, frame.pose is None) for frame in later.unpaired()]
    assert heard == [(time, topic == "/image") for topic, time, _ in drive_messages()]
