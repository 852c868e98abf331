"""The offset between the camera's clock and odometry's: in bags, in folders and live."""

import cv2
import numpy as np
import pytest

from mapnav_ros.calibration.clock_evidence import estimate_recorded
from mapnav_ros.camera import Camera
from mapnav_ros.errors import InputError
from mapnav_ros.io.detect import open_source
from mapnav_ros.pipeline.clock_check import ClockMonitor, check_clock, synchronized
from mapnav_ros.pipeline.findings import Severity
from mapnav_ros.settings.sources import CameraSettings
from support.commands import write_table
from support.footage import real, stop_and_go, stream, views, write_bag

WHOLE = (0, 0, 0, 0)
STAMPS, POSES = stop_and_go()
MOVING, STRAIGHT = slice(10, -10), slice(10, 28)


def events(part=slice(None), **timing):
    return stream(STAMPS[part], POSES[part], views(POSES[part]), **timing)


def estimated(recording):
    return estimate_recorded(lambda: (frame for _, frame in recording), 0.0, Camera(), WHOLE)[0]


def opened(path, **settings):
    return open_source(path, camera=CameraSettings(**settings), teaching=True)


def assert_posed_right(source):
    """Each frame's image must be the view from its pose."""
    frames, seen = list(source.frames()), np.array(views(POSES), float)
    assert len(frames) > 100
    for frame in frames[::9]:
        truth = POSES[np.abs(seen - frame.read_image()).mean(axis=(1, 2)).argmin()]
        assert frame.pose[:2] == pytest.approx(truth[:2], abs=0.04)


@pytest.mark.parametrize("offset", [5.0, -0.15])
def test_a_bag_is_corrected_and_says_so(tmp_path, caplog, offset):
    bag = write_bag(tmp_path / "bag", events(offset=offset))
    assert_posed_right(synchronized(opened(bag), WHOLE, teaching=True))
    assert f"{abs(offset):.2f} s {'behind' if offset > 0 else 'ahead'}" in caplog.text
    assert f"set clock_offset to {offset:.2f}" in caplog.text


def test_a_folder_is_corrected(tmp_path):
    late = 3  # frames
    for number, image in enumerate(views(POSES[late:])):
        cv2.imwrite(str(tmp_path / f"{number}.png"), image)
    rows = [(f"{n}.png", STAMPS[n], *POSES[n]) for n in range(len(POSES) - late)]
    write_table(tmp_path / "frames.csv", "image,t,x,y,yaw", rows)
    assert_posed_right(synchronized(opened(tmp_path), WHOLE, teaching=True))


def test_the_setting_is_checked_too_unless_that_is_turned_off(tmp_path):
    bag = write_bag(tmp_path / "bag", events(offset=2.0))
    assert check_clock(opened(bag, clock_offset=2.0), WHOLE)[1].severity is Severity.OK
    wrong_way = opened(bag, clock_offset=-2.0)
    assert check_clock(wrong_way, WHOLE)[0].clock_offset == pytest.approx(2.0, abs=0.02)
    trusted = opened(bag, estimate_clock_offset=False)
    assert check_clock(trusted, WHOLE)[0] is trusted


@pytest.mark.parametrize(
    ("offset", "delay"),
    [(0.1, 0), (-5, 0), (-3, 3), (1e6, 0)],
    ids=["tenth", "ahead", "stamped on arrival", "other epoch"],
)
def test_turns_alone_give_the_offset(offset, delay):
    estimate = estimated(events(MOVING, offset=offset, delay=delay))
    assert estimate.needed
    assert estimate.offset == pytest.approx(offset, abs=0.03)


@pytest.mark.parametrize("offset", [0.3, -1.5])
def test_a_start_and_a_stop_alone_give_the_offset(offset):
    poses = POSES[np.r_[:28, [28] * 15]]
    estimate = estimated(stream(STAMPS[:43], poses, views(poses), offset))
    assert estimate.needed
    assert estimate.offset == pytest.approx(offset, abs=0.06)


@pytest.mark.parametrize("delay", [0, 4, -4])
def test_late_delivery_is_no_offset(delay):
    estimate = estimated(events(delay=delay))
    assert not (estimate.needed or estimate.ambiguous)
    assert abs(estimate.offset) < 3 * estimate.deviation < 0.1


def test_an_offset_that_no_motion_settles_is_refused_for_teaching(tmp_path, caplog):
    bag = write_bag(tmp_path / "bag", events(STRAIGHT, offset=1.5))
    with pytest.raises(InputError, match=r"1\.5 s before.*clock_offset to 1\.5.*estimate_clock"):
        synchronized(opened(bag), WHOLE, teaching=True)
    assert synchronized(opened(bag), WHOLE, teaching=False).clock_offset == 0
    assert "1.5 s before" in caplog.text


@pytest.mark.parametrize(
    ("seen", "driven"),
    [
        (np.r_[10:28, [28] * 25], np.r_[10:20, [20] * 33]),
        (np.r_[10:20, [20] * 33], np.r_[10:28, [28] * 25]),
        (np.r_[[10] * 25, 10:28], np.r_[[10] * 15, 10:38]),
    ],
    ids=["carried", "frozen", "wheels slip"],
)
def test_motion_that_only_one_sensor_saw_is_no_offset(seen, driven):
    assert not estimated(stream(STAMPS[:43], POSES[driven], views(POSES[seen]))).needed


@pytest.mark.parametrize(
    "drive", ["kitti/teach", "stereo/beside", "gardens/teach", "gardens/night_uneven"]
)
def test_a_good_real_drive_is_left_alone(routes, drive):
    estimate = estimated(stream(*real(routes / drive, 140)))
    assert not (estimate.needed or estimate.ambiguous)


def test_a_tenth_of_a_second_is_found_in_a_real_drive(routes):
    estimate = estimated(stream(*real(routes / "kitti/teach", 240), offset=-0.1))
    assert estimate.needed
    assert estimate.offset == pytest.approx(-0.1, abs=0.03)


def watched(recording):
    """Return (seconds in, severity, offset then in force) for each of a monitor's findings."""
    monitor, offset, found = ClockMonitor(), 0.0, []
    for time, frame in recording:
        if monitor.hear(frame) and (finding := monitor.examine(frame, offset, Camera(), WHOLE)):
            if finding.severity is Severity.WARNING:
                offset = finding.figures["clock_offset"]
            found.append((time - STAMPS[0], finding.severity, offset))
    return found


@pytest.mark.parametrize("offset", [1.8, -1.8])
def test_live_an_offset_is_in_doubt_at_rest_and_corrected_at_the_start(offset):
    stamps, poses = stop_and_go(rest=20)
    found = watched(stream(stamps[:50], poses[:50], views(poses[:50]), offset))
    assert Severity.FAILURE in [severity for time, severity, _ in found if time < 4]
    assert next(time for time, _, in_force in found if in_force) < 6.5
    assert found[-1][2] == pytest.approx(offset, abs=0.12)


def test_live_late_delivery_is_cleared():
    found = watched(events(delay=2.0))
    assert not any(in_force for _, _, in_force in found)
    assert found[-1][1] is Severity.OK


def test_live_a_clock_that_is_set_is_followed():
    later = stream(STAMPS + 30, POSES, views(POSES), offset=-20.0)
    assert watched(events(slice(40)) + later)[-1][2] == pytest.approx(-20, abs=0.1)
