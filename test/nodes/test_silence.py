"""A node that gets nothing says which topic is silent, and why."""

import socket

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import String

from mapnav_ros.nodes.common.silence import dropped_datagrams
from mapnav_ros.pose import Pose
from support.ros import SECOND, WARN, compressed_message


def test_each_cause_of_silence_is_named(robot):
    here = robot.namespace
    robot.publisher(Image, "hasty", QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT))
    robot.publisher(String, "words")
    reliable = {f"qos_overrides.{here}/hasty.subscription.reliability": "reliable"}
    remaps = {"image": "hasty", "odom": "wheels"}
    mapper = robot.launch("mapper", remaps, map_path=robot.folder / "map", **reliable)
    localizer = robot.launch("localizer", {"image": "words"})
    planner = robot.launch("planner", map_path=robot.folder / "absent")

    expected = [
        (mapper, "mapper", f"{here}/hasty is silent: incompatible QoS: the publisher is best-eff"),
        (
            mapper,
            "mapper",
            f"{here}/wheels is silent: no publisher. Remap it to one of {here}/odom",
        ),
        (
            localizer,
            "localizer",
            f"{here}/words is silent: its publisher sends std_msgs/msg/String",
        ),
        (localizer, "localizer", f"{here}/odom is silent: its publisher is sending nothing"),
        (planner, "planner", f"{robot.folder}/absent does not exist"),
    ]
    for process, name, text in expected:
        assert robot.await_status(f"{name}_node", text)["level"] == WARN
        robot.await_report(f"{name}_node")
        assert process.log.count(text) == 1


def test_stamps_that_never_meet_are_named_and_compressed_follows_a_remapped_image(robot):
    camera = robot.publisher(CompressedImage, "camera/raw/compressed")
    robot.start("mapper", remaps={"image": "camera/raw"}, map_path=robot.folder / "map")

    def complaint():
        robot.send_pose(robot.tick() + 3600 * SECOND, Pose(0.0, 0.0))
        camera.publish(compressed_message(robot.clock, b"never decoded"))
        return "never meet" in robot.status("mapper_node")["message"]

    robot.wait(complaint, "the complaint")
    assert robot.value("frames kept") == 0
    assert "3600" in robot.status("mapper_node")["message"].replace("3599.", "3600.")


def test_datagrams_that_overflow_a_socket_are_counted():
    before = dropped_datagrams()
    with socket.socket(type=socket.SOCK_DGRAM) as small:
        small.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        small.bind(("127.0.0.1", 0))
        for _ in range(10):
            small.sendto(bytes(60_000), small.getsockname())
        assert dropped_datagrams() - before == 9  # an empty buffer takes one of any size
