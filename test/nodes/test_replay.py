import signal

import cv2
import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from std_msgs.msg import String

from mapnav_ros.io.bags.writer import write_bag
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.odometry import TFMessage
from mapnav_ros.nodes.harness.process import ros_arguments
from support.commands import refusal, start
from support.ros import SECOND, frames_of, pose_in, teach


def replay(robot, source, *words, remaps=None):
    return start("replay", source, *words, *ros_arguments(robot.namespace, {}, remaps))


def finish(process):
    _, errors = process.communicate(timeout=180)
    assert process.returncode == 0, errors
    return errors


def test_a_route_folder_from_time_zero_reaches_a_subscriber_that_comes_late(robot):
    rows = ["t,x,y,yaw,image"]
    for n in range(5):
        cv2.imwrite(str(robot.folder / f"{n}.png"), np.full((6, 8, 3), (n, 50, 99), np.uint8))
        rows.append(f"{10 * n},{n},2,0.5,{n}.png")
    (robot.folder / "3.png").write_text("damaged")
    (robot.folder / "frames.csv").write_text("\n".join(rows))

    words = "--rate", 80, "--wait", 170, "--field-of-view", 90, "--mount", "1 0 2 0 0 0"
    process = replay(robot, robot.folder, *words, remaps={"/tf_static": "tf_static"})
    robot.wait(lambda: robot.node.count_publishers("image") == 2, "the player")
    clock, poses = robot.collect(Clock, topics.CLOCK), robot.collect(Odometry, "odom")
    images, infos = robot.collect(Image, "image"), robot.collect(CameraInfo, "camera_info")
    mounts = robot.collect(TFMessage, "tf_static", topics.LATCHED) if TFMessage else None
    assert "skipped an image" in finish(process)

    robot.wait(lambda: (len(images), len(poses), len(infos)) == (4, 5, 4), "all messages")
    assert (infos[0].header, infos[0].k[0]) == (images[0].header, pytest.approx(4))
    if TFMessage:
        (link,) = robot.wait(lambda: mounts, "the mount")[0].transforms
        assert (link.child_frame_id, link.transform.translation.z) == (images[0].header.frame_id, 2)
    assert [nanoseconds_of(one) for one in images] == [1, 10 * SECOND, 20 * SECOND, 40 * SECOND]
    assert (images[2].encoding, list(images[2].data[:3])) == ("rgb8", [99, 50, 2])
    assert pose_in(poses[4]) == pytest.approx((4, 2, 0.5))
    times = [one.clock.sec + one.clock.nanosec / SECOND for one in clock]
    assert times == sorted(times)
    assert times[-1] == 40
    assert any(time % 10 > 0.01 for time in times)  # it also ticks between the messages


def test_a_bag_loops_under_its_own_topics_until_interrupted(robot):
    frames = frames_of(teach())[:3]
    write_bag(robot.folder / "bag", frames)
    poses = robot.collect(Odometry, "/odom")
    process = replay(robot, robot.folder / "bag", "--loop", "--rate", 20, "--wait", 170)
    robot.wait(lambda: len(poses) >= 6, "two rounds")
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in errors) == (130, False)
    assert [nanoseconds_of(one) for one in poses[:6]] == [one.nanoseconds for one in frames] * 2


def test_latched_topics_reach_a_latched_subscriber_that_comes_late(robot):
    kind, path = "std_msgs/msg/String", robot.folder / "latched.bag"
    with rosbag1.Writer(path) as bag:
        store = get_typestore(Stores.ROS1_NOETIC)
        for name, latching, seconds in (("/kept", 1, 1), ("/tf_static", 0, 1), ("/plain", 0, 2)):
            topic = bag.add_connection(name, kind, typestore=store, latching=latching)
            bag.write(topic, seconds * SECOND, b"\x02\0\0\0hi")
        bag.write(topic, 999 * SECOND, bytes(4))
    clock = robot.collect(Clock, topics.CLOCK)
    remaps = {name: name[1:] for name in ("/kept", "/tf_static", "/plain")}
    process = replay(robot, path, "--wait", 0, remaps=remaps)
    try:
        robot.wait(lambda: clock and clock[-1].clock.sec >= 2, "the first messages to be past")
        heard = [robot.collect(String, name, topics.LATCHED) for name in ("kept", "tf_static")]
        robot.wait(lambda: all(heard), "the latched messages")
        (plain,) = robot.node.get_publishers_info_by_topic(f"{robot.namespace}/plain")
    finally:
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
    assert [messages[0].data for messages in heard] == ["hi", "hi"]
    assert plain.qos_profile.durability == topics.RELIABLE.durability


def test_a_real_ros_1_bag_is_converted(robot, samples):
    from mapnav_ros.io.bags.reader import Bag

    topic = Bag(samples / "aruco_images.bag").image_topic().name
    images = robot.collect(CompressedImage, "pictures")
    finish(replay(robot, samples / "aruco_images.bag", "--rate", 99, remaps={topic: "pictures"}))
    data = robot.wait(lambda: images, "the image")[0].data
    assert cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR).size > 10_000


def test_what_cannot_be_played_is_refused(tmp_path):
    assert "absent" in refusal(1, "replay", tmp_path / "absent")
    assert "--rate" in refusal(2, "replay", tmp_path, "--rate", 0)
    np.save(tmp_path / "descriptors.npy", np.eye(2, dtype=np.float32))
    (tmp_path / "frames.csv").write_text("t,x,y\n0,0,0\n1,1,0\n")
    assert "holds descriptors" in refusal(1, "replay", tmp_path)
