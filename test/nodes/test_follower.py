"""follower_node on a base that obeys it, with the true pose in place of the localizer's."""

import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovarianceStamped,
    Twist,
    TwistStamped,
)
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs import msg as nav
from rclpy.action import ActionClient
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import String

from mapnav_ros.io.map_file import encode_map, save_map
from mapnav_ros.io.tf.transform import Transform
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.messages import header, path_message, time_message
from mapnav_ros.nodes.common.nav2 import actions
from mapnav_ros.nodes.follower.inputs import scan_points
from mapnav_ros.pose import Pose
from support.following import straight
from support.graphs import chain
from support.ros import ERROR, SECOND, Robot, odometry_message

needs_nav2 = pytest.mark.skipif(actions is None, reason="nav2_msgs is not installed")
HAS_CODES = actions is not None and hasattr(actions.FollowPath.Result, "INVALID_PATH")
TICK = 0.04  # s


def goal_at(x, y=0.0, frame="map"):
    return odometry_message(0, Pose(x, y), PoseStamped, frame)


class Base(Robot):
    """Its stamps are on a clock of its own, which it also offers as /clock."""

    def __init__(self, folder, kind=Twist, command=None, **parameters):
        super().__init__(folder)
        self.truth, self.wheels, self.ranges = Pose(1.0, 0.0), Pose(7.0, 7.0, 1.0), None
        self.has_clock = self.is_running = True
        self.scan_header = header(0, "")
        self.twists = self.collect(kind, topics.CMD_VEL)
        self.modes = self.collect(String, topics.FOLLOWER_STATE, topics.LATCHED)
        self.reasons = self.collect(String, topics.FOLLOWER_REASON, topics.LATCHED)
        self.goals = self.publisher(PoseStamped, topics.GOAL)
        self.fixes = self.publisher(PoseWithCovarianceStamped, topics.MEASURED_POSE)
        self.scans, self.clocks = self.publisher(LaserScan, "scan"), self.publisher(Clock, "clock")
        self.localizer = self.publisher(String, topics.STATE, topics.LATCHED)
        self.localizer.publish(String(data="tracking"))
        save_map(straight(), path := folder / "site.mapnav")
        self.process = self.start(
            "follower", remaps={"/clock": "clock"}, command=command, map_path=path, **parameters
        )
        self.wait(lambda: self.modes and self.goals.get_subscription_count(), "the follower")
        self.motor = threading.Thread(target=self._run)
        self.motor.start()

    def __exit__(self, *details):
        self.is_running = False
        self.motor.join()
        super().__exit__(*details)

    @property
    def twist(self):
        last = self.twists[-1] if self.twists else Twist()
        last = getattr(last, "twist", last)
        return last.linear.x, last.angular.z

    def _run(self):
        while self.is_running:
            time.sleep(TICK)
            step = Pose(self.twist[0] * TICK, 0.0, self.twist[1] * TICK)
            self.truth, self.wheels = self.truth.then(step), self.wheels.then(step)
            self.clock += round(TICK * SECOND)
            if self.has_clock:
                self.clocks.publish(Clock(clock=time_message(self.clock)))
            self.send_pose(self.clock, self.wheels)
            self.fixes.publish(
                odometry_message(self.clock, self.truth, PoseWithCovarianceStamped, "map")
            )
            if self.ranges:
                scan = LaserScan(header=self.scan_header, range_max=10.0, ranges=self.ranges)
                self.scans.publish(scan)

    def await_mode(self, mode, reason=""):
        self.wait(lambda: self.modes[-1].data == mode, mode)
        self.wait(lambda: reason in self.reasons[-1].data, reason)
        self.wait(lambda: any(self.twist) == (mode == "driving"), f"the twist of {mode}")

    def set_out(self):
        self.goals.publish(goal_at(19.0))
        self.await_mode("driving")

    def change_state(self, transition):
        request = ChangeState.Request(transition=Transition(id=transition))
        return self.call(ChangeState, "follower_node/change_state", request).success

    def send_goal(self, action, name, **fields):
        """Return the goal's handle, and a list that grows by its feedback."""
        client, feedback = ActionClient(self.node, action, name), []
        self.wait(client.server_is_ready, name)
        goal = action.Goal(**fields)
        handle = self.answer_to(
            lambda: client.send_goal_async(goal, lambda one: feedback.append(one.feedback))
        )
        return handle, feedback

    def answer_to(self, request):
        """Fast DDS drops an answer to a client that the server has not yet found, so ask again."""
        futures, asked = [request()], time.monotonic()

        def answered():
            nonlocal asked
            if time.monotonic() > asked + 10:
                asked = time.monotonic()
                futures.append(request())
            return [future for future in futures if future.done()]

        return self.wait(answered, "an answer")[0].result()

    def navigate(self, goal):
        return self.send_goal(actions.NavigateToPose, "navigate_to_pose", pose=goal)

    def result_of(self, handle, status):
        answer = self.answer_to(handle.get_result_async)
        assert answer.status == status
        return answer.result


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    with Base(tmp_path_factory.mktemp("follower")) as base:
        yield base


def test_it_drives_to_a_goal_and_is_silent_before_and_after(base):
    routes = base.collect(nav.Path, topics.FOLLOWER_PATH, topics.LATCHED)
    base.await_report()
    assert (base.modes[-1].data, base.twists) == ("idle", [])
    base.goals.publish(goal_at(1.6))
    base.await_mode("arrived")
    assert base.truth.x == pytest.approx(1.6, abs=0.1)
    assert routes[0].poses[-1].pose.position.x == pytest.approx(1.6)
    base.await_report()
    base.await_report()
    count = len(base.twists)
    base.await_report()
    assert (len(base.twists), base.modes[-1].data) == (count, "arrived")


def test_it_passes_on_why_the_localizer_is_lost_and_stops_when_asked(base):
    base.set_out()
    base.publisher(String, topics.REASON, topics.LATCHED).publish(String(data="a still picture"))
    base.localizer.publish(String(data="lost"))
    base.await_mode("waiting", "lost: a still picture")
    base.await_status("follower_node", "a still picture")
    base.localizer.publish(String(data="tracking"))
    base.await_mode("driving")
    assert base.trigger(topics.STOP).success
    base.await_mode("idle")


def test_a_bad_goal_replaces_a_good_one_with_a_stop(base):
    for goal, reason in (goal_at(5, frame="odom"), "frame"), (goal_at(math.nan), "finite"):
        base.set_out()
        base.goals.publish(goal)
        base.await_mode("failed", reason)


def test_it_is_a_lifecycle_node_that_starts_active(base):
    state = base.call(GetState, "follower_node/get_state", GetState.Request())
    assert state.current_state.label == "active"
    assert not base.change_state(Transition.TRANSITION_CONFIGURE)
    base.set_out()
    assert base.change_state(Transition.TRANSITION_DEACTIVATE)
    base.await_mode("idle")
    base.goals.publish(goal_at(19.0))
    base.await_log(base.process, "goal ignored")
    assert actions is None or not base.navigate(goal_at(19.0))[0].accepted
    assert base.change_state(Transition.TRANSITION_ACTIVATE)


@needs_nav2
def test_nav2s_actions_succeed_with_feedback(base):
    x = base.truth.x
    handle, feedback = base.navigate(goal_at(x + 0.6))
    base.result_of(handle, GoalStatus.STATUS_SUCCEEDED)
    assert 0.3 < max(one.distance_remaining for one in feedback) < 0.7
    assert feedback[-1].current_pose.pose.position.x == pytest.approx(x + 0.6, abs=0.2)

    poses = [goal_at(x + 1.3), goal_at(x + 1.6)]
    action = actions.NavigateThroughPoses
    handle, feedback = base.send_goal(action, "navigate_through_poses", poses=poses)
    base.result_of(handle, GoalStatus.STATUS_SUCCEEDED)
    assert {one.number_of_poses_remaining for one in feedback} == {1, 2}

    path = path_message(header(0, "map"), [(x + 1.6, 0, 0), (x + 2.2, 0, 0)])
    handle, feedback = base.send_goal(actions.FollowPath, "follow_path", path=path)
    base.result_of(handle, GoalStatus.STATUS_SUCCEEDED)
    assert max(one.speed for one in feedback) > 0.2
    assert base.truth.x == pytest.approx(x + 2.2, abs=0.1)


@needs_nav2
def test_nav2s_actions_are_replaced_cancelled_and_refused(base):
    first, _ = base.navigate(goal_at(19.0))
    second, _ = base.navigate(goal_at(18.0))
    base.result_of(first, GoalStatus.STATUS_ABORTED)
    base.await_mode("driving")
    second.cancel_goal_async()
    base.result_of(second, GoalStatus.STATUS_CANCELED)
    base.await_mode("idle")

    handles = [base.navigate(goal_at(5.0, 500.0))[0]]
    handles.append(base.send_goal(actions.FollowPath, "follow_path", path=nav.Path())[0])
    handles.append(base.navigate(goal_at(0.0))[0])
    results = [base.result_of(handle, GoalStatus.STATUS_ABORTED) for handle in handles]
    if HAS_CODES:
        assert [result.error_code for result in results] == [204, 103, 208]
        assert "off the map" in results[0].error_msg


@needs_nav2
def test_the_planner_computes_a_dense_path_when_asked_to(base):
    base.start("planner", map_path=base.folder / "site.mapnav", serve_compute_path_to_pose=True)
    base.listener = "follower_node"

    def compute(status, **fields):
        handle, _ = base.send_goal(actions.ComputePathToPose, "compute_path_to_pose", **fields)
        return base.result_of(handle, status)

    ends = {"start": goal_at(1.0), "goal": goal_at(4.0)}
    path = compute(GoalStatus.STATUS_SUCCEEDED, use_start=True, **ends).path
    xs = [one.pose.position.x for one in path.poses]
    assert (xs[0], xs[-1]) == pytest.approx((1, 4))
    assert 0 < np.diff(xs).min() <= np.diff(xs).max() < 0.0501
    assert not compute(GoalStatus.STATUS_ABORTED, **ends).path.poses  # it has no pose
    result = compute(GoalStatus.STATUS_ABORTED, use_start=True, start=goal_at(0.0, 500.0))
    assert not HAS_CODES or result.error_code == 203


def test_the_actions_work_with_humbles_definitions():
    """In a process of its own, as one process can hold only one `nav2_msgs`."""
    prefix = Path(sys.prefix) / "humble"
    if not (packages := [str(path.parent) for path in prefix.glob("lib/*/*/nav2_msgs")]):
        pytest.skip("test/nav2_msgs/generate.py has not been run")
    environment = dict(os.environ)
    for name, first in (("PYTHONPATH", packages[0]), ("LD_LIBRARY_PATH", str(prefix / "lib"))):
        environment[name] = os.pathsep.join([first, *filter(None, [environment.get(name)])])
    script = (
        "import sys, pytest; from nav2_msgs.action import FollowPath;"
        "assert not hasattr(FollowPath.Result(), 'error_code');"
        f"sys.exit(pytest.main([{__file__!r}, '-k', 'nav2s or computes']))"
    )
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert b"3 passed" in run.stdout, (run.stdout + run.stderr).decode()


def test_a_scan_stops_it(base):
    base.ranges = [math.inf]
    base.set_out()
    base.ranges = [0.5]
    base.await_mode("waiting", "obstacle")
    base.ranges = None
    base.await_mode("waiting", "the scan is silent")
    base.ranges = [5.0]
    base.await_mode("driving")


def test_a_scan_that_shows_nothing_new_or_nothing_valid_stops_it(base):
    base.ranges = [5.0]
    base.set_out()
    for ranges, stamp in ([math.nan] * 3, 0), ([0.0] * 3, 0), ([5.0], SECOND):
        base.ranges, base.scan_header = ranges, header(stamp, "")
        base.await_mode("waiting", "repeats its stamp, or has no valid range")
        base.ranges, base.scan_header = [math.nan, math.inf], header(0, "")
        base.await_mode("driving")


def test_a_new_map_stops_it_and_one_without_depths_is_refused(base):
    base.set_out()
    base.offer_map(encode_map(chain((0, 0), (10, 0), (20, 0))))
    base.await_mode("failed", "the map has changed")
    assert base.await_status("follower_node", "no pose can be measured")["level"] == ERROR
    base.goals.publish(goal_at(19.0))
    base.await_mode("failed", "--camera")


def test_on_simulated_time_it_stops_with_the_clock_and_on_ctrl_c(tmp_path):
    options = {"use_sim_time": True, "enable_stamped_cmd_vel": True, "autostart": False}
    with Base(tmp_path, TwistStamped, **options) as base:
        assert base.change_state(Transition.TRANSITION_CONFIGURE)
        assert base.change_state(Transition.TRANSITION_ACTIVATE)
        base.set_out()
        assert base.twists[-1].header.frame_id == "base_link"
        assert abs(base.twists[-1].header.stamp.sec - base.clock / SECOND) < 10
        base.has_clock = False
        base.await_mode("waiting", "the clock has stopped")
        base.has_clock = True
        base.await_mode("driving")
        handle = actions and base.navigate(goal_at(19.0))[0]
        result = handle and handle.get_result_async()
        base.await_report()
        assert base.release(base.process).stop() == 0
        base.await_mode("idle")
        assert not result or base.wait(result.result, "its end").status == GoalStatus.STATUS_ABORTED


def test_an_exception_ends_in_a_stop(tmp_path):
    script = "import signal; signal.signal(signal.SIGUSR1, lambda *_: 1 / 0);"
    script += "from mapnav_ros.nodes.start import follower; follower()"
    with Base(tmp_path, command=[sys.executable, "-c", script]) as base:
        base.set_out()
        base.release(base.process).child.send_signal(signal.SIGUSR1)
        assert base.process.child.wait(60) == 1
        assert "ZeroDivisionError" in base.process.log
        base.wait(lambda: not any(base.twist), "a stop")


def test_a_scan_is_read_through_its_mount_and_without_its_invalid_ranges():
    ranges = [2.0, 1.0, math.inf, math.nan, 0.0, 0.05, 10.0, 11.0, -math.inf]
    scan = LaserScan(angle_increment=math.pi / 2, range_min=0.1, range_max=10.0, ranges=ranges)
    upside_down = Transform(x=0.3, qx=1.0, qw=0.0)
    expected = [(2.3, 0), (0.3, -1), (0.4, 0)]
    np.testing.assert_allclose(scan_points(scan, upside_down), expected, atol=1e-6)
