"""The follower on the simulated base, told its true pose with noise and delay instead of images."""

import functools
import math
from dataclasses import replace

import cv2
import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.camera import Camera, Intrinsics, Mount
from mapnav_ros.control.command import FollowerState
from mapnav_ros.control.follower import PERIOD, Follower
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.landmark_map import FEWEST_POINTS, Keyframes
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.pose import Pose
from mapnav_ros.settings.control import FollowerSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.sim.robot import Hardware, Robot
from support.tracks import drive_along

ENDED = (FollowerState.ARRIVED, FollowerState.FAILED, FollowerState.IDLE)


def driven(*moves, start=(0.0, 0.0, 0.0)):
    """Poses along moves (metres, degrees). Negative metres reverse; none turn on the spot."""
    poses = [Pose(*start)]
    for metres, degrees in moves:
        count = math.ceil(max(abs(metres) / 0.1, abs(degrees) / 6))
        ahead, turn = metres / count, math.radians(degrees) / count
        for _ in range(count):
            step = Pose(ahead * math.cos(turn / 2), ahead * math.sin(turn / 2), turn)
            poses.append(poses[-1].then(step))
    return np.array(poses)


def measurable(site):
    """The same map, with blank keyframes that claim to have depths."""
    count, cells = len(site), FEWEST_POINTS
    keyframes = Keyframes(
        patches=np.ones((count, 1, cells, 2), np.int8),
        mean=np.zeros((1, cells, 2), np.float32),
        cell_centres=np.full((1, cells, 2), 0.5, np.float32),
        cameras=(Camera(Intrinsics.pinhole(64, 48, 1.5), Mount()),),
        camera_ids=np.zeros(count, int),
        images=(cv2.imencode(".jpg", np.zeros((48, 64), np.uint8))[1].tobytes(),) * count,
        corners=np.zeros((count, cells, 2), np.int16),
        inverse_depths=np.full((count, cells, 2), (0.2, 0.001), np.float16),
    )
    model = ModelSpec("none", "0" * 64, 64, 48, "nchw", "grey", (0.0,), (1.0,))
    return replace(site, keyframes=keyframes, model=replace(model, projection=np.eye(2)))


def site_of(*tracks, **settings):
    drives = [drive_along(poses, f"drive{i}", start=1e3 * i) for i, poses in enumerate(tracks)]
    return measurable(
        build_map(drives, MapSettings(**{"alpha": 3.0, "method": "uniform"} | settings))
    )


@functools.cache
def straight():
    return site_of(driven((20, 0)))


class Rig:
    """`localizer` maps a true estimate to the one that is delivered, or to None."""

    def __init__(self, site, start, hardware=Hardware(), noise=0.01, **settings):
        self.robot = Robot(None, Pose(*start), hardware=hardware)
        self.follower = Follower(FollowerSettings(**settings))
        self.follower.use_map(site)
        self.localizer = lambda estimate: estimate
        self.has_odometry, self.obstacles = True, None  # (k, 2) in the map, if there is a scan
        self.commands, self.poses = [], []
        self._noise, self._random, self._truth = noise, np.random.default_rng(0), {}

    @property
    def now(self):
        """The follower's clock, which is not the one of the stamps."""
        return len(self.commands) * PERIOD

    @property
    def last(self):
        return self.commands[-1]

    @property
    def twists(self):
        return np.array([command.twist or (0.0, 0.0) for command in self.commands])

    def step(self):
        robot, monitor = self.robot, self.follower.monitor
        frames = robot.advance(PERIOD)
        self._truth[robot.nanoseconds] = robot.truth
        if self.has_odometry:
            monitor.add_odometry(self.now, robot.time, robot.odometry)
        for frame in frames:
            pose = Pose(*self._truth[frame.nanoseconds] + self._random.normal(0, self._noise, 3))
            covariance = self._noise**2 * np.eye(3)
            if estimate := self.localizer(Estimate(pose, covariance, State.TRACKING, 0, 1, True)):
                monitor.add_estimate(self.now, frame.stamp, estimate)
        if self.obstacles is not None:
            points = [robot.truth.step_to(Pose(*point))[:2] for point in self.obstacles]
            monitor.add_scan(self.now, np.reshape(points, (-1, 2)))
        self.commands.append(self.follower.step(self.now))
        self.poses.append(robot.truth)
        if self.last.twist is not None:
            robot.command(*self.last.twist)

    def run(self, seconds, until=lambda: False):
        for _ in range(round(seconds / PERIOD)):
            self.step()
            if until():
                break
        return self.last

    def finish(self, seconds=200):
        """Run until the goal has ended and the base stands."""
        self.run(seconds, lambda: self.last.state in ENDED)
        return self.run(0.5)

    def go(self, *goals):
        self.follower.go_to([Pose(*goal) for goal in goals])
        return self.finish()

    def miss(self, goal):
        """Metres and degrees from a pose."""
        x, y, yaw = Pose(*goal).step_to(self.robot.truth)
        return math.hypot(x, y), abs(math.degrees(yaw))

    def errors(self, *tracks):
        """Metres from the taught lines at each step."""
        shares = np.linspace(0, 1, 20)[:, None, None]
        points = [(t[:-1, :2] + shares * np.diff(t[:, :2], axis=0)).reshape(-1, 2) for t in tracks]
        return cKDTree(np.vstack(points)).query(np.array(self.poses)[:, :2])[0]


def assert_arrived(rig, pose, metres=0.05):
    assert (rig.last.state, rig.last.twist) == (FollowerState.ARRIVED, None), rig.last.reason
    distance, degrees = rig.miss(pose)
    assert distance < metres
    assert degrees < 3


def assert_never_waited(rig):
    states = [command.state for command in rig.commands]
    assert FollowerState.WAITING not in states[states.index(FollowerState.DRIVING) :]
