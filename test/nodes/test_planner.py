import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from nav_msgs.srv import GetPlan
from visualization_msgs.msg import MarkerArray

from mapnav_ros.io.map_file import encode_map, save_map
from mapnav_ros.nodes.common import topics
from mapnav_ros.pose import Pose
from support.graphs import chain
from support.ros import ERROR, WARN, Robot, odometry_message, planar, shifted

CORNER = chain((0, 0), (10, 0), (20, 0), (20, 10))


def poses_of(path):
    return np.array([planar(one.pose.position, one.pose.orientation) for one in path.poses])


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planner")
    save_map(CORNER, folder / "corner.mapnav")
    with Robot(folder) as robot:
        robot.planner = robot.start("planner", map_path=folder / "corner.mapnav")
        yield robot


def test_a_plan_follows_the_route_with_headings(shared):
    path = shared.plan(Pose(2.0, 0.0), Pose(20.0, 7.0, math.pi / 2))
    assert {one.header.frame_id for one in [path, *path.poses]} == {"map"}
    poses = poses_of(path)
    assert poses[0] == pytest.approx([2, 0, 0])
    assert poses[-1] == pytest.approx([20, 7, math.pi / 2])
    assert np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1).sum() == pytest.approx(25)
    assert len(shared.plan(Pose(5.0, 0.0), Pose(5.0, 0.0)).poses) == 1


def test_a_request_that_cannot_be_met_gets_an_empty_path_and_a_reason(shared):
    assert shared.plan(Pose(0.0, 0.0), Pose(500.0, 500.0)).poses == []
    assert shared.await_status("planner_node", "the last request failed")["level"] == WARN
    assert shared.plan(Pose(math.nan, 0.0), Pose(5.0, 0.0)).poses == []
    request = GetPlan.Request()
    request.goal.header.frame_id = "base_link"
    assert shared.call(GetPlan, topics.PLAN_PATH, request).plan.poses == []
    for reason in ("goal", "the start must hold finite", "the goal is in the frame 'base_link'"):
        shared.await_log(shared.planner, reason)


def test_a_path_against_the_taught_direction_is_warned_of(shared):
    assert shared.plan(Pose(18.0, 0.0), Pose(2.0, 0.0)).poses
    shared.await_log(shared.planner, "against")


def test_a_goal_is_planned_from_the_localizers_pose(shared):
    plans = shared.collect(Path, topics.PLAN, topics.LATCHED)
    goals = shared.publisher(PoseStamped, topics.GOAL)
    poses = shared.publisher(PoseWithCovarianceStamped, topics.POSE)
    shared.wait(goals.get_subscription_count, "the planner")
    goal = odometry_message(0, Pose(20.0, 5.0), PoseStamped, "map")
    goals.publish(goal)
    assert shared.wait(lambda: plans, "an answer")[0].poses == []
    shared.await_log(shared.planner, f"no pose has come on {shared.namespace}/mapnav/pose")

    def has_pose():
        poses.publish(odometry_message(1, Pose(12.0, 0.0), PoseWithCovarianceStamped, "map"))
        return shared.status("planner_node")["age of last fix (s)"] != "none"

    goals.publish(goal)  # it overtakes the first pose, and waits for it
    shared.wait(has_pose, "the pose to arrive")
    shared.wait(lambda: len(plans) == 2, "a plan")
    assert poses_of(plans[1])[[0, -1], :2] == pytest.approx(np.array([[12, 0], [20, 5]]))


def test_maps_come_and_go_by_file_topic_and_parameter(robot):
    path = robot.folder / "site.mapnav"
    path.write_text("not a map")
    planner = robot.start("planner", map_path=path, refuse_against=True)
    markers = robot.collect(MarkerArray, topics.MARKERS, topics.LATCHED)
    assert robot.await_status("planner_node", "map refused")["level"] == ERROR
    assert robot.plan(Pose(0.0, 0.0), Pose(5.0, 0.0)).poses == []

    def moves_to(east):
        robot.wait(lambda: markers and markers[-1].markers[0].points[0].x == east, "new markers")
        return poses_of(robot.plan(Pose(east, 0.0), Pose(east + 5, 0.0)))[-1, 0] == east + 5

    save_map(CORNER, path)
    assert moves_to(0.0)
    assert robot.plan(Pose(18.0, 0.0), Pose(2.0, 0.0)).poses == []
    robot.offer_map(encode_map(shifted(CORNER, 100.0)))
    assert moves_to(100.0)
    save_map(shifted(CORNER, 200.0), robot.folder / "other.mapnav")
    assert robot.set("planner_node", "map_path", str(robot.folder / "other.mapnav")).successful
    assert moves_to(200.0)

    robot.offer_map(encode_map(CORNER)[:-1])
    robot.await_log(planner, "keeping the current map")
    assert moves_to(200.0)


def test_a_new_map_ends_the_old_ones_pose_and_plan(robot):
    save_map(CORNER, robot.folder / "site.mapnav")
    planner = robot.start("planner", map_path=robot.folder / "site.mapnav")
    plans = robot.collect(Path, topics.PLAN, topics.LATCHED)
    goals = robot.publisher(PoseStamped, topics.GOAL)
    poses = robot.publisher(PoseWithCovarianceStamped, topics.POSE)
    robot.wait(lambda: goals.get_subscription_count() and poses.get_subscription_count(), "it")
    poses.publish(odometry_message(1, Pose(12.0, 0.0), PoseWithCovarianceStamped, "map"))
    robot.wait(lambda: robot.status("planner_node")["age of last fix (s)"] != "none", "the pose")
    goal = odometry_message(0, Pose(20.0, 5.0), PoseStamped, "map")
    goals.publish(goal)
    assert robot.wait(lambda: plans, "a plan")[0].poses

    robot.offer_map(encode_map(shifted(CORNER, 1.0)))
    robot.wait(lambda: len(plans) == 2, "the plan to be withdrawn")
    goals.publish(goal)
    robot.wait(lambda: len(plans) == 3, "an answer")
    assert plans[1].poses == plans[2].poses == []
    robot.await_log(planner, "no pose has come")
