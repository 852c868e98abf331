"""Kills and interrupts, at any moment."""

import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from std_srvs.srv import Trigger

from mapnav_ros.io.journal.reader import open_journal
from mapnav_ros.io.map_file import load_map
from mapnav_ros.nodes.common import topics
from mapnav_ros.pose import Pose
from support.commands import mapnav
from support.ros import (
    CHEAP,
    Robot,
    children_of,
    frames_of,
    image_message,
    is_running,
    kill,
    teach,
)

MAPPERS, KILLS_EACH = 4, 6
HERTZ = 15


@pytest.fixture(scope="module")
def images():
    return [frame.read_image() for frame in frames_of(teach())]


def drive_until_killed(robot, path, images, seconds):
    """Return the stamps of the frames that were sent more than a second before the kill."""
    mapper = robot.start("mapper", map_path=path, build_after=0, method="uniform")
    sent, kept = [], robot.value("frames kept")

    def send():
        stamp = robot.tick()
        step = (stamp - robot.epoch) // robot.period
        robot.send_pose(stamp, Pose(0.5 * step, 0.0))
        robot.raw.publish(image_message(stamp, images[step % len(images)]))
        time.sleep(1 / HERTZ)
        return stamp

    robot.wait(lambda: send() and robot.value("frames kept") > kept, "the first frame")
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        sent.append((time.monotonic(), send()))
    killed = time.monotonic()
    kill(robot.release(mapper))
    return {stamp for moment, stamp in sent if moment < killed - 1.0}


def test_after_each_of_24_kills_all_but_the_last_second_is_recovered(tmp_path, images):
    def survive(seed):
        moments, path, owed = random.Random(seed), tmp_path / f"{seed}.mapnav", set()
        with Robot(tmp_path) as robot:
            robot.epoch = robot.clock
            robot.period = robot.tick() - robot.epoch
            for _ in range(KILLS_EACH):
                owed |= drive_until_killed(robot, path, images, moments.uniform(1.1, 1.8))
                journal = open_journal(path.with_suffix(".mapnav.journal"))
                assert owed <= {frame.nanoseconds for frame in journal.frames()}
            assert len(owed) >= KILLS_EACH
            assert all(frame.read_image().shape == (120, 160, 3) for frame in journal.frames())
            if seed == 0:
                options = CHEAP | {"method": "uniform", "close_loops": False}
                mapper = robot.start("mapper", map_path=path, **options)
                assert f"resuming an unfinished session with the {journal.count}" in mapper.log
                robot.await_status("mapper_node", "built")
            elif seed == 1:
                small = ("--input-width", 96, "--input-height", 64)
                mapnav("map", journal.path, "-o", path, "--method", "uniform", *small)
        return path, journal.count

    with ThreadPoolExecutor(MAPPERS) as pool:
        outcomes = list(pool.map(survive, range(MAPPERS)))
    for path, count in outcomes[:2]:
        assert load_map(path).drives[0].frames == count


def start_building(robot, path):
    mapper = robot.start("mapper", map_path=path, build_after=0)
    if not robot.value("frames kept"):
        robot.teach(frames_of(teach())[:40])
    answer = robot.send(Trigger, topics.BUILD_MAP, Trigger.Request())
    (child,) = robot.wait(lambda: children_of(mapper), "the build")
    return mapper, child, answer


def interrupt_twice(process, gap):
    process.child.send_signal(signal.SIGINT)
    time.sleep(gap)
    process.child.send_signal(signal.SIGINT)
    assert process.child.wait(5) == 0
    assert "Traceback" not in process.log


def test_a_build_dies_alone_or_with_its_mapper_and_the_frames_stay(robot):
    path = robot.folder / "site.mapnav"
    mapper, child, answer = start_building(robot, path)
    os.kill(child, signal.SIGKILL)
    robot.wait(answer.done, "the answer")
    assert not answer.result().success
    assert "40 frames are kept" in answer.result().message

    robot.send(Trigger, topics.BUILD_MAP, Trigger.Request())
    (child,) = robot.wait(lambda: children_of(mapper), "the build")
    interrupt_twice(robot.release(mapper), 0.01)
    assert "40 frames are not in a map yet" in mapper.log
    robot.wait(lambda: not is_running(child), "the build to end")

    mapper, child, _ = start_building(robot, path)
    robot.wait(lambda: "onnxruntime" in open_maps(child), "the build to be under way")
    kill(robot.release(mapper))
    robot.wait(lambda: not is_running(child), "the build to end")
    assert not path.exists()
    assert open_journal(robot.folder / "site.mapnav.journal").count == 40


def open_maps(pid):
    with open(f"/proc/{pid}/maps") as file:  # noqa: PTH123
        return file.read()


def test_ctrl_c_twice_ends_every_node_cleanly_while_starting_or_at_work(robot, town_map):
    maps = {"mapper": robot.folder / "site.mapnav", "planner": town_map, "localizer": town_map}
    for name, path in maps.items():
        process = robot.launch(name, map_path=path)
        robot.wait(lambda pid=process.child.pid: "librcl" in open_maps(pid), "its imports")
        interrupt_twice(robot.release(process), 0.001)

    processes = [robot.launch(name, map_path=path) for name, path in maps.items()]
    for name in maps:
        robot.meet(name)
    robot.await_map("localizer_node")
    for frame in frames_of(teach())[:20]:
        robot.show(frame)
    for process, gap in zip(processes[::-1], (0.0, 0.02, 0.3), strict=True):
        interrupt_twice(robot.release(process), gap)
