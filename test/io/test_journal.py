"""Nothing lost: torn tails, damage, a full disk, two writers, and a kill."""

import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError, InputError
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.journal.records import Notes
from mapnav_ros.io.journal.writer import Journal, JournalError
from mapnav_ros.io.sync.synchronizer import PairedFrame
from mapnav_ros.io.tf.convention import Setup
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.pose import Pose
from mapnav_ros.settings.sources import CameraSettings
from support.recordings import SECOND, START, frames_of, mutations, numbers_of
from support.rigs import BENDS, OPTICAL, Publisher, assert_same_track, rigid, visual

VERSION_1 = Path(__file__).parent / "data" / "version1.journal"


def append(journal, *numbers, jumped=False):
    for number in numbers:
        frame = Frame(START + number * SECOND + 1, Pose(number, 5e6, 0.25), jumped=jumped)
        journal.append(frame, np.full((8, 8), number, np.uint8))


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "maps" / "site.journal"
    with Journal(path) as journal:
        append(journal, 0, 1, 2, 3)
    return path


def test_a_version_1_journal_still_opens_and_resumes(tmp_path):
    source = open_source(VERSION_1, teaching=True)
    frames = list(source.frames())
    assert (source.count, source.from_odometry, source.frame_id) == (3, True, "odom")
    assert [(f.nanoseconds - START, f.pose, f.jumped) for f in frames] == [
        (n * SECOND + 1, (n, 5e6, 0.25), n == 2) for n in range(3)
    ]
    assert numbers_of(frames) == [0, 1, 2]
    with Journal(shutil.copy(VERSION_1, tmp_path)) as journal:
        append(journal, 3)
    assert numbers_of(frames_of(journal.path)) == [0, 1, 2, 3]


def test_a_version_1_journal_is_mapped_again_with_a_camera(tmp_path):
    assert open_source(VERSION_1).camera == Camera()
    file = tmp_path / "front.yaml"
    file.write_text("{width: 8, height: 8, k: [9, 0, 4, 0, 9, 3, 0, 0, 1], d: []}")
    settings = CameraSettings(camera=str(file), mount="1 0 2 0 0 0")
    expected = Camera(Intrinsics(8, 8, 9, 9, 4, 3), Mount(1, 0, 2))
    assert open_source(VERSION_1, camera=settings).camera == expected


def test_a_version_2_journal_opens_with_its_camera_and_heights():
    source = open_source(VERSION_1.with_name("version2.journal"), teaching=True)
    assert source.camera.intrinsics == Intrinsics(8, 8, 9, 9, 4, 3, "equidistant", (0.1, 0, 0, 0))
    assert source.camera.mount == pytest.approx((0.5, 0, 1, 0, 0.25, 0))
    frames = list(source.frames())
    assert_same_track([frame.pose for frame in frames], np.array([(n, 2, 0.25) for n in range(3)]))
    assert [frame.height for frame in frames] == pytest.approx([0, 0.125, 0.25])
    assert (numbers_of(frames), [frame.jumped for frame in frames]) == ([0, 1, 2], [0, 0, 1])


def record_raw(path, robot, poses):
    """As a mapper that took the poses for ROS's, and learnt of the lens late."""
    with Journal(path) as journal:
        for number, matrix in enumerate(robot.matrices(poses)):
            lens = Intrinsics(8, 8, 9, 9, 4, 3) if number else None
            journal.notes = Notes(Setup(robot.frame, robot.child), lens)
            raw = Transform.from_matrix(matrix)
            frame = PairedFrame(START + number * SECOND, Pose(raw.x, raw.y), raw=raw)
            journal.append(frame, np.zeros((8, 8), np.uint8))
    return path


def test_the_poses_are_read_again_in_hindsight(tmp_path):
    path = record_raw(tmp_path / "a", visual(OPTICAL, child="base_link"), BENDS)
    assert_same_track([frame.pose for frame in frames_of(path)], BENDS)
    assert open_source(path).camera.intrinsics.fx == 9
    path = record_raw(tmp_path / "b", Publisher(child="", oriented=False), BENDS)
    assert_same_track([frame.pose for frame in frames_of(path)], BENDS, radians=0.2)
    path = record_raw(
        tmp_path / "c", Publisher(child="imu", sensor=rigid(rpy=(0, 0, np.pi))), BENDS
    )
    with pytest.raises(InputError, match="odom_axes"):
        frames_of(path)
    assert_same_track([frame.pose for frame in frames_of(path, odom_axes="bru")], BENDS)


def test_a_clock_offset_pairs_the_frames_anew(path):
    frames = list(open_source(path, teaching=True).retimed(1.25).frames())
    assert (numbers_of(frames), [frame.pose.x for frame in frames]) == ([0, 1], [1.25, 2.25])


def test_the_limit_warns_then_stops_and_deletes_nothing(path):
    with Journal(path) as journal:
        journal.limit, warnings = 3 * journal.size, []
        with pytest.raises(JournalError, match=r"journal_limit.*frames are kept"):
            for number in range(4, 20):
                warnings.append(journal.warning())
                append(journal, number)
        assert not warnings[0]
        assert "raise journal_limit" in warnings[-2]
        assert 0.9 * journal.limit < path.stat().st_size <= journal.limit
        kept, journal.limit = journal.count, 0
        append(journal, kept)
    assert numbers_of(frames_of(path)) == list(range(kept + 1))


def test_room_is_left_on_the_disk(path, monkeypatch):
    more_than_free = 2 * shutil.disk_usage(path).total
    with Journal(path) as journal:
        monkeypatch.setattr("mapnav_ros.io.journal.writer.WARNING_ROOM", more_than_free)
        assert "make room" in journal.warning()
        append(journal, 4)
        monkeypatch.setattr("mapnav_ros.io.journal.writer.RESERVE", more_than_free)
        with pytest.raises(JournalError, match=r"GB free.*5 frames are kept"):
            append(journal, 5)


def test_colour_and_the_kind_of_pose_are_kept(tmp_path):
    picture = np.full((16, 16, 3), [200, 100, 20], np.uint8)
    with Journal(tmp_path / "j", from_odometry=False, frame_id="map") as journal:
        journal.append(Frame(0, Pose(1, 2)), picture)
    source = open_source(tmp_path / "j")
    assert (source.from_odometry, source.frame_id) == (False, "map")
    assert np.abs(next(source.frames()).read_image() - picture.astype(int)).max() <= 2


def test_a_source_is_a_snapshot_of_a_journal_being_written(path):
    with Journal(path) as journal:
        earlier = open_source(path)
        append(journal, 4)
        later = open_source(path)
    assert numbers_of(earlier.frames()) == [0, 1, 2, 3]
    assert numbers_of(later.frames()) == [0, 1, 2, 3, 4]
    assert earlier.fingerprint != later.fingerprint == open_source(path).fingerprint


def test_a_journal_torn_at_any_byte_keeps_its_whole_frames(path):
    data = path.read_bytes()
    ends = [at for at in range(13, len(data)) if data.startswith(b"\xffFRM", at)] + [len(data)]
    for size in [*range(20), *range(20, len(data), 37), *ends, *(end - 1 for end in ends)]:
        path.write_bytes(data[:size])
        whole = sum(end <= size for end in ends)
        with Journal(path) as journal:
            assert journal.count == whole
            append(journal, 9)
        assert numbers_of(frames_of(path)) == [*range(whole), 9]


def test_zeros_left_by_a_power_cut_are_cleared(path):
    path.write_bytes(path.read_bytes() + bytes(200_000))
    with Journal(path) as journal:
        append(journal, 4)
    assert numbers_of(frames_of(path)) == [0, 1, 2, 3, 4]
    assert path.stat().st_size < 5000


def test_damage_in_the_middle_costs_one_frame_even_after_resuming(path, caplog):
    data = bytearray(path.read_bytes())
    data[data.index(b"\xffFRM", 20) + 9] ^= 1
    path.write_bytes(data)
    with Journal(path) as journal:
        append(journal, 4)
    assert numbers_of(frames_of(path)) == [0, 2, 3, 4]
    assert "damaged" in caplog.text


@pytest.mark.parametrize(
    ("seconds", "x", "jumped"),
    [(5, 5.0, False), (0, 0.0, True), (5, 0.0, True), (5, 80.0, True), (86_400, 4.0, True)],
    ids=["quick restart", "bag played again", "reset", "carried", "next day"],
)
def test_a_resumed_drive_is_joined_only_if_it_continues(tmp_path, seconds, x, jumped):
    for run in ([(n, float(n)) for n in range(4)], [(seconds, x), (seconds + 1, x + 1)]):
        with Journal(tmp_path / "j") as journal:
            for t, along in run:
                journal.append(
                    Frame(START + t * SECOND, Pose(along, 0)), np.zeros((8, 8), np.uint8)
                )
    assert [frame.jumped for frame in frames_of(tmp_path / "j")] == [False] * 4 + [jumped, False]


def test_a_second_writer_is_refused_until_the_first_closes(path):
    with Journal(path), pytest.raises(JournalError, match="another mapper"):
        Journal(path)
    with Journal(path) as journal:
        assert journal.count == 4
    with pytest.raises(JournalError, match="closed"):
        append(journal, 4)


def test_a_full_disk_loses_only_the_frame_that_did_not_fit(path):
    size, limits = path.stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    with Journal(path) as journal:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size + 150, limits[1]))
        try:
            with pytest.raises(JournalError, match="4 frames are kept"):
                append(journal, 4, jumped=True)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert path.stat().st_size == size
        append(journal, 5)
    assert numbers_of(frames_of(path)) == [0, 1, 2, 3, 5]
    assert frames_of(path)[-1].jumped


def test_a_killed_writer_loses_no_frame_that_it_acknowledged(path):
    script = (
        "import itertools, sys, numpy\n"
        "from mapnav_ros.io.journal.writer import Frame, Journal, Pose\n"
        "journal, picture = Journal(sys.argv[1]), numpy.eye(200, dtype='u1')\n"
        "for n in itertools.count():\n"
        "    journal.append(Frame(n, Pose(n, 0)), picture)\n"
        "    print(journal.count, flush=True)\n"
    )
    with subprocess.Popen([sys.executable, "-c", script, path], stdout=subprocess.PIPE) as writer:
        lines = [writer.stdout.readline() for _ in range(30)]
        writer.kill()
        acknowledged = int([*lines, *writer.stdout][-1])
    with Journal(path) as journal:
        assert journal.count >= acknowledged >= 34
    assert None not in numbers_of(frames_of(path))


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"my notes, which matter", "not a mapnav journal"), (b"\x89MAPJNL\n\3\0\0\0more", "upgrade")],
)
def test_another_file_is_refused_and_left_alone(path, content, words):
    path.write_bytes(content)
    with pytest.raises(JournalError, match=words):
        Journal(path)
    assert path.read_bytes() == content


def test_an_empty_journal_and_a_bad_path_are_explained(tmp_path):
    Journal(tmp_path / "j").close()
    with pytest.raises(JournalError, match="no frames"):
        open_source(tmp_path / "j")
    with pytest.raises(JournalError, match="cannot write"):
        Journal(tmp_path / "j" / "inside")


def test_a_mutated_journal_never_gives_a_wrong_frame(path):
    recovered = 0
    for data in mutations(path.read_bytes(), 400):
        path.write_bytes(data)
        try:
            frames = frames_of(path)
        except InputError:
            continue
        for frame in frames:
            assert frame.nanoseconds == START + int(frame.pose.x) * SECOND + 1
            try:
                assert frame.read_image()[0, 0] == frame.pose.x
                recovered += 1
            except FrameError:
                pass
    assert recovered > 600
