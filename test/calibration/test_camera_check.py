"""The field of view and the mount, from how the images move."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.calibration.hand_eye import Doubt, calibrate
from mapnav_ros.camera import Camera, Mount
from mapnav_ros.errors import InputError
from mapnav_ros.geometry import between, compose
from mapnav_ros.pipeline.camera_check import check_camera
from mapnav_ros.pipeline.findings import Severity, announce
from support.footage import LEVEL, drive_of, lens, real, route, views

WHOLE = (0, 0, 0, 0)
TRUTH = route()


def checked(images, camera=Camera(), poses=TRUTH, crop=WHOLE):
    drive, findings = check_camera(drive_of(poses, images, camera), crop)
    return drive, {finding.subject: finding for finding in findings}


def overturning(poses, scale):
    odometry = [poses[0]]
    for step in between(poses[:-1], np.c_[poses[1:, :2], np.unwrap(poses[:, 2])[1:]]):
        odometry.append(compose(odometry[-1], step * (1, 1, scale)))
    return np.array(odometry)


@pytest.mark.parametrize(("degrees", "ahead"), [(80, 0.0), (55, 0.3), (105, 0.4)])
def test_the_turns_give_the_field_of_view(degrees, ahead):
    poses = overturning(np.c_[TRUTH[:, :2], np.unwrap(TRUTH[:, 2])], 1.03)
    drive, found = checked(views(TRUTH, LEVEL._replace(x=ahead), degrees), poses=poses)
    figures = found["field of view"].figures
    assert abs(figures["estimated"] - degrees) < 2 * figures["deviation"] < 7
    assert np.degrees(drive.camera.intrinsics.field_of_view) == pytest.approx(figures["estimated"])
    assert drive.camera.mount is None
    assert not drive.unmeasured_reason


def test_turns_on_the_spot_give_the_field_of_view():
    poses = np.array([(15, 0, yaw) for yaw in np.arange(0, 3, 0.1)])
    estimate, _ = calibrate(drive_of(poses, views(poses))).field_of_view()
    assert estimate == pytest.approx(80, abs=2)


def test_a_crop_leaves_the_optical_axis_where_it_was():
    drive, found = checked([image[:90, 32:] for image in views(TRUTH)], crop=(0.2, 0, 0, 0.25))
    assert found["field of view"].figures["estimated"] == pytest.approx(80, abs=4)
    assert (drive.camera.intrinsics.cx, drive.camera.intrinsics.cy) == (47.5, 59.5)
    assert found["mount"].severity is Severity.OK


def test_a_right_camera_is_left_alone():
    camera = Camera(lens(), LEVEL)
    drive, found = checked(views(TRUTH), camera)
    assert drive.camera == camera
    assert {finding.severity for finding in found.values()} == {Severity.OK}


def test_a_wrong_calibration_is_used_with_a_warning():
    drive, found = checked(views(TRUTH), Camera(lens(65)))
    assert drive.camera.intrinsics == lens(65)
    assert found["field of view"].severity is Severity.WARNING
    assert found["field of view"].figures["estimated"] == pytest.approx(80, abs=4)


def test_a_straight_drive_says_why_it_has_no_calibration():
    drive, _ = checked(views(TRUTH)[:18], poses=TRUTH[:18])
    assert drive.camera.intrinsics is None
    assert "turns too little" in drive.unmeasured_reason
    assert "field_of_view" in drive.unmeasured_reason


@pytest.mark.parametrize("angles", [(0, 0, 90), (0, 0, 180), (0, 20, 0)])
def test_a_mount_that_is_not_given_is_found(angles):
    mount = Mount(0.2, 0, 1.1, *np.radians(angles).tolist())
    drive, found = checked(views(TRUTH, mount))
    assert drive.camera.mount.rotation == pytest.approx(mount.rotation, abs=0.05)
    assert found["mount"].severity is Severity.WARNING
    assert "set mount to" in found["mount"].cure


def test_a_camera_on_its_side_is_found():
    drive, _ = checked([np.rot90(image) for image in views(TRUTH)])
    assert drive.camera.mount.rotation == pytest.approx(Mount(roll=np.pi / 2).rotation, abs=0.08)


def test_with_a_wrong_mount_no_pose_is_measured():
    drive, _ = checked(views(TRUTH), Camera(lens(), Mount(yaw=np.pi / 2)))
    assert drive.camera.intrinsics is None
    assert "its mount says that it looks 90 degrees left" in drive.unmeasured_reason


@pytest.mark.parametrize(("turned", "poses"), [(2, TRUTH), (0, TRUTH * (1, -1, -1))])
def test_an_upside_down_camera_and_mirrored_odometry_are_refused_alike(turned, poses):
    _, found = checked([np.rot90(image, turned) for image in views(TRUTH)], poses=poses)
    with pytest.raises(InputError, match=r"upside down.*sign.*mount to '0 0 0 -?3\.1.*odom_axes"):
        announce("test", found.values())


def test_an_upside_down_camera_that_says_so_is_accepted():
    _, found = checked(
        [np.rot90(image, 2) for image in views(TRUTH)], Camera(lens(), Mount(roll=np.pi))
    )
    assert {finding.severity for finding in found.values()} == {Severity.OK}


def test_poses_that_are_not_the_images_are_not_measured():
    poses = np.c_[TRUTH[:, :2], TRUTH[:, 2] + 0.4 * np.sin(np.arange(len(TRUTH)) / 3)]
    drive, found = checked(views(TRUTH), Camera(lens()), poses)
    assert drive.camera.intrinsics is None
    assert "do not turn when the poses do" in drive.unmeasured_reason
    assert max(finding.severity for finding in found.values()) is Severity.WARNING


def test_jumps_are_not_taken_for_turns():
    poses = np.c_[TRUTH[:18, :2], 0.2 * (np.arange(18) // 2)]
    drive = replace(drive_of(poses, views(TRUTH)[:18]), jumps=np.arange(18) % 2 == 0)
    assert calibrate(drive).doubt is Doubt.FEW_TURNS


def test_kitti_gives_its_calibration(routes):
    seen = calibrate(drive_of(*real(routes / "kitti/teach", 250)[1:]))
    assert seen.field_of_view()[0] == pytest.approx(81.6, abs=1.5)
    assert np.degrees(seen.mount[3:]) == pytest.approx([0, 0, 0], abs=2.5)


def test_gardens_gives_none(routes):
    assert calibrate(drive_of(*real(routes / "gardens/teach", 200)[1:])).doubt is Doubt.UNRELATED
