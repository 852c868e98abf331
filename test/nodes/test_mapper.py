import itertools
import math
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from std_msgs.msg import String, UInt8MultiArray
from visualization_msgs.msg import MarkerArray

from mapnav_ros.io.journal.reader import open_journal
from mapnav_ros.io.map_file import load_map
from mapnav_ros.nodes.common import topics
from mapnav_ros.pose import Pose
from support.ros import (
    CHEAP,
    ERROR,
    SECOND,
    Robot,
    compressed_message,
    frames_of,
    image_message,
    odometry_message,
    teach,
)


@pytest.fixture(scope="module")
def street():
    """Frames 0.88 m apart, eastwards along y = 0 for the first 35."""
    return frames_of(teach(), true_poses=True)


def build(robot):
    answer = robot.trigger(topics.BUILD_MAP)
    assert answer.success, answer.message
    return answer


def refusal(robot):
    answer = robot.trigger(topics.BUILD_MAP)
    assert not answer.success
    return answer.message


def test_a_session_from_failed_builds_to_the_next_session(robot, street, town_map):
    path = robot.folder / "site.mapnav"
    shutil.copy(town_map, path)
    mapper = robot.start("mapper", map_path=path, build_after=0, alpha=3, landmarks=2, **CHEAP)
    assert "no frame has been kept" in refusal(robot)

    robot.teach(street[:25])
    reason = refusal(robot)
    assert "landmarks" in reason
    assert f"25 frames are kept in {path}.journal" in reason
    assert robot.await_status("mapper_node", "the last build failed")["level"] == ERROR
    assert path.read_bytes() == town_map.read_bytes()

    assert robot.set("mapper_node", "landmarks", 12).successful
    assert "from 25 frames" in build(robot).message
    site = load_map(path)
    assert (len(site), site.alpha) == (12, 3.0)
    assert (robot.folder / "site.1.mapnav").read_bytes() == town_map.read_bytes()

    late_map = robot.collect(UInt8MultiArray, topics.MAP, topics.LATCHED)
    late_markers = robot.collect(MarkerArray, topics.MARKERS, topics.LATCHED)
    assert bytes(robot.wait(lambda: late_map, "the map")[0].data) == path.read_bytes()
    spheres, lines = robot.wait(lambda: late_markers, "markers")[0].markers
    assert [[one.x, one.y] for one in spheres.points] == site.positions.tolist()
    ends = np.array([(one.x, one.y) for one in lines.points]).reshape(-1, 2, 2)
    drawn = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum()
    assert drawn == pytest.approx(site.edges.lengths.sum(), rel=0.01)

    assert robot.release(mapper).stop() == 0
    assert open_journal(robot.folder / "site.mapnav.1.journal").count == 25
    mapper = robot.start("mapper", map_path=path)
    assert robot.value("frames kept") == 0
    assert robot.release(mapper).stop() == 0
    assert not (robot.folder / "site.mapnav.journal").exists()


def test_bad_frames_clocks_and_odometry_are_counted_and_never_mapped(robot, street):
    path = robot.folder / "site.mapnav"
    robot.start("mapper", map_path=path, build_after=0, alpha=4.0, method="uniform", **CHEAP)
    frames = iter(street)
    robot.teach(list(itertools.islice(frames, 8)))

    robot.show(next(frames), lambda stamp, image: image_message(stamp, image * 0))
    robot.show(next(frames), lambda stamp, image: image_message(stamp, image[:9], height=120))
    robot.await_value("dropped", 2)  # the next comes by another topic, and might overtake
    robot.show(next(frames), lambda stamp, _: compressed_message(stamp, b"\xff\xd8 not a JPEG"))
    robot.await_value("dropped", 3)
    last = robot.show(next(frames))
    for stamp in (last, 0, last - SECOND // 10):
        robot.send_image(image_message(stamp, street[100].read_image()))
    robot.send_pose(last + 1000, Pose(math.nan, 0.0))
    unset = odometry_message(last + 2000, Pose(500.0, 500.0))
    unset.pose.pose.orientation.w = 0.0
    robot.odometry.publish(unset)

    late = [(robot.tick(), frame) for frame in itertools.islice(frames, 6)]
    for stamp, frame in late:
        robot.show(frame, stamp=stamp, odometry=False)
    robot.await_value("images", robot.sent)
    for stamp, frame in late:
        robot.send_pose(stamp, frame.pose)

    for frame in itertools.islice(frames, 10):  # odometry leaps 30 m to the side
        robot.send_pose(robot.tick(), frame.pose._replace(y=30.0))
        robot.show(frame, stamp=robot.clock, odometry=False)
    assert robot.await_value("frames kept", 25) == 25
    causes = {key[9:]: n for key, n in robot.status("mapper_node").items() if "dropped: " in key}
    expected = ("blank", "short buffer", "corrupt", "duplicate stamp", "zero stamp", "out of order")
    assert causes == dict.fromkeys(expected, "1")

    build(robot)
    site = load_map(path)
    assert site.drives[0].frames == 25
    beyond = site.positions[:, 1] > 15
    assert 0 < beyond.sum() < len(site)
    assert (beyond[site.edges.ends[:, 0]] == beyond[site.edges.ends[:, 1]]).all()


def test_poses_are_interpolated_and_frames_kept_by_distance_and_rotation(robot, street):
    path = robot.folder / "site.mapnav"
    robot.start("mapper", map_path=path, build_after=0, keep_distance=1, keep_rotation=0.5)
    robot.connect()
    moves = [Pose(0.4 * n, 0.0) for n in range(8)] + [Pose(2.8, 0.0, 0.2 * n) for n in range(1, 7)]
    for pose in moves:
        robot.send_pose(robot.tick(), pose)
        robot.send_image(image_message(robot.clock + SECOND // 10, street[0].read_image()))
    robot.await_value("frames kept", 4)
    kept = [frame.pose for frame in open_journal(robot.folder / "site.mapnav.journal").frames()]
    assert np.allclose(kept, [(0.1, 0, 0), (1.3, 0, 0), (2.5, 0, 0), (2.8, 0, 0.65)])


def test_an_image_sent_both_raw_and_compressed_counts_once(robot, street):
    robot.start("mapper", map_path=robot.folder / "site.mapnav", build_after=0)
    robot.connect()
    for frame in street[:10]:
        stamp, jpeg = robot.show(frame), cv2.imencode(".jpg", frame.read_image())[1]
        robot.compressed.publish(compressed_message(stamp, jpeg))
    robot.await_value("frames kept", 10)
    assert (robot.value("images"), robot.value("dropped")) == (10, 0)


def test_images_whose_odometry_never_comes_are_counted(robot, street):
    robot.start("mapper", map_path=robot.folder / "site.mapnav", build_after=0.5)
    robot.connect()
    for frame in street[:4]:
        robot.show(frame, odometry=False)
    assert robot.await_value("dropped: no pose", 4) == 4
    assert "no frame has been kept" in refusal(robot)


def test_a_drive_that_the_localizer_tracks_sets_off_no_build_but_new_ground_does(robot, street):
    states = robot.publisher(String, topics.STATE, topics.LATCHED)
    states.publish(String(data="tracking"))
    path, frames = robot.folder / "site.mapnav", iter(street)
    mapper = robot.start("mapper", map_path=path, build_after=0, method="uniform", **CHEAP)
    robot.teach(list(itertools.islice(frames, 10)))
    assert robot.set("mapper_node", "build_after", 0.1).successful
    robot.await_value("frames mapped", 10)  # whatever the localizer says: its map is another

    robot.teach(list(itertools.islice(frames, 6)))
    robot.await_status("mapper_node", "the localizer knows this drive")
    robot.await_status("mapper_node", "image is silent: its publisher has stopped sending")
    assert mapper.log.count("building a map") == 1

    assert robot.set("mapper_node", "build_after", 0).successful
    states.publish(String(data="lost"))
    while "the localizer knows" in robot.status("mapper_node")["message"]:
        robot.teach([next(frames)])
    assert robot.set("mapper_node", "build_after", 0.1).successful
    assert robot.await_value("frames mapped", 11) == robot.value("frames kept") >= 19


def test_loops_are_closed_for_odometry_or_when_asked_and_better_poses_are_left_alone(tmp_path):
    """That odometry alone turns it on is the demo's test."""
    with Robot(tmp_path, PoseStamped) as robot:
        path = tmp_path / "site.mapnav"
        options = CHEAP | {"input_width": 160, "input_height": 120, "global_frame_id": "w"}
        robot.start("mapper", map_path=path, build_after=0, method="uniform", **options)
        robot.teach(frames_of(teach()))
        build(robot)
        site = load_map(path)
        assert (len(site.closures), site.frame_id) == (0, "w")
        gaps = np.linalg.norm(site.positions[:, None] - teach().odometry[:, :2], axis=2)
        assert gaps.min(axis=1).max() < 1e-3

        assert robot.set("mapper_node", "close_loops", True).successful
        build(robot)
        assert len(load_map(path).closures) >= 1


def test_a_map_is_extended_in_place_once_however_often_it_is_built(tmp_path, town_map, street):
    path = tmp_path / "site.mapnav"
    shutil.copy(town_map, path)
    old = load_map(path)
    with Robot(tmp_path, PoseWithCovarianceStamped) as robot:
        mapper = robot.start("mapper", map_path=path, extend=path, build_after=0, threads=1)
        robot.connect()
        for stretch in (range(10), range(10, 16)):  # south from the junction at (15, 0)
            for n in stretch:
                pose = Pose(15.0, -0.6 * n, -math.pi / 2)
                robot.send_pose(robot.tick(), pose)
                robot.send_image(image_message(robot.clock, teach().world.render(pose)))
            robot.await_value("frames kept", stretch.stop)
            build(robot)
        assert robot.release(mapper).stop() == 0
    new = load_map(path)
    assert [drive.frames for drive in new.drives] == [len(street), 16]
    assert np.array_equal(new.poses[: len(old)], old.poses)
    assert new.positions[:, 1].min() < -7
    assert not (tmp_path / "site.mapnav.base").exists()


def test_a_floor_plan_keeps_two_corridors_apart(robot, street):
    path, plan = robot.folder / "site.mapnav", robot.folder / "plan.yaml"
    options = {"alpha": 4.0, "path_width": 1.0, "method": "uniform", "close_loops": False}
    robot.start("mapper", map_path=path, build_after=0, floor_plan=plan, **options, **CHEAP)
    robot.connect()
    there = [Pose(0.5 * n, 0.0) for n in range(21)]
    back = [Pose(10 - 0.5 * n, 0.6, math.pi) for n in range(21)]
    turn = [Pose(10.3, 0.1, 1.0), Pose(10.3, 0.5, 2.1)]
    for pose, frame in zip(there + turn + back, street, strict=False):
        robot.send_pose(robot.tick(), pose)
        robot.show(frame, stamp=robot.clock, odometry=False)
    robot.await_value("frames kept", 44)
    assert str(plan) in refusal(robot)

    def crossings():
        build(robot)
        site = load_map(path)
        ends = site.positions[site.edges.ends]
        return ((ends[..., 0].max(axis=1) < 8) & (np.ptp(ends[..., 1], axis=1) > 0.5)).sum()

    grid = np.full((40, 140), 254, np.uint8)
    grid[16:18, :105] = 0  # y from 0.2 to 0.4, up to x = 9.5
    cv2.imwrite(str(robot.folder / "plan.png"), grid)
    plan.write_text(
        "image: plan.png\nresolution: 0.1\norigin: [-1, -2, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.25\n"
    )
    assert crossings() == 0
    assert robot.set("mapper_node", "floor_plan", "").successful
    assert crossings() > 0


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_costs_neither_the_old_map_nor_the_frames(robot, street, town_map):
    path = robot.folder / "site.mapnav"
    shutil.copy(town_map, path)
    options = CHEAP | {"method": "uniform", "alpha": 8.0}
    mapper = robot.start("mapper", map_path=path, build_after=0, **options)
    robot.teach(street[:10])
    build(robot)
    saved = path.read_bytes()

    # No file may grow beyond this, in the mapper or in its builds: too little for a map.
    room = (len(saved) // 2, resource.RLIM_INFINITY)
    resource.prlimit(mapper.child.pid, resource.RLIMIT_FSIZE, room)
    for frame in street[10:13]:
        robot.show(frame)
    robot.await_value("dropped: disk", 3)
    assert robot.await_status("mapper_node", "cannot write the journal")["level"] == ERROR
    assert robot.set("mapper_node", "alpha", 4.0).successful
    assert "File too large" in refusal(robot)
    assert path.read_bytes() == saved
    assert not list(robot.folder.glob(".*.part"))

    resource.prlimit(mapper.child.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    robot.teach(street[13:20])
    assert "from 17 frames" in build(robot).message


def test_the_printed_command_builds_the_very_map_that_the_mapper_would(
    robot, street, town_map, monkeypatch
):
    path = robot.folder / "Bob's $site" / "a map.mapnav"
    path.parent.mkdir()
    shutil.copy(town_map, path)
    options = {"map_path": path, "extend": path, "build_after": 0, "threads": 1}
    options |= {"use_flow": False, "path_width": 1 / 3, "global_frame_id": "site"}
    mapper = robot.start("mapper", **options)
    robot.teach(street[:20])
    build(robot)  # from now on the file holds a part of this drive
    robot.teach(street[20:30])
    assert robot.release(mapper).stop() == 0

    command = mapper.log.partition("or run: ")[2].splitlines()[0]
    assert "--close-loops" in command
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    subprocess.run(command, shell=True, check=True, cwd="/", timeout=180)
    recovered = path.read_bytes()
    assert [drive.frames for drive in load_map(path).drives] == [len(street), 30]

    path.unlink()
    robot.start("mapper", **options)
    build(robot)
    assert path.read_bytes() == recovered
