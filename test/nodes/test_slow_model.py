"""A user's own network, so slow that whatever waits on it shows."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest

from mapnav_ros.features.graph import Graph
from mapnav_ros.io.map_file import load_map
from mapnav_ros.io.messages.poses import nanoseconds_of
from mapnav_ros.nodes.common import topics
from support.ros import ERROR, Robot, frames_of, teach

FRAMES = 20


def write_slow_network(path):
    """Its descriptor is its tiny input, after a detour through many products."""
    graph = Graph()
    pixels = graph.input("pixels", (1, 3, 32, 32), np.float32)
    detour = graph.add("MatMul", pixels, np.ones((32, 512), np.float32))
    square = graph.add("Identity", np.eye(512, dtype=np.float32))
    for _ in range(300):
        detour = graph.add("MatMul", detour, square)
    nothing = graph.add("MatMul", detour, np.zeros((512, 32), np.float32))
    graph.output(
        "global", graph.add("Flatten", graph.add("Add", pixels, nothing), axis=0), [1, "n"]
    )
    path.write_bytes(graph.serialize(None))


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    with Robot(tmp_path_factory.mktemp("slow")) as robot:
        robot.model, robot.map = robot.folder / "slow.onnx", robot.folder / "site.mapnav"
        robot.frames = frames_of(teach(), true_poses=True)[:FRAMES]
        write_slow_network(robot.model)
        options = {"method": "uniform", "close_loops": False, "landmarks": FRAMES, "build_after": 0}
        mapper = robot.start("mapper", map_path=robot.map, model=robot.model, **options)
        robot.teach(robot.frames)
        assert robot.trigger(topics.BUILD_MAP).success
        robot.release(mapper).stop()
        yield robot


def seconds_by_thread(process):
    ticks = {}
    for task in Path(f"/proc/{process.child.pid}/task").iterdir():
        fields = (task / "stat").read_text().rpartition(")")[2].split()
        ticks[task.name] = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return ticks


def test_the_map_names_its_model_and_a_localizer_without_it_says_so(robot):
    assert "slow" in load_map(robot.map).model.name
    localizer = robot.start("localizer", map_path=robot.map)
    status = robot.await_status("localizer_node", "the map was made with the model slow")
    assert (status["level"], status["state"]) == (ERROR, "no map")
    assert robot.release(localizer).stop() == 0


def test_the_network_keeps_to_one_thread_and_never_holds_up_the_transform(robot):
    messages = robot.collect(pytest.importorskip("tf2_msgs.msg").TFMessage, topics.TF)
    localizer = robot.start("localizer", map_path=robot.map, model=robot.model, threads=1)
    robot.await_map("localizer_node")
    robot.connect()
    before, counts = seconds_by_thread(localizer), []
    for frame in robot.frames:
        if robot.locate(frame):
            counts.append(len(messages))

    # If the network held the timer up, at most one transform would come between two poses.
    assert len(counts) >= FRAMES // 3
    assert np.median([after - before for before, after in itertools.pairwise(counts)]) >= 2
    stamps = [nanoseconds_of(message.transforms[0]) for message in messages]
    assert len(set(stamps)) == len(stamps)

    after = seconds_by_thread(localizer)
    del after[str(localizer.child.pid)]  # the executor's thread
    second, first = sorted(after[thread] - before.get(thread, 0) for thread in after)[-2:]
    assert second < 0.2 * first
