"""One drive, published in every usual way, gives one track."""

import numpy as np
import pytest

from mapnav_ros.errors import InputError
from mapnav_ros.geometry import between
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.tf.axes import axes_matrix, mirrored, nearest_letters
from mapnav_ros.io.tf.convention import Setup
from mapnav_ros.io.tf.inference import flatten_drive
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.settings.sources import AXES, CameraSettings, KeepSettings, SourceSettings
from support.recordings import frames_of, record
from support.rigs import (
    BENDS,
    FRD,
    LOAM,
    NED,
    OPENGL,
    OPTICAL,
    SHUNTS,
    STRAIGHT,
    Publisher,
    assert_same_track,
    rigid,
    track,
    visual,
)
from support.route_folders import route

LIDAR = rigid((0.4, -0.2, 0.7), (0, 0.2, 2.5))
HEAD = rigid((0.3, 0.1, 1.2), (0, 0.3, 1.57), OPTICAL)
ROBOTS = {
    "ROS": Publisher(),
    "on /tf": Publisher(on_tf=True),
    "camera axes": visual(OPTICAL),
    "camera axes on /tf": visual(OPTICAL, on_tf=True),
    "camera axes under ROS's names": visual(OPTICAL, frame="odom", child="base_link"),
    "camera axes with no child": visual(OPTICAL, child=""),
    "optical child": Publisher(child="camera_optical", sensor=rigid(axes=OPTICAL)),
    "optical child, unnamed": Publisher(child="sensor", sensor=rigid(axes=OPTICAL)),
    "optical child, pitched": Publisher(child="cam0", sensor=rigid(rpy=(0, 0.5, 0), axes=OPTICAL)),
    "NED": Publisher("odom_ned", "base_link", rigid(axes=NED), rigid(axes=FRD)),
    "FRD": Publisher("odom", "base_link_frd", rigid(axes=FRD), rigid(axes=FRD)),
    "IMU upside down": Publisher(child="imu", sensor=rigid(axes=FRD)),
    "camera upside down": Publisher(child="cam", sensor=rigid(axes=LOAM)),
    "lidar by TF": Publisher(child="lidar", sensor=LIDAR, static=[("base_link", "lidar", LIDAR)]),
    "side camera by TF": Publisher(
        child="r1/eye", sensor=HEAD, static=[("r1/eye", "r1/base_link", np.linalg.inv(HEAD))]
    ),
    "LOAM by TF": visual(LOAM, static=[("camera", "base_link", rigid(axes=LOAM).T)]),
}


def taught(tmp_path, robot, poses, heights=0.0, camera=CameraSettings(), **settings):
    bag = tmp_path / "bag"
    if not bag.exists():
        record(bag, robot.messages(poses, heights))
    keep = KeepSettings(keep_distance=0.0)
    return list(open_source(bag, SourceSettings(**settings), camera, True, keep).frames())


def poses_of(frames):
    assert not any(frame.jumped for frame in frames)
    return np.array([frame.pose for frame in frames])


@pytest.mark.parametrize("poses", [STRAIGHT, SHUNTS], ids=["straight", "shunts"])
@pytest.mark.parametrize("name", ROBOTS)
def test_every_convention_gives_the_bases_track_and_height(tmp_path, name, poses):
    heights = np.linspace(0, 0.5, len(poses))
    for frames in (
        taught(tmp_path, ROBOTS[name], poses, heights),
        frames_of(tmp_path / "bag", False),
    ):
        assert_same_track(poses_of(frames), poses)
        assert [frame.height for frame in frames] == pytest.approx(heights, abs=1e-6)


def test_an_imu_on_its_side_is_read_once_the_robot_has_turned(tmp_path):
    robot = Publisher(child="imu", sensor=rigid(rpy=(np.pi / 2, 0, 0), axes=OPTICAL))
    assert_same_track(poses_of(taught(tmp_path, robot, SHUNTS)), SHUNTS)


def test_what_was_guessed_is_said_and_what_is_usual_is_not(tmp_path, caplog):
    for name in ("ROS", "lidar by TF"):
        taught(tmp_path / name, ROBOTS[name], BENDS)
    assert not caplog.text
    taught(tmp_path, ROBOTS["camera axes"], BENDS)
    assert "camera has x right, y down, z forward; camera_init has y down" in caplog.text
    assert "odom_axes" in caplog.text
    source = open_source(tmp_path / "bag")
    assert source.odom_axes == "rdf"
    assert source.assumptions["odometry"] == "/odom (camera_init -> camera), 71 messages at 5 Hz"
    assert source.assumptions["images"] == "/image, 71 images at 5 Hz"


def test_opengl_axes_are_told_from_a_camera_that_reverses_for_a_while(tmp_path):
    assert_same_track(poses_of(taught(tmp_path / "a", visual(OPENGL), BENDS)), BENDS)
    there_and_back = track((20, -0.3, 0, 0.05), (20, 0.3, 0, 0.05))
    assert_same_track(poses_of(taught(tmp_path, visual(OPTICAL), there_and_back)), there_and_back)
    with pytest.raises(InputError, match=r"rdf for a camera that mostly reverses, or to rub"):
        taught(tmp_path / "b", visual(OPENGL), track((40, 0.3, 0, 0.05), (10, -0.3, 0, 0)))


@pytest.mark.parametrize(
    ("robot", "poses"),
    [
        (visual(OPTICAL, rpy=(0, 0.4, 0)), STRAIGHT),
        (visual(OPTICAL, rpy=(0.15, 0.4, 0)), BENDS),
        (visual(None, rpy=(0, 0.35, 0), child="body"), BENDS),
    ],
    ids=["camera", "camera with roll", "lidar"],
)
def test_a_fixed_frame_that_began_tilted_is_levelled(tmp_path, robot, poses):
    frames = taught(tmp_path, robot, poses)
    found = poses_of(frames)
    assert_same_track(between(found[0], found), poses)
    assert np.ptp([frame.height for frame in frames]) < 1e-6


@pytest.mark.parametrize("child", ["base_link", "body", ""])
@pytest.mark.parametrize(
    "legs",
    [
        [(40, -0.3, 0, 0.03)],
        [(40, -0.3, 0, 0)],
        [(40, 0, 0.3, 0.05)],
        [(40, 0.2, 0.2, 0.002)],
        [(40, 0, 0, 0.3)],
        [(20, 0.3, 0, 0), (20, -0.3, 0, 0)],
    ],
    ids=["reverses", "straight back", "strafes", "crabs", "spins", "there and back"],
)
def test_a_robot_that_moves_oddly_is_not_misread(tmp_path, child, legs, caplog):
    assert_same_track(
        poses_of(taught(tmp_path, Publisher(child=child), track(*legs))), track(*legs)
    )
    assert not caplog.text


def test_a_base_that_never_turns_may_strafe_along_its_axes(tmp_path):
    square = track((15, 0.3, 0, 0), (15, 0, 0.3, 0), (15, -0.3, 0, 0), (15, 0, -0.3, 0))
    assert_same_track(poses_of(taught(tmp_path, Publisher(), square)), square)


def test_a_take_off_and_a_noisy_altimeter_are_no_camera_axes(tmp_path):
    poses = track((20, 0, 0, 0), (30, 0.3, 0, 0))
    climb = np.minimum(np.arange(len(poses)), 20) * 0.3
    assert_same_track(poses_of(taught(tmp_path / "a", Publisher(), poses, climb)), poses)
    poses = track((200, 0, 0, 0), (30, 0.3, 0, 0))
    noise = np.random.default_rng(0).normal(0, 0.3, len(poses))
    assert_same_track(poses_of(taught(tmp_path, Publisher(child="ins"), poses, noise)), poses)


@pytest.mark.parametrize("child", ["", "gps", "base_link"])
@pytest.mark.parametrize("poses", [STRAIGHT, BENDS], ids=["straight", "bends"])
def test_without_an_orientation_headings_follow_the_travel(tmp_path, child, poses, caplog):
    robot = Publisher(child=child, world=rigid(rpy=(0, 0, -2.5)), oriented=False)
    true = between(np.array([0, 0, -2.5]), poses)
    assert_same_track(poses_of(taught(tmp_path, robot, poses)), true, radians=0.2)
    assert_same_track(poses_of(frames_of(tmp_path / "bag", False)), true, radians=0.2)
    assert "direction of travel" in caplog.text
    assert {frame.pose.yaw for frame in taught(tmp_path, robot, poses, odom_axes="flu")} == {0}


def test_gps_noise_at_rest_does_not_spin_the_heading():
    poses = track((20, 0.1, 0, 0), (100, 0, 0, 0), (20, 0.1, 0, 0))
    noisy = poses[:, 1::-1] + np.random.default_rng(0).normal(0, 0.02, (len(poses), 2))
    found, _ = flatten_drive(range(len(poses)), [Transform(*xy) for xy in noisy], Setup())
    assert np.abs(found[:, 2] - np.pi / 2).max() < 0.15


def test_a_table_whose_yaw_is_left_at_zero_faces_along_the_track(tmp_path):
    rows = np.c_[np.arange(len(BENDS)), BENDS[:, :2], 0 * BENDS[:, 2], BENDS[:, 0] / 10]
    frames = frames_of(route(tmp_path, "t,x,y,yaw,z", rows))
    assert_same_track(poses_of(frames), BENDS, radians=0.2)
    assert [frame.height for frame in frames] == pytest.approx(rows[:, 4])


@pytest.mark.parametrize(
    ("robot", "words", "axes"),
    [
        (
            Publisher(child="imu", sensor=rigid(rpy=(0, 0, np.pi / 2))),
            "at -90 degrees",
            "lbu",
        ),
        (Publisher(child="laser", sensor=rigid(rpy=(0, 0, np.pi))), "180 degrees", "bru"),
        (visual([[1, 0, 0], [0, 0, -1], [0, 1, 0]], child="marker"), "up or down", "fur"),
    ],
    ids=["turned", "backward", "motion capture"],
)
def test_what_motion_cannot_tell_is_refused_with_the_setting(tmp_path, robot, words, axes, caplog):
    with pytest.raises(InputError, match=f"{words}.*odom_axes.*{axes}"):
        taught(tmp_path, robot, BENDS)
    assert {frame.pose for frame in frames_of(tmp_path / "bag", teaching=False)} == {None}
    assert "without odometry" in caplog.text
    assert_same_track(poses_of(taught(tmp_path, robot, BENDS, odom_axes=axes)), BENDS)


@pytest.mark.parametrize("legs", [[(20, 0.3, 0, 0)], [(7, 0, 0, 0.15), (45, 0.3, 0, 0)]])
def test_a_short_drive_in_camera_axes_under_the_bases_name_is_refused(tmp_path, legs):
    robot = visual(OPTICAL, frame="odom", child="base_link")
    with pytest.raises(InputError, match="odom_axes to rdf"):
        taught(tmp_path, robot, track(*legs))


def test_the_setting_tells_mirror_images_apart(tmp_path):
    drone = Publisher(world=rigid(axes=FRD), sensor=rigid(axes=FRD))
    assert_same_track(poses_of(taught(tmp_path / "a", drone, BENDS, odom_axes="frd")), BENDS)
    assert_same_track(poses_of(taught(tmp_path, visual(LOAM), BENDS, odom_axes="luf")), BENDS)


def test_a_heading_that_contradicts_the_path_is_refused(tmp_path):
    with pytest.raises(InputError, match="turns one way and the path the other"):
        taught(tmp_path, Publisher(), BENDS * [1, 1, -1])
    found = poses_of(taught(tmp_path, Publisher(), BENDS, odom_axes="position"))
    assert_same_track(found, BENDS, radians=0.2)


def test_a_quaternion_in_the_wrong_order_is_refused():
    raws = [Transform(x, y, 0, np.cos(yaw / 2), 0, 0, np.sin(yaw / 2)) for x, y, yaw in BENDS]
    for child in ("", "base_link"):
        assert "odom_axes" in flatten_drive(range(len(raws)), raws, Setup("odom", child))[1].doubt


def test_the_mount_setting_places_the_base_under_visual_odometry(tmp_path):
    robot = Publisher(child="camera", sensor=HEAD)
    mount = CameraSettings(mount="0.3 0.1 1.2 0 0.3 1.57")
    assert_same_track(poses_of(taught(tmp_path, robot, SHUNTS, camera=mount)), SHUNTS)


def test_the_letters_name_the_24_rotations():
    assert len(set(AXES)) == 24
    for letters in AXES:
        assert np.linalg.det(axes_matrix(letters)) == 1
        assert nearest_letters(rigid(rpy=(0.2, -0.3, 0.2)) @ axes_matrix(letters)) == letters
        assert mirrored(letters) in AXES
    assert np.array_equal(axes_matrix("rdf"), rigid(axes=OPTICAL))


def test_real_tracks_are_read_as_they_are(samples):
    wheels = np.loadtxt(samples / "cold_track.csv", delimiter=",", skiprows=1)
    raws = [Transform(x, y).facing(yaw) for x, y, yaw in wheels[:, 4:]]
    for child in ("", "base_link", "laser"):
        found, convention = flatten_drive(wheels[:, 0], raws, Setup("odom", child))
        assert not (convention.doubt or convention.guessed)
        assert_same_track(found[:, :3], wheels[:, 4:])
