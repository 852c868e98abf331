"""The localizer, the planner and the follower driving a simulated robot, in one process.

Time is the robot's, so a drive runs as fast as the CPU allows, and a seed decides all of it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Floats
from mapnav_ros.control.command import Command, FollowerState
from mapnav_ros.control.follower import PERIOD, Follower
from mapnav_ros.drive import Frame
from mapnav_ros.errors import FrameError
from mapnav_ros.estimate import Estimate, State
from mapnav_ros.features.encoder import open_encoder
from mapnav_ros.geometry import embed_poses
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.settings.control import FollowerSettings
from mapnav_ros.settings.features import RuntimeSettings
from mapnav_ros.sim.drives import SimulatedDrive
from mapnav_ros.sim.robot import Robot

Localize = Callable[[Frame], Estimate]

UNDER_WAY = (FollowerState.DRIVING, FollowerState.WAITING)
RESOLUTION = 0.002  # m between the points of a line that distances are taken to
LEVER = 2.0  # m that a radian of heading counts for, in finding the nearest landmark


class ClosedLoop:
    """Passes on what the nodes would send each other."""

    def __init__(
        self,
        robot: Robot,
        site: LandmarkMap,
        localize: Localize,
        settings: FollowerSettings = FollowerSettings(),
    ) -> None:
        self.robot, self._localize = robot, localize
        self.follower = Follower(settings)
        self.follower.use_map(site)
        self.track = [robot.truth]  # at each step
        self.estimates: list[tuple[float, Estimate]] = []  # with their stamps

    def step(self) -> Command:
        """Run one period of the controller."""
        robot, monitor = self.robot, self.follower.monitor
        frames = robot.advance(PERIOD)
        self.track.append(robot.truth)
        monitor.add_odometry(robot.time, robot.time, robot.odometry)
        for frame in frames:
            try:
                estimate = self._localize(frame)
            except FrameError:
                continue
            self.estimates.append((frame.stamp, estimate))
            monitor.add_estimate(robot.time, frame.stamp, estimate)
        command = self.follower.step(robot.time)
        if command.twist is not None:
            robot.command(*command.twist)
        return command

    def run(self, until: Callable[[], object] = lambda: False) -> Command:
        """Step until the goal has ended or `until` holds, and return the last command."""
        while (command := self.step()).state in UNDER_WAY and not until():
            pass
        return command


def by_camera(site: LandmarkMap, robot: Robot) -> Localize:
    """Return the localizer, on one thread."""
    assert site.model is not None
    encoder = open_encoder(site.model, runtime=RuntimeSettings(threads=1))
    localizer = TrackedLocalizer(site, camera=robot.hardware.camera, encoder=encoder)

    def localize(frame: Frame) -> Estimate:
        assert frame.read_image is not None
        return localizer.update_image(frame.stamp, frame.read_image(), frame.pose)

    return localize


@dataclass
class OdometryAlone:
    """The baseline that takes the wheels at their word."""

    origin: Pose = Pose(0.0, 0.0)  # of odometry, in the map

    def __call__(self, frame: Frame) -> Estimate:
        assert frame.pose is not None
        pose = self.origin.then(frame.pose)
        return Estimate(pose, np.zeros((3, 3)), State.TRACKING, 0, 1.0, measured=True)


class GroundTruth:
    """Where a map's teach drive truly went. It serves to score a repeat, and to set one up."""

    def __init__(self, site: LandmarkMap, teach: SimulatedDrive) -> None:
        self._site = site
        self.rows = np.abs(site.stamps[:, None] - teach.stamps).argmin(axis=1)  # of the landmarks
        self.landmarks = teach.truth[self.rows]
        self._landmark_tree = cKDTree(embed_poses(self.landmarks, LEVER))
        along = travelled(teach.truth)
        even = np.arange(0, along[-1] + RESOLUTION, RESOLUTION)
        points = np.column_stack([np.interp(even, along, axis) for axis in teach.truth.T[:2]])
        self._line = cKDTree(points, leafsize=256)

    def nearest_landmark(self, pose: Pose) -> int:
        """Return the landmark that was taught nearest to a true pose."""
        return int(self._landmark_tree.query(embed_poses(np.array([pose]), LEVER)[0])[1])

    def in_map(self, pose: Pose) -> Pose:
        """Return a true pose in the map, which drifts, and so is true only near each landmark."""
        near = self.nearest_landmark(pose)
        step = Pose(*self.landmarks[near].tolist()).step_to(pose)
        return Pose(*self._site.poses[near].tolist()).then(step)

    def distances(self, poses: Floats | Pose) -> Floats:
        """Return the cross-track error of each pose (..., 3)."""
        return np.asarray(self._line.query(np.asarray(poses)[..., :2])[0])

    def errors(self, track: Floats) -> tuple[float, float]:
        """Return a track's RMS over distance, so that standing counts nothing, and its worst."""
        off = self.distances(track)
        mean_square = np.average(off[1:] ** 2, weights=np.diff(travelled(track)))
        return float(np.sqrt(mean_square)), float(off.max())
