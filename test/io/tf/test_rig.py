"""The mount and the odometry that TF gives, and a convention found while driving."""

import numpy as np
import pytest

from mapnav_ros.camera import Mount
from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.reader import Bag
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.messages.poses import sample_of
from mapnav_ros.io.sync.synchronizer import Synchronizer
from mapnav_ros.io.tf.rig import Rig
from mapnav_ros.settings.sources import CameraSettings, OdometrySettings
from support.recordings import START, frames_of, record
from support.rigs import (
    BENDS,
    OPTICAL,
    SHUNTS,
    STRAIGHT,
    Publisher,
    assert_same_track,
    odometry_message,
    rigid,
    tf_message,
    visual,
)

MOUNT = Mount(0.3, -0.1, 0.8, 0.02, 0.25, -0.4)


def rig_with(*links, image="camera", teaching=False, static=(), **settings):
    rig = Rig(odometry=OdometrySettings(**settings), teaching=teaching)
    rig.add_image(image)
    rig.add_tf(tf_message(START, *[(*link, rigid()) for link in links]), static=False)
    rig.add_tf(tf_message(START, *[(*link, rigid()) for link in static]), static=True)
    return rig


@pytest.mark.parametrize("axes", [None, OPTICAL], ids=["body axes", "optical axes"])
@pytest.mark.parametrize(
    "angles",
    [(0, 0, 0), (0.03, 0, 0), (0, 0.9, 0), (0, -0.4, 1.57), (0, 0.1, 3.1), (3.1, 0.2, 0)],
    ids=["ahead", "askew", "down", "aside", "back", "upside down"],
)
def test_the_mount_is_the_same_whether_or_not_the_images_frame_is_optical(axes, angles):
    rig = rig_with()
    links = [
        ("/base_link", "mast", rigid((0.3, 0, 1))),
        ("mast", "/camera", rigid((0, 0.1, 0), angles, axes)),
    ]
    rig.add_tf(tf_message(START, *links), static=True)
    assert rig.camera.mount == pytest.approx((0.3, 0.1, 1, *angles))


@pytest.mark.parametrize("kind", ["sqlite3", "ros1"])
@pytest.mark.parametrize("topic", ["/tf_static", "/tf", "/robot/tf_static"])
def test_a_bag_gives_the_mount_and_the_setting_replaces_it(tmp_path, topic, kind):
    link = tf_message(START, ("base_link", "camera", rigid(MOUNT[:3], MOUNT[3:], OPTICAL)))
    bag = record(tmp_path / "bag", [(topic, START, link), *Publisher().messages(BENDS[:5])], kind)
    for odometry in (True, False):
        assert open_source(bag, odometry=odometry).camera.mount == pytest.approx(MOUNT)
    assert "pitch 14.3, yaw -22.9 degrees, from TF" in open_source(bag).assumptions["mount"]
    given = open_source(bag, camera=CameraSettings(mount="[1, 0, 2, 0, 0, -1]"))
    assert given.camera.mount == (1, 0, 2, 0, 0, -1)


def test_a_camera_that_is_linked_only_through_odometry_has_no_mount():
    rig = rig_with(("odom", "base_link"), ("odom", "camera"))
    rig.add_pose(sample_of(odometry_message(START, "odom", "base_link", rigid())))
    assert rig.camera.mount is None


def test_a_camera_that_pans_is_named(tmp_path, caplog):
    pans = [
        ("/tf", START + n, tf_message(START, ("base_link", "camera", rigid(rpy=(0, 0, n / 9)))))
        for n in range(9)
    ]
    open_source(record(tmp_path / "bag", [*pans, *Publisher().messages(BENDS[:5])]))
    assert "moves the camera" in caplog.text


@pytest.mark.parametrize(
    ("links", "options", "child"),
    [
        ([("map", "odom"), ("odom", "base_link"), ("base_link", "wheel")], {}, "base_link"),
        (
            [("odom", "base_footprint")],
            {"static": [("base_footprint", "base_link")]},
            "base_footprint",
        ),
        ([("odom", "base_link"), ("base_link", "camera")], {}, "base_link"),
        (
            [("a/odom", "a/base"), ("b/odom", "b/base")],
            {"static": [("b/base", "camera")]},
            "b/base",
        ),
        ([("a/odom", "a/base"), ("b/odom", "b/base")], {"base_frame_id": "a/base"}, "a/base"),
        ([("a/odom", "a/base"), ("b/odom", "b/base")], {}, None),
        ([("odom", "base_link")], {"base_frame_id": "other/base_link"}, None),
        ([("base_link", "wheel"), ("base_link", "camera")], {"teaching": True}, None),
        ([("map", "base_link")], {}, None),
        ([("map", "base_link")], {"teaching": True}, "base_link"),
        ([("world", "base_link")], {"odom_frame_id": "world"}, "base_link"),
        ([("base_link", "loop"), ("loop", "base_link")], {}, None),
    ],
)
def test_odometry_on_tf_is_this_robots_and_never_a_joint_or_the_truth(links, options, child):
    assert rig_with(*links, **options).odometry_child() == child


def test_a_bag_whose_tf_has_no_odometry_names_the_links_and_the_settings(tmp_path):
    messages = Publisher("base_link", "wheel", on_tf=True).messages(BENDS[:5])
    with pytest.raises(InputError, match=r"base_link -> wheel.*odom_frame_id"):
        frames_of(record(tmp_path / "bag", messages))


def test_a_topic_comes_before_tf_unless_tf_is_asked_for(tmp_path):
    on_tf = [one for one in Publisher(on_tf=True).messages(STRAIGHT * 2) if one[0] == "/tf"]
    messages = sorted([*on_tf, *Publisher().messages(STRAIGHT)], key=lambda one: one[1])
    bag = record(tmp_path / "bag", messages)
    assert frames_of(bag)[-1].pose.x == pytest.approx(12)
    assert frames_of(bag, odom_topic="/tf")[-1].pose.x == pytest.approx(24)


def test_a_real_robots_tf_gives_its_odometry(samples):
    bag, rig = Bag(samples / "nav2_turtlebot.mcap"), Rig()
    for message in bag.read([bag.topics["/tf_static"]]):
        rig.add_tf(message, static=True)
    for message in bag.read([bag.topics["/tf"]]):
        for sample in rig.odometry_among(rig.add_tf(message, static=False)):
            last = rig.add_pose(sample)
    *_, odometry = map(sample_of, bag.read([bag.topics["/odom"]]))
    assert (last.frame_id, last.from_odometry) == ("odom", True)
    assert last.transform.distance_to(odometry.transform) < 0.05
    assert not (rig.convention.guessed or rig.convention.doubt)


def live(robot, poses):
    """The frames that a localizer gets, as the rig learns."""
    rig, synchronizer = Rig(), Synchronizer(need_pose=False)
    rig.add_image(robot.image_frame)
    for number, matrix in enumerate(robot.matrices(poses)):
        stamp = START + number * 10**8
        sample = rig.add_pose(sample_of(odometry_message(stamp, robot.frame, robot.child, matrix)))
        synchronizer.add_pose(sample, rig.convention)
        synchronizer.add_image(stamp, None)
    return synchronizer.flush()


@pytest.mark.parametrize(
    ("robot", "poses", "settled"),
    [
        (Publisher(), SHUNTS, 0),
        (visual(OPTICAL), BENDS, 0),
        (visual(OPTICAL), SHUNTS, 0),
        (Publisher(child="x", sensor=rigid(axes=OPTICAL)), SHUNTS, 0),
        (visual(OPTICAL, child="x"), BENDS, 1),
        (visual(OPTICAL, child="base_link"), BENDS, 30),
    ],
)
def test_live_poses_are_right_from_the_start_or_after_one_marked_change(robot, poses, settled):
    frames = live(robot, poses)
    jumps = [number for number, frame in enumerate(frames) if frame.jumped]
    assert len(jumps) == bool(settled)
    first = max(jumps, default=0)
    assert first <= settled
    assert_same_track([frame.pose for frame in frames[first:]], poses[first:])


def test_live_headings_follow_the_travel_where_there_is_no_orientation():
    frames = live(Publisher(child="gps", oriented=False), BENDS)
    assert_same_track([frame.pose for frame in frames[25:]], BENDS[25:], radians=0.2)


def test_live_poses_in_doubt_are_withheld():
    frames = live(Publisher(child="imu", sensor=rigid(rpy=(0, 0, np.pi / 2))), BENDS)
    assert {frame.pose for frame in frames[15:]} == {None}
