"""From images of the simulated town to poses beside the taught line, through any camera."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.errors import ModelError
from mapnav_ros.estimate import State
from mapnav_ros.features.encoder import open_encoder
from mapnav_ros.io.map_file import decode_map, encode_map
from mapnav_ros.io.source import Source
from mapnav_ros.localization.socp.fusion import difference
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.pose import Pose
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.sim.drives import SimulatedDrive
from mapnav_ros.sim.kinematics import Wheels
from mapnav_ros.sim.world import CAMERA, LENS, MOUNT, World

WORLD, ONE_THREAD = World(), RuntimeSettings(threads=1)
BARREL = replace(LENS, distortion=(-0.25, 0.06, 0.001, -0.001, 0.0))
RATIONAL = replace(LENS, lens="rational_polynomial", distortion=(0.4, 0, 0, 0, 0, 0.7, 0.05, 0))
FISHEYE = Intrinsics(320, 240, 130, 130, 158, 122, "equidistant", (-0.02, 0.01, 0, 0))
CAMERAS = {
    "level": CAMERA,
    "ahead of the axle, tilted, barrel": Camera(BARREL, Mount(0.6, 0.1, 1.1, 0.03, 0.2, 0)),
    "sideways, rational": Camera(RATIONAL, Mount(z=1.1, yaw=math.pi / 2)),
    "backwards, fisheye": Camera(FISHEYE, Mount(x=-0.3, z=1.1, yaw=math.pi)),
}
BESIDE = [Pose(9.4, 1.0, -0.35), Pose(12.3, -1.0, 0.35), Pose(15.8, 0.6, 0.2)]


@cache
def street(camera=CAMERA, features=FeatureSettings(), told=None):
    """A map of 20 m of one street, by day, after a trip through its file."""
    x = np.arange(3, 23, 0.5)
    truth = np.column_stack([x, 0 * x, 0 * x])
    drive = SimulatedDrive(WORLD, "day", 1000 + x / 2, truth, truth, camera)
    source = Source(Path("street"), len(x), drive.frames, repr(camera), camera=told or camera)
    return decode_map(encode_map(teach([source], MapSettings(landmarks=11), features, ONE_THREAD)))


def localizer_of(site, camera=Camera(), features=FeatureSettings()):
    encoder = open_encoder(site.model, features, ONE_THREAD)
    return TrackedLocalizer(site, camera=camera, encoder=encoder)


def assert_measures(localizer, camera, poses=BESIDE, metres=0.1, degrees=1.0):
    """Each pose gets a measured fix from its one view at dusk, with no hint."""
    for pose in poses:
        localizer.reset()
        estimate = localizer.update_image(1.0, WORLD.render(pose, "dusk", camera))
        assert (estimate.state, estimate.measured) == (State.TRACKING, True), pose
        assert estimate.inliers > 20
        assert estimate.pose.distance_to(pose) < metres
        assert abs(math.degrees(pose.step_to(estimate.pose).yaw)) < degrees


@pytest.mark.parametrize("name", CAMERAS)
def test_one_view_gives_the_pose_a_metre_and_20_degrees_off_the_line(name):
    assert_measures(localizer_of(street(CAMERAS[name])), CAMERAS[name])


def test_another_resolution_needs_no_calibration():
    assert_measures(localizer_of(street()), Camera(LENS.resized(640, 480), MOUNT))


@pytest.mark.parametrize("lens", [FISHEYE, Intrinsics.pinhole(640, 360, math.radians(95))])
def test_another_calibrated_camera_repeats_the_route(lens):
    other = Camera(lens, Mount(x=0.4, z=0.9))
    assert_measures(localizer_of(street(), other), other)


def test_a_crop_keeps_the_geometry():
    cropped = FeatureSettings(crop_left=0.2, crop_bottom=0.15)
    assert_measures(localizer_of(street(CAMERA, cropped)), CAMERA, BESIDE[2:])
    assert_measures(localizer_of(street(), CAMERA, cropped), CAMERA, BESIDE[2:])


def test_an_unknown_camera_of_other_proportions_gives_only_a_place():
    localizer, wide = localizer_of(street()), Camera(LENS.cropped((0, 0.1, 0, 0.1)), MOUNT)
    estimate = localizer.update_image(1.0, WORLD.render(Pose(12, 0.3), "day", wide))
    assert (estimate.state, estimate.measured) == (State.TRACKING, False)
    assert "no calibration" in localizer.unmeasured_reason


def test_a_drive_that_cannot_be_measured_still_verifies_and_says_why(caplog):
    site = street(CAMERA, told=Camera())  # and no turn from which to find the field of view
    assert not site.measurable.any()
    assert "field_of_view" in site.unmeasured_reason
    assert site.unmeasured_reason in caplog.text
    estimate = localizer_of(site).update_image(1.0, WORLD.render(Pose(12, 0.3), "dusk"))
    assert (estimate.state, estimate.measured) == (State.TRACKING, False)
    assert estimate.pose.distance_to(Pose(12, 0)) < 1.5


def test_another_street_gives_no_fix():
    localizer = localizer_of(street())
    for k, x in enumerate(np.arange(30.0, 10, -1)):
        image = WORLD.render(Pose(x, 15, math.pi), "day")
        assert localizer.update_image(k / 2, image, Pose(k, 0)).state is State.SEARCHING


def test_the_covariance_is_honest_and_tight_and_the_correction_is_smooth():
    x = np.arange(4, 21, 0.25)
    truth = np.column_stack([x, 0.6 * np.sin(x / 2), np.arctan(0.3 * np.cos(x / 2))])
    odometry = Wheels(scale=0.96, yaw_bias=0.01).measure(truth, Pose(0.0, 0.0))
    localizer = localizer_of(street())
    estimates = [
        localizer.update_image(stamp, WORLD.render(Pose(*true), "dusk"), Pose(*wheels))
        for stamp, true, wheels in zip(x / 2, truth, odometry, strict=True)
    ]
    assert all(estimate.measured for estimate in estimates)
    errors = difference(np.array([estimate.pose for estimate in estimates]), truth)
    covariances = np.array([estimate.covariance for estimate in estimates])
    squares = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    assert np.mean(squares < 7.81) >= 0.9
    deviation = np.median(np.sqrt(covariances[:, 0, 0] + covariances[:, 1, 1]))
    assert deviation < 3 * np.sqrt(np.mean(errors[:, 0] ** 2 + errors[:, 1] ** 2))
    assert np.hypot(*np.diff(errors[:, :2], axis=0).T).max() < 0.05


def test_a_fix_lapses_when_the_robot_moves_and_nothing_confirms_it():
    localizer, random = localizer_of(street()), np.random.default_rng(0)
    for k in range(4):
        localizer.update_image(k / 4, WORLD.render(Pose(6 + k / 2, 0), "day"), Pose(k / 2, 0))
    fog = (random.integers(0, 255, (12, 16), "u1").repeat(20, 0).repeat(20, 1) for _ in range(8))
    later = [localizer.update_image(k / 4, view, Pose(k / 2, 0)) for k, view in enumerate(fog, 4)]
    assert not any(estimate.measured for estimate in later)
    assert [estimate.state for estimate in later[4:]] == [State.LOST] * 4
    assert later[-1].reason


def estimates_along(wheels, true=None):
    """After a fix at (10, 0), the estimates at these poses. `true` is where the camera is."""
    localizer, lead_in = localizer_of(street()), [Pose(9.0, 0), Pose(9.5, 0), Pose(10.0, 0)]
    poses = zip(lead_in + wheels, lead_in + (true or wheels), strict=True)
    return [
        localizer.update_image(k / 2, WORLD.render(seen, "dusk"), odometry)
        for k, (odometry, seen) in enumerate(poses)
    ][len(lead_in) :]


def test_corners_confirm_a_view_that_is_turned_too_far_for_its_patches_to_agree():
    (estimate,) = estimates_along([pose := Pose(11.0, 0.0, 1.125)])
    assert estimate.measured
    assert max(map(abs, pose.step_to(estimate.pose))) < 0.1


@pytest.mark.parametrize("metres", [-3.0, 4.0])
def test_lifted_a_little_way_along_the_street_it_is_measured_there_at_once(metres):
    (estimate,) = estimates_along([Pose(10.25, 0)], [true := Pose(10.25 + metres, 0)])
    assert estimate.measured
    assert estimate.pose.distance_to(true) < 0.1


def spin(turn, x=10.0, y=0.0):
    return [Pose(x, y, yaw) for yaw in np.arange(1, round(turn * 16) + 1) * math.tau / 16]


def test_a_fix_outlasts_a_turn_on_the_spot_through_views_that_were_never_taught():
    estimates = estimates_along(poses := spin(1))
    assert {estimate.state for estimate in estimates} == {State.TRACKING}
    assert not any(estimate.measured for estimate in estimates[4:11])
    assert estimates[-1].measured
    for estimate, pose in zip(estimates, poses, strict=True):
        assert max(map(abs, pose.step_to(estimate.pose))) < 0.1


def test_a_fix_lapses_when_the_robot_drives_off_in_a_direction_that_was_never_taught():
    away = [Pose(10 - metres, 0, math.pi) for metres in np.arange(0.5, 4, 0.5)]
    states = [estimate.state for estimate in estimates_along(spin(0.5) + away)]
    assert states[8] is State.TRACKING
    assert states[-3:] == [State.LOST] * 3


def test_a_look_alike_halfway_through_such_a_turn_does_not_move_the_fix():
    poses = spin(1)
    seen = [*poses[:6], Pose(17, 0), *poses[7:]]
    for estimate, pose in zip(estimates_along(poses, seen), poses, strict=True):
        assert estimate.pose.distance_to(pose) < 0.1


def test_carried_off_in_such_a_turn_it_is_lost_once_it_should_know_the_view():
    true = spin(1)[:6] + spin(1, 25, 15)[6:]
    assert estimates_along(spin(1), true)[-1].state is State.LOST


def test_the_picture_of_the_matches_shows_both_views():
    localizer = localizer_of(street())
    assert localizer.draw_matches() is None
    localizer.update_image(1.0, WORLD.render(BESIDE[2], "dusk"))
    picture = localizer.draw_matches().astype(int)
    green = picture[..., 1] > picture[..., 0] + 100
    assert min(half.sum() for half in np.hsplit(green, 2)) > 500


def test_a_map_without_a_model_takes_no_image():
    localizer = TrackedLocalizer(replace(street(), model=None, keyframes=None))
    with pytest.raises(ModelError, match="ready descriptors"):
        localizer.update_image(1.0, WORLD.render(BESIDE[2]))
