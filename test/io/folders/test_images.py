"""Bare folders of images, TUM and KITTI pose files, and videos."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mapnav_ros.errors import InputError
from mapnav_ros.io.detect import open_source
from support.recordings import frames_of, mutations, numbers_of, save_pictures

COUNT = 12
NAMES = [f"frame{number}.png" for number in range(COUNT)]
TIMES = 100 + np.arange(COUNT) / 2
OPTICAL = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])  # a camera's axes, seen from the robot


def track(turn):
    yaw = np.linspace(0, turn, COUNT)
    return np.column_stack([np.cumsum(np.cos(yaw)), np.cumsum(np.sin(yaw)), yaw])


def in_space(poses, axes):
    positions = np.column_stack([poses[:, :2], np.zeros(len(poses))])
    rotations = Rotation.from_rotvec(poses[:, 2:] * [0, 0, 1]).as_matrix()
    if axes != "robot":
        rotations = rotations @ OPTICAL
    return (
        (positions @ OPTICAL, OPTICAL.T @ rotations) if axes == "camera" else (positions, rotations)
    )


def lines(*columns):
    return "".join(
        " ".join(f"{value:.9f}" for value in row) + "\n" for row in np.column_stack(columns)
    )


def tum(poses, axes="robot", times=TIMES):
    positions, rotations = in_space(poses, axes)
    return lines(times, positions, Rotation.from_matrix(rotations).as_quat())


def kitti(poses, axes="camera"):
    positions, rotations = in_space(poses, axes)
    return lines(np.dstack([rotations, positions]).reshape(-1, 12))


def poses_of(folder, **options):
    return np.array([frame.pose for frame in frames_of(folder, **options)])


@pytest.fixture
def folder(tmp_path):
    return save_pictures(tmp_path, NAMES)


def test_a_bare_folder_is_read_in_natural_order(folder):
    (folder / "._frame0.png").write_bytes(b"left by macOS")
    frames = frames_of(folder, teaching=False, frame_rate=4.0)
    assert numbers_of(frames) == list(range(COUNT))
    assert [(frame.stamp, frame.pose) for frame in frames] == [(n / 4, None) for n in range(COUNT)]
    with pytest.raises(InputError, match="no poses"):
        frames_of(folder)


@pytest.mark.parametrize(
    ("names", "stamps"),
    [
        (["9.75", "10.25", "10.5"], [9.75, 10.25, 10.5]),
        (["1403636579500000000", "1403636580000000000"], [1403636579.5, 1403636580.0]),
    ],
)
def test_names_that_are_stamps_are_used(tmp_path, names, stamps):
    frames = frames_of(save_pictures(tmp_path, [f"{name}.png" for name in names]), teaching=False)
    assert [frame.stamp for frame in frames] == stamps
    assert numbers_of(frames) == list(range(len(names)))


@pytest.mark.parametrize("turn", [0.0, 0.2, 3.0, -3.0])
@pytest.mark.parametrize("axes", ["robot", "camera", "camera in a level world"])
@pytest.mark.parametrize("form", [tum, kitti])
def test_pose_files_in_any_usual_axes_give_the_track(folder, form, axes, turn):
    (folder / "poses.txt").write_text(form(track(turn), axes))
    assert poses_of(folder) == pytest.approx(track(turn), abs=1e-6)


@pytest.mark.parametrize(
    "save",
    [
        lambda text: ("# ground truth\n# t x y z qx qy qz qw\n" + text).encode("utf-8-sig"),
        lambda text: ("t x y z qx qy qz qw\n" + text).replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: text.replace(" ", ",").encode(),
        lambda text: text.replace(" ", "\t").replace(".", ",").encode(),
        lambda text: text.replace(" ", ";").replace(".", ",").encode(),
    ],
)
def test_untidy_pose_files_give_the_same_track(folder, save):
    (folder / "poses.txt").write_bytes(save(tum(track(3.0))))
    assert poses_of(folder) == pytest.approx(track(3.0), abs=1e-6)
    assert [frame.stamp for frame in frames_of(folder)] == list(TIMES)


@pytest.mark.parametrize(
    ("heading", "order"),
    [
        ("# timestamp tx ty tz qw qx qy qz", [0, 1, 2, 3, 7, 4, 5, 6]),
        ("x [m],y [m],z [m],q_w,q_x,q_y,q_z,Time (s),speed", [1, 2, 3, 7, 4, 5, 6, 0, 1]),
    ],
)
def test_a_heading_gives_the_order_of_a_pose_files_columns(folder, heading, order):
    values = np.loadtxt(tum(track(3.0)).splitlines())
    (folder / "poses.txt").write_text(f"{heading}\n# lap 1\n{lines(values[:, order])}")
    assert poses_of(folder) == pytest.approx(track(3.0), abs=1e-6)
    assert [frame.stamp for frame in frames_of(folder)] == list(TIMES)


@pytest.mark.parametrize("teaching", [True, False])
def test_a_pose_file_is_not_overlooked_for_a_bad_first_line(folder, teaching):
    (folder / "poses.txt").write_text(tum(track(3.0)).partition(" ")[2])
    with pytest.raises(InputError, match=r"poses\.txt, line 1: 7 values"):
        frames_of(folder, teaching)


def test_a_file_of_neither_format_is_named(folder):
    (folder / "poses.txt").write_text(lines(track(3.0)))
    with pytest.raises(InputError, match=r"Neither format fits poses\.txt"):
        frames_of(folder)


def test_the_layout_of_kitti(tmp_path):
    save_pictures(tmp_path, [f"image_{side}/{n:06}.png" for side in (0, 1) for n in range(COUNT)])
    (tmp_path / "00.txt").write_text(kitti(track(1.0)))
    (tmp_path / "times.txt").write_text("".join(f"{time:e}\n" for time in TIMES))
    (tmp_path / "calib.txt").write_text("P0: 7 0 6 0 0 7 1 0 0 0 1 0\n")
    frames = frames_of(tmp_path)
    assert numbers_of(frames) == list(range(COUNT))
    assert [frame.stamp for frame in frames] == list(TIMES)


def test_the_layout_of_tum_is_matched_by_time(tmp_path):
    save_pictures(tmp_path, ["rgb/a.png", "rgb/b.png", "rgb/c.png", "depth/a.png"])
    (tmp_path / "rgb.txt").write_text("# images\n90 rgb/a.png\n100.25 rgb/b.png\n101 rgb/c.png\n")
    (tmp_path / "groundtruth.txt").write_text(tum(track(0.0)))
    assert [frame.pose.x for frame in frames_of(tmp_path)] == [1.5, 3.0]
    assert [frame.pose for frame in frames_of(tmp_path, teaching=False)] == [None] * 3
    (tmp_path / "groundtruth.txt").write_text(tum(track(0.0), times=TIMES + 1000))
    with pytest.raises(InputError, match="never meet"):
        frames_of(tmp_path)


def test_several_pose_files_are_listed(folder):
    (folder / "a.txt").write_text(tum(track(1.0)))
    (folder / "b.txt").write_text(tum(track(2.0)))
    with pytest.raises(InputError, match=r"--pose-file a.txt\n  --pose-file b.txt"):
        frames_of(folder)
    assert poses_of(folder, pose_file="b.txt") == pytest.approx(track(2.0), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (kitti(track(1.0)[:-1]), "11 poses for 12 images"),
        (tum(track(1.0))[:-30], "line 12: 6 values"),
        (tum(track(1.0)).replace("100.5", "1oo.5"), "line 2: .* not a number"),
        (tum(track(1.0), times=TIMES * 1e9), "no time in seconds"),
        (lines(np.full((COUNT, 12), 7.0)), "no valid rotation"),
    ],
    ids=["too few", "cut", "typo", "nanoseconds", "not poses"],
)
def test_a_bad_pose_file_is_refused(folder, text, words):
    (folder / "poses.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        frames_of(folder)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("form", [tum, kitti])
def test_mutated_pose_files_are_read_or_refused(folder, form):
    opened = 0
    for data in mutations(form(track(1.0)).encode(), 200):
        (folder / "poses.txt").write_bytes(data)
        try:
            assert np.isfinite(poses_of(folder)).all()
            opened += 1
        except InputError:
            pass
    assert opened


@pytest.fixture
def video(tmp_path, request):
    path = tmp_path / f"drive.{getattr(request, 'param', 'avi')}"
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter.fourcc(*"MJPG"), 20, (32, 24))
    for number in range(COUNT):
        writer.write(np.full((24, 32, 3), [0, 100, 20 * number], np.uint8))
    writer.release()
    return path


@pytest.mark.parametrize("video", ["avi", "mkv", "mov", "mp4"], indirect=True)
def test_a_video_gives_its_frames_at_its_rate(video):
    assert open_source(video).count == COUNT
    frames = frames_of(video, teaching=False)
    assert [frame.stamp for frame in frames] == pytest.approx(np.arange(COUNT) / 20)
    colours = np.array([frame.read_image()[9, 9] for frame in frames], int)
    assert np.abs(colours - [[20 * number, 100, 0] for number in range(COUNT)]).max() < 8
    assert frames_of(video, teaching=False, frame_rate=2.0)[3].stamp == 1.5


def test_a_truncated_video_gives_what_it_holds(video, caplog):
    data = video.read_bytes()
    video.write_bytes(data[: (data.index(b"movi") + len(data)) // 2])
    assert 4 <= len(frames_of(video, teaching=False)) < COUNT
    assert "cut short" in caplog.text


def test_a_video_cannot_teach_and_a_broken_one_is_refused(video):
    with pytest.raises(InputError, match="no poses"):
        frames_of(video)
    video.write_bytes(video.read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        frames_of(video, teaching=False)
