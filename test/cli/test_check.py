"""`mapnav check`, and mapping from the cameras that it is meant to catch."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

from mapnav_ros.io.bags.topics import IMAGE_TYPES, Topic, lacking
from support.commands import attempt, info
from support.footage import stop_and_go, stream, views, write_bag
from support.recordings import compressed_image, raw_image

STAMPS, POSES = stop_and_go()
CHEAP = ("--model", "lite0", "--input-width", 96, "--input-height", 64, "--threads", 1)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bag(folder, part=slice(None), change=lambda image: image, pack=None, **timing):
    images = [change(image) for image in views(POSES[part])]
    return write_bag(folder / "bag", stream(STAMPS[part], POSES[part], images, **timing), pack)


def checked(*words):
    result = attempt("check", *words, "--json")
    report = json.loads(result.out)
    assert result.code == (0 if report["ready"] else 1)
    return report, {finding["subject"]: finding for finding in report["findings"]}


def test_a_good_robot_is_ready(tmp_path):
    result = attempt("check", bag(tmp_path), "--field-of-view", 80, "--crop-bottom", 0.1)
    assert (result.code, result.err) == (0, "")
    assert result.out.endswith("Ready to teach.\n")
    for said in ("/image", "/odom", "5 Hz", "20 Hz", "x forward", "clocks agree", "looks ahead"):
        assert said in result.out
    sample = cv2.imread("bag.check.jpg", 0)
    assert sample.shape == (120, 160)
    assert sample[110:].mean() < sample[96:106].mean() / 2


def test_each_fault_comes_with_its_cure(tmp_path):
    path = bag(tmp_path, change=lambda image: cv2.blur(image, (9, 1)) // 5, offset=0.6)
    report, found = checked(path, "--field-of-view", 55, "-o", "frame.png")
    assert (report["ready"], report["sample"]) == (True, "frame.png")
    for subject in ("clock", "blur", "exposure", "field of view"):
        assert (found[subject]["severity"], bool(found[subject]["cure"])) == ("warning", True)
    assert found["clock"]["figures"]["clock_offset"] == pytest.approx(0.6, abs=0.06)


def test_without_a_calibration_or_a_turn_it_maps_but_cannot_drive(tmp_path):
    report, found = checked(bag(tmp_path, slice(28)))
    assert (report["ready"], report["measurable"]) == (True, False)
    assert "field_of_view" in found["pose"]["cure"]


def test_with_a_wrong_mount_it_is_not_ready(tmp_path):
    report, found = checked(
        bag(tmp_path, slice(28)), "--field-of-view", 80, "--mount", "0 0 1 0 0 3"
    )
    assert not report["ready"]
    assert "set mount to '0 0 1 " in found["mount"]["cure"]


def test_a_bag_with_only_a_video_topic_says_how_to_republish():
    topics = {
        "/image/ffmpeg": Topic("/image/ffmpeg", "ffmpeg_image_transport_msgs/msg/FFMPEGPacket", 9)
    }
    assert "republish" in str(lacking(Path("bag"), topics, "camera images", IMAGE_TYPES))


def test_video_is_named_by_check_and_by_map(tmp_path):
    path = bag(
        tmp_path, slice(28), pack=lambda stamp, _: compressed_image(bytes(99), "h264", stamp)
    )
    report, found = checked(path)
    assert (report["ready"], report["sample"]) == (False, None)
    assert "H.264" in found["frames"]["text"]
    assert "H.264" in attempt("map", path, "-o", "site.mapnav", *CHEAP).err


def test_bags_that_lack_a_sensor_are_reported(samples):
    report, found = checked(samples / "aruco_images.bag")
    assert (found["odometry"]["severity"], found["frames"]["severity"]) == ("failure", "ok")
    assert cv2.imread(report["sample"]) is not None
    report, found = checked(samples / "nav2_turtlebot.mcap")
    assert list(found) == ["source"]


def test_a_thermal_camera_on_another_clock_is_mapped_and_followed(tmp_path):
    def thermal(stamp, image):
        counts = (29000 + image / 255 * 300).astype("<u2")
        return raw_image(counts.tobytes(), 160, 120, "mono16", 320, nanoseconds=stamp)

    path = bag(tmp_path, pack=thermal, offset=5.0)
    said = attempt("map", path, "-o", "site.mapnav", "--method", "uniform", *CHEAP).err
    assert "5.00 s behind" in said
    assert "the turns give a field of view" in said
    landmarks = info("site.mapnav")["landmarks"]
    assert np.ptp([mark["t"] for mark in landmarks]) > 20
    for mark in landmarks:
        truth = [np.interp(mark["t"], STAMPS, column) for column in POSES.T[:2]]
        assert (mark["x"], mark["y"]) == pytest.approx(truth, abs=0.05)
        assert np.abs(STAMPS - mark["t"]).min() < 0.02
    assert "5.00 s behind" in attempt("localize", "site.mapnav", path, "-o", "poses.csv").err
