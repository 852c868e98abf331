"""The whole job on real photographs: taught by day, repeated at night."""

import subprocess
import sys

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import UInt8MultiArray

from mapnav_ros.io.detect import open_source
from mapnav_ros.io.map_file import decode_map
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.messages import pose_message
from mapnav_ros.pose import Pose, travelled
from support.ros import SECOND, pose_in


def columns(path):
    table = np.genfromtxt(path, delimiter=",", names=True, usecols=("x", "y", "yaw"))
    return np.column_stack([table["x"], table["y"], table["yaw"]])


def test_three_nodes_with_default_parameters_map_plan_and_localize(routes, robot, monkeypatch):
    monkeypatch.chdir(robot.folder)
    maps = robot.collect(UInt8MultiArray, topics.MAP, topics.LATCHED)
    plans = robot.collect(Path, topics.PLAN, topics.LATCHED)
    goals = robot.publisher(PoseStamped, topics.GOAL)
    mapper = robot.launch("mapper")
    robot.launch("planner")
    robot.launch("localizer")
    for name in ("mapper", "planner", "localizer"):
        robot.meet(name)

    replay = [
        sys.executable,
        "-m",
        "mapnav_ros",
        "replay",
        routes / "gardens/teach",
        "--rate",
        "25",
    ]
    replay += ["--wait", "60", "--ros-args", "-r", f"__ns:={robot.namespace}"]
    subprocess.run(replay, check=True, timeout=180)
    data = bytes(robot.wait(lambda: maps, "the mapper to build by itself")[0].data)
    assert data == (robot.folder / "map.mapnav").read_bytes()
    assert decode_map(data).drives[0].frames >= 190
    robot.await_status("mapper_node", "built")

    robot.await_map("planner_node")
    taught = columns(routes / "gardens/teach/frames.csv")
    path = robot.plan(taught[10], taught[190])
    points = np.array([(one.pose.position.x, one.pose.position.y) for one in path.poses])
    assert np.linalg.norm(points[[0, -1]] - taught[[10, 190], :2], axis=1).max() < 0.5
    assert abs(travelled(points)[-1] - 180) < 5

    robot.await_map("localizer_node")
    robot.connect()
    robot.sent = robot.value("images")
    truth, errors = columns(routes / "gardens/night/truth.csv"), []
    night = list(open_source(routes / "gardens/night").frames())
    for frame, true in zip(night, truth, strict=True):
        if message := robot.locate(frame, stamp=1000 * SECOND + frame.nanoseconds):
            errors.append(pose_in(message).distance_to(Pose(*true)))
    print(f"poses for {len(errors)} of {len(night)}, {np.mean(np.array(errors) <= 3):.1%} in 3 m")  # noqa: T201
    assert len(errors) >= 0.8 * len(night)
    assert np.mean(np.array(errors) <= 3) >= 0.9

    # The mapper has seen the night too, and leaves the map alone.
    robot.await_status("mapper_node", "the localizer knows this drive")
    robot.await_status("mapper_node", "image is silent")
    robot.await_report("mapper_node")
    assert robot.release(mapper).stop() == 0
    assert mapper.log.count("building a map") == 1
    assert open_source(robot.folder / "map.mapnav.1.journal").count >= 380

    robot.wait(goals.get_subscription_count, "the planner")
    goals.publish(PoseStamped(pose=pose_message(taught[150])))
    first = robot.wait(lambda: plans, "a plan")[0].poses[0].pose.position
    assert Pose(first.x, first.y).distance_to(Pose(*truth[-1])) < 5
