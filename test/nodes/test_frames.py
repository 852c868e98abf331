"""Live robots whose frames, camera and clock are not the plainest."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo

from mapnav_ros.camera import Intrinsics
from mapnav_ros.io.journal.reader import open_journal
from mapnav_ros.io.map_file import load_map
from mapnav_ros.io.messages.poses import sample_of
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.messages import header, transform_message
from mapnav_ros.settings.sources import OdometrySettings
from support.rigs import NED, OPTICAL, Publisher, assert_same_track, rigid
from support.ros import (
    CHEAP,
    ERROR,
    SECOND,
    WARN,
    Robot,
    Trip,
    frames_of,
    image_message,
    pose_in,
    teach,
)

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage
OWN_TF = {topics.TF: "tf", topics.TF_STATIC: "tf_static"}


class TfRobot(Robot):
    """Has its odometry only on TF."""

    def __init__(self, folder, style):
        super().__init__(folder)
        self.node.destroy_publisher(self.odometry)
        self.style, self.odometry = style, self.publisher(TFMessage, "tf")
        self.static = self.publisher(TFMessage, "tf_static", topics.LATCHED)
        self.static.publish(links(0, *style.static))

    def send_pose(self, stamp, pose):
        (self.raw_pose,) = self.style.matrices([pose], 3.0)
        self.odometry.publish(links(stamp, (self.style.frame, self.style.child, self.raw_pose)))


def links(stamp, *each):
    transforms = [
        transform_message(header(stamp, parent), child, Transform.from_matrix(matrix))
        for parent, child, matrix in each
    ]
    return TFMessage(transforms=transforms)


def test_the_mapper_keeps_the_camera_and_takes_a_cure_after_the_drive(tmp_path):
    frames, turned = frames_of(teach(), true_poses=True)[:14], rigid(rpy=(0, 0, np.pi))
    eye = "imu", "camera", turned @ rigid((0.5, 0, 1), (0, 0.1, 0), OPTICAL)
    with TfRobot(tmp_path, Publisher(child="imu", sensor=turned, static=[eye])) as robot:
        info = CameraInfo(width=160, height=120, k=[90.0, 0, 80, 0, 90, 60, 0, 0, 1])
        robot.publisher(CameraInfo, "camera_info", topics.LATCHED).publish(info)
        path = tmp_path / "site.mapnav"
        options = {
            "map_path": path,
            "build_after": 0,
            "clock_offset": 5,
            "landmarks": 13,
            "remaps": OWN_TF,
        }
        robot.start("mapper", **options, **CHEAP)
        robot.connect()
        robot.wait(lambda: "160x120" in robot.status("mapper_node")["calibration"], "camera_info")

        def show(frame):
            robot.send_pose(stamp := robot.tick(), frame.pose)
            robot.send_image(image_message(stamp - 5 * SECOND, frame.read_image()))

        for frame in frames[:-1]:
            show(frame)
        robot.await_value("frames kept", 13)
        assert robot.await_status("mapper_node", "odom_axes")["level"] == WARN
        assert "odom_axes (the nearest is bru)" in robot.trigger(topics.BUILD_MAP).message
        assert robot.set("mapper_node", "odom_axes", "bru").successful
        assert robot.trigger(topics.BUILD_MAP).success
        true = np.array([frame.pose for frame in frames[:-1]])
        assert_same_track(load_map(path).poses, true, 0.01, 0.01)

        source = open_journal(tmp_path / "site.mapnav.journal", OdometrySettings(odom_axes="bru"))
        assert source.camera.intrinsics == Intrinsics(160, 120, 90, 90, 80, 60)
        assert source.camera.mount == pytest.approx((0.5, 0, 1, 0, 0.1, 0))
        assert_same_track([frame.pose for frame in source.frames()], true)
        assert {frame.height for frame in source.frames()} == {3}

        assert robot.set("mapper_node", "journal_limit", 1e-5).successful
        show(frames[-1])
        assert robot.await_status("mapper_node", "reached journal_limit")["level"] == ERROR
        assert robot.value("frames kept") == 13


def test_map_to_odom_completes_a_drones_tree_or_says_why_not(tmp_path, town_map):
    sensor = rigid((0.3, 0.1, 0.2), (0, 0.2, 0), OPTICAL)
    static = [("odom", "odom_ned", rigid(axes=NED)), ("eye", "base_link", np.linalg.inv(sensor))]
    with TfRobot(tmp_path, Publisher("odom_ned", "eye", rigid(axes=NED), sensor, static)) as robot:
        heard = robot.collect(TFMessage, "tf")
        localizer = robot.start("localizer", map_path=town_map, threads=1, remaps=OWN_TF)
        robot.await_map("localizer_node")
        robot.connect()
        robot.publisher(Odometry, "wheels")
        robot.await_status("localizer_node", f"no odometry comes, though {robot.namespace}/wheels")
        trip = Trip(robot)
        robot.send_pose(robot.tick(), trip.frame.pose)
        robot.await_log(localizer, "odometry is odom_ned -> eye from TF")
        fix, count = pose_in(trip.find()), len(heard)
        robot.wait(lambda: len(heard) > count + 10, "map -> odom")
        sent = sample_of(heard[-1].transforms[0])
        assert (sent.frame_id, sent.child_frame_id) == ("map", "odom")
        base = sent.transform.matrix @ static[0][2] @ robot.raw_pose @ static[1][2]
        assert base == pytest.approx(Transform.from_pose(fix, 3.0).matrix, abs=0.05)

        before = trip.frame.pose
        trip.reset_odometry()
        trip.attempt()
        size = before.distance_to(trip.frame.pose)
        trip.attempt()
        assert f"the pose jumps by {size:.1f} m in 0.4 s" in localizer.log
        robot.static.publish(links(0, ("world", "odom", rigid())))
        status = robot.await_status(
            "localizer_node", "cannot be sent: TF already places odom in world"
        )
        assert status["level"] == WARN
        assert robot.set("localizer_node", "odom_frame_id", "map").successful
        robot.await_status("localizer_node", "odometry is in the frame 'map' itself")
