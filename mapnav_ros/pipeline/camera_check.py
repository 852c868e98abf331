"""A teach drive's calibration and mount, held against what its images show."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mapnav_ros.calibration.hand_eye import Doubt, HandEye, calibrate, uncropped
from mapnav_ros.camera import Camera, Mount
from mapnav_ros.drive import Drive
from mapnav_ros.io.tf.axes import BODY, in_words, mirrored
from mapnav_ros.pipeline.findings import Finding, Severity

SIGNIFICANT = 3.0  # standard deviations
MOUNT_TOLERANCE = math.radians(5)  # less is ordinary workmanship, alike in teach and repeat
WRONG_MOUNT = math.radians(12)  # with more, no depth would be right
CALIBRATE = "publish camera_info, or set camera or field_of_view"


def check_camera(
    drive: Drive, crop: Sequence[float], odom_axes: str = BODY
) -> tuple[Drive, list[Finding]]:
    """Return the drive with the camera that mapping should use, and what was found."""
    seen = calibrate(drive, crop)
    drive, lens = _check_lens(drive, seen, crop)
    turns = _check_turns(drive, seen, odom_axes)
    if turns.severity is Severity.FAILURE:
        return drive, [lens, turns]
    drive, mount = _check_mount(drive, seen)
    return drive, [lens, turns, mount]


def _check_lens(drive: Drive, seen: HandEye, crop: Sequence[float]) -> tuple[Drive, Finding]:
    given = drive.camera.intrinsics
    degrees = given and math.degrees(uncropped(given, crop).field_of_view)
    estimate, error = seen.field_of_view(crop) if seen.lens else (None, None)
    figures = {"given": degrees, "estimated": estimate, "deviation": error}

    def finding(severity: Severity, text: str, cure: str = "") -> Finding:
        return Finding("field of view", severity, text, cure, figures)

    if seen.doubt is not None:
        if given is not None:
            text = f"{degrees:.1f} degrees as calibrated; not checked, since {seen.doubt.value}"
            return drive, finding(Severity.UNKNOWN, text)
        text = f"the camera has no calibration, and none can be estimated: {seen.doubt.value}"
        lacking = finding(Severity.UNKNOWN, text, CALIBRATE)
        return _unmeasured(drive, drive.unmeasured_reason or str(lacking)), lacking
    assert seen.lens is not None
    shown = f"the turns give a field of view of {estimate:.1f} +- {error:.1f} degrees"
    if given is None:
        lacks = drive.unmeasured_reason or "the camera has no calibration"
        drive = replace(drive, camera=Camera(seen.lens, drive.camera.mount), unmeasured_reason="")
        cure = "" if lacks.count(";") else f"for more exact poses, {CALIBRATE}"
        return drive, finding(Severity.WARNING, f"{shown}, which is used because {lacks}", cure)
    if abs(math.log(seen.lens.fx / given.fx)) > SIGNIFICANT * seen.focal_error:
        cure = "calibrate the camera again, or check that odometry counts a full turn as 360"
        text = f"{shown}, but the calibration, which is used, says {degrees:.1f}"
        return drive, finding(Severity.WARNING, text, cure)
    return drive, finding(Severity.OK, f"{degrees:.1f} degrees as calibrated; {shown}")


def _check_turns(drive: Drive, seen: HandEye, odom_axes: str) -> Finding:
    if seen.up is None:
        assert seen.doubt is not None
        cure = "record a few turns of a quarter circle" if seen.doubt is Doubt.FEW_TURNS else ""
        return Finding("turns", Severity.UNKNOWN, seen.doubt.value, cure)
    mount = drive.camera.mount or Mount()
    if seen.up @ mount.rotation[2] > -0.5:
        return Finding("turns", Severity.OK, "the images turn as the poses do")
    # No motion tells a camera that is upside down from a world that is mirrored.
    axes = mirrored(odom_axes)
    flipped = seen.mount or mount._replace(roll=math.remainder(mount.roll + math.pi, math.tau))
    return Finding(
        "turns",
        Severity.FAILURE,
        "the images turn left when the poses turn right, so the camera is upside down or the "
        "odometry's yaw has the wrong sign",
        f"for the camera, set {_setting(flipped)}; for odometry with {in_words(axes)}, "
        f"set odom_axes to {axes}; and no driver may mirror the images",
    )


def _check_mount(drive: Drive, seen: HandEye) -> tuple[Drive, Finding]:
    given = drive.camera.mount
    if seen.doubt is Doubt.UNRELATED and drive.camera.intrinsics:
        text = f"no pose can be measured, since {seen.doubt.value}"
        cure = "check the odometry's heading and clock_offset, and fix the camera to the base"
        finding = Finding("mount", Severity.WARNING, text, cure)
        return _unmeasured(drive, str(finding)), finding
    if seen.mount is None or drive.camera.intrinsics is None:
        needs = "straight driving past near things" if drive.camera.intrinsics else "the lens"
        return drive, Finding("mount", Severity.UNKNOWN, f"not checked, which needs {needs}")

    cosine = (np.trace(seen.mount.rotation.T @ (given or Mount()).rotation) - 1) / 2
    off = math.acos(np.clip(cosine, -1, 1)) - SIGNIFICANT * seen.mount_error
    text, setting = f"by its motion, the camera {_attitude(seen.mount)}", _setting(seen.mount)
    if off < MOUNT_TOLERANCE:
        severity, cure = Severity.OK, ""
    elif given is None:
        severity, text = Severity.WARNING, f"{text}, and is mapped so"
        cure = f"to say so yourself, publish its mount in TF or set {setting}"
        drive = replace(drive, camera=replace(drive.camera, mount=seen.mount))
    else:  # Correcting the map would not do: the repeat will be given the same wrong mount.
        severity, text = Severity.WARNING, f"{text}, but its mount says that it {_attitude(given)}"
        cure = f"correct TF, or set {setting}"
        if off > WRONG_MOUNT:
            text += ", so no pose can be measured"
            drive = _unmeasured(drive, f"{text}; {cure}")
    return drive, Finding("mount", severity, text, cure, {"estimated": seen.mount._asdict()})


def _unmeasured(drive: Drive, reason: str) -> Drive:
    return replace(drive, camera=Camera(None, drive.camera.mount), unmeasured_reason=reason)


def _attitude(mount: Mount) -> str:
    """Say, for example, 'looks ahead and 10 degrees down'."""
    roll, pitch, yaw = (round(math.degrees(math.remainder(a, math.tau))) for a in mount[3:])
    aside = f"{abs(yaw)} degrees {'left' if yaw > 0 else 'right'}"
    parts = ["looks " + ("ahead" if abs(yaw) < 2 else "back" if abs(yaw) > 178 else aside)]
    parts += [f"{abs(pitch)} degrees {'down' if pitch > 0 else 'up'}"] * (abs(pitch) > 1)
    parts += [f"is rolled by {roll} degrees"] * (abs(roll) > 1)
    return " and ".join(parts)


def _setting(mount: Mount) -> str:
    return "mount to '" + " ".join(f"{round(number, 2) + 0:g}" for number in mount) + "'"
