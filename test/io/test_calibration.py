"""The calibration, from a file, from CameraInfo and from the settings."""

import math

import cv2
import numpy as np
import pytest

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.drive import Frame
from mapnav_ros.errors import InputError, SettingError
from mapnav_ros.io.bags.writer import write_bag
from mapnav_ros.io.calibration import intrinsics_of, read_calibration
from mapnav_ros.io.detect import open_source
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import CameraSettings
from support.recordings import START, drive_messages, mutations, numbered, record, save_pictures
from support.rigs import camera_info

K, D = [[500, 0, 321], [0, 510, 238], [0, 0, 1]], (-0.2, 0.05, 0.001, 0.0, 0.0)
P = [[450, 0, 330, 0], [0, 460, 240, 0], [0, 0, 1, 0]]
RAW = Intrinsics(640, 480, 500, 510, 321, 238, "plumb_bob", D)
RECTIFIED = Intrinsics(640, 480, 450, 460, 330, 240)
FILE = """image_width: 640
image_height: 480
camera_name: front
camera_matrix:
  rows: 3
  cols: 3
  data: [500., 0., 321., 0., 510., 238., 0., 0., 1.]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.2, 5e-2, 0.001, 0, 0]
projection_matrix:
  rows: 3
  cols: 4
  data: [450, 0, 330, 0, 0, 460, 240, 0, 0, 0, 1, 0]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "camera.yaml").write_text(FILE)
    return tmp_path / "camera.yaml"


def bag_with(tmp_path, info, image_topic="/image", info_topic="/camera_info", kind="sqlite3"):
    drive = [(image_topic if t == "/image" else t, *rest) for t, *rest in drive_messages(2)]
    return record(tmp_path / "bag", [(info_topic, START, info), *drive], kind)


def test_a_folders_file_is_found_and_the_settings_win(tmp_path, file):
    save_pictures(tmp_path, ["0.png"])
    assert open_source(tmp_path).camera == Camera(RAW)
    (tmp_path / "frames.csv").write_text("t,image\n0,0.png\n")
    assert open_source(tmp_path).camera == Camera(RAW)
    assert (
        "640x480, 70.0 degrees wide, plumb_bob" in open_source(tmp_path).assumptions["calibration"]
    )
    other = file.rename(tmp_path / "other.yaml")
    file.write_text("broken: [")
    assert open_source(tmp_path, camera=CameraSettings(camera=str(other))).camera == Camera(RAW)
    by_angle = open_source(tmp_path, camera=CameraSettings(field_of_view=90)).camera
    assert by_angle == Camera(field_of_view=math.pi / 2)


def test_opencvs_file_and_an_echoed_message_are_read_too(file):
    storage = cv2.FileStorage(str(file), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.write("camera_matrix", np.array(K, float))
    storage.write("distortion_coefficients", np.array(D))
    storage.release()
    assert read_calibration(file) == RAW
    file.write_text(f"width: 640\nheight: 480\nD: {list(D)}\nK: {K}\n---\nwidth: 1\n", "utf-16")
    assert read_calibration(file) == RAW


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("image_width: 640", "", "no `image_width`"),
        ("640", "640.5", "whole number"),
        ("640", "-640", "above zero"),
        ("510., ", "", "8 numbers, not 9"),
        ("510.", "5l0", "'5l0' that is not a number"),
        ("510.", ".nan", "not a number"),
        ("-0.2, 5e-2", "-0,2, 0,05", "7 numbers, not 5"),
        (
            "[500., 0., 321., 0., 510., 238., 0., 0.",
            "[500, 0, 0, 0, 510, 0, 321, 238",
            "not .fx 0 cx",
        ),
        ("500.", "0.78", "not in pixels"),
        ("plumb_bob", "omni", "'omni' is not one of"),
        ("camera_name: front", "camera_name: [", "not valid YAML"),
        (FILE, "", "no `image_width`"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_file_is_refused_by_name(file, old, new, words):
    file.write_text(FILE.replace(old, new))
    with pytest.raises(InputError, match=rf"camera\.yaml.*{words}"):
        read_calibration(file)


def test_mutated_files_are_read_or_refused(file):
    opened = 0
    for data in mutations(FILE.encode(), 150):
        file.write_bytes(data)
        try:
            opened += read_calibration(file) == RAW
        except InputError as error:
            assert "camera.yaml" in str(error)
    assert opened


@pytest.mark.parametrize(
    ("image_topic", "info_topic", "lens"),
    [
        ("/image", "/camera_info", RAW),
        ("/front/image_raw/compressed", "/front/camera_info", RAW),
        ("/front/image_rect_color", "/front/camera_info", RECTIFIED),
        ("/direct/image_raw", "/direct/camera_info", RAW),
        ("/front/image_raw", "/rear/camera_info", None),
    ],
)
def test_a_bag_gives_the_calibration_beside_its_images(
    tmp_path, file, image_topic, info_topic, lens
):
    bag = bag_with(tmp_path, camera_info(K, D, P), image_topic, info_topic)
    assert open_source(bag).camera.intrinsics == lens
    assert open_source(bag, camera=CameraSettings(camera=str(file))).camera.intrinsics == (
        lens or RAW
    )


def test_an_all_zero_message_is_uncalibrated_and_a_bad_one_is_named(tmp_path, caplog):
    zero = camera_info(np.zeros(9), model="", size=(0, 0))
    assert open_source(bag_with(tmp_path / "a", zero)).camera == Camera()
    assert not caplog.text
    assert open_source(bag_with(tmp_path, camera_info(K, [0.9], model="mei"))).camera == Camera()
    assert "/camera_info is not used: the distortion model 'mei'" in caplog.text


def test_binning_and_a_region_of_interest_keep_every_ray():
    lens = intrinsics_of(camera_info(K, D, binning=2, roi=(100, 60, 401, 300)), rectified=False)
    assert (lens.width, lens.height) == (200, 150)
    pixels = np.array([[0.0, 0.0], [199.0, 149.0]])
    assert lens.rays(pixels) == pytest.approx(RAW.rays(2 * pixels + 0.5 + (100, 60)))


def test_a_written_bag_keeps_the_camera_and_the_heights(tmp_path):
    lens = Intrinsics(16, 16, 9, 9, 7, 8, "equidistant", (0.1, 0.01, 0.0, 0.0))
    camera = Camera(lens, Mount(0.2, 0.0, 0.5, 0.0, 0.1, -1.5))
    frames = [Frame(START + n, Pose(n, 0), lambda: numbered(0), height=n / 4) for n in range(2)]
    write_bag(tmp_path / "bag", frames, camera=camera)
    source = open_source(tmp_path / "bag")
    assert source.camera == camera
    assert [frame.height for frame in source.frames()] == [0, 0.25]


@pytest.mark.parametrize("mount", ["1 2 3", "0 0 1 0 15 0", "0 0 nan 0 0 0", "0,2 0 1 0 0 0", "up"])
def test_a_bad_mount_is_refused(mount):
    with pytest.raises(SettingError, match="metres and radians"):
        CameraSettings(mount=mount)
