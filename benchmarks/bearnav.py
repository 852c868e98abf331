"""A baseline for driving: Bearnav (Krajnik et al., "Navigation without localisation", IROS 2018).

It replays the taught speeds by distance, and turns against the horizontal shift between its view
and the one taught at that distance. It is given the map's plans, and the same features.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from mapnav_ros.arrays import Floats
from mapnav_ros.control.command import FollowerState
from mapnav_ros.control.follower import PERIOD
from mapnav_ros.drive import Frame
from mapnav_ros.features.encoder import open_encoder
from mapnav_ros.features.matching import centre_patches, match_patches, vote_shift
from mapnav_ros.geometry import embed_poses
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.planning.repeat import RepeatPlanner
from mapnav_ros.pose import Pose, travelled, wrap
from mapnav_ros.settings.features import RuntimeSettings
from mapnav_ros.sim.closed_loop import LEVER, GroundTruth
from mapnav_ros.sim.drives import SimulatedDrive
from mapnav_ros.sim.robot import Robot

GAIN = 2.5  # rad turned in a metre, for each radian of shift; the best of 0.4 to 2.5
SPACING = 0.1  # m between the points of a speed profile
BRAKING = 0.5  # m/s²


class TaughtViews:
    """The patch features of every teach frame, not only the landmarks'."""

    def __init__(self, site: LandmarkMap, teach: SimulatedDrive, truth: GroundTruth) -> None:
        assert site.model and teach.camera.intrinsics
        self._encoder = open_encoder(site.model, runtime=RuntimeSettings(threads=1))
        patches = np.array([self._patches_of(frame) for frame in teach.frames()])
        self._mean = patches.mean(axis=0)
        self._patches = centre_patches(patches, self._mean)
        self._poses = np.array([truth.in_map(Pose(*pose)) for pose in teach.truth])
        self._tree = cKDTree(embed_poses(self._poses, LEVER))
        lens = teach.camera.intrinsics
        self._cell = lens.width / patches.shape[2] / lens.fx  # rad

    def heading_error(self, frame: Frame, expected: Floats) -> float:
        """Return how far left the camera looks of the view that was taught at a pose."""
        row = self._tree.query(embed_poses(expected[None], LEVER)[0])[1]
        query = centre_patches(self._patches_of(frame), self._mean)
        shift = vote_shift(match_patches(self._patches[row], query), query.shape)
        between_frames = wrap(self._poses[row, 2] - expected[2])
        return math.atan(shift.offset[0] * self._cell) + float(between_frames)

    def _patches_of(self, frame: Frame) -> Floats:
        assert frame.read_image
        patches = self._encoder.extract(frame.read_image()).patches
        assert patches is not None
        return patches


class Bearnav:
    """Takes each goal to begin where the last ended, since it never knows where it is.

    `scale` is the length in the map of a metre that the wheels count.
    """

    def __init__(
        self, robot: Robot, site: LandmarkMap, views: TaughtViews, speed: float, scale: float = 1.0
    ) -> None:
        self._scale = scale
        self._robot, self._planner, self._views, self._speed = (
            robot,
            RepeatPlanner(site),
            views,
            speed,
        )
        self._start = Pose(0.0, 0.0)
        self._correction = 0.0

    def place(self, pose: Pose) -> None:
        self._start, self._correction = pose, 0.0

    def go_to(self, goal: Pose) -> None:
        taught = self._planner.plan(self._start, goal).taught
        self._start, self._gone, self._odometry = goal, 0.0, self._robot.odometry
        along = travelled(taught)
        self._along = np.linspace(0, along[-1], int(along[-1] / SPACING) + 2)
        axes = taught[:, 0], taught[:, 1], np.unwrap(taught[:, 2])
        self._path = np.column_stack([np.interp(self._along, along, axis) for axis in axes])
        self._curvatures = gaussian_filter1d(np.gradient(self._path[:, 2], self._along), 2)

    def step(self) -> FollowerState:
        robot = self._robot
        frames = robot.advance(PERIOD)
        self._gone += self._scale * self._odometry.distance_to(robot.odometry)
        self._odometry = robot.odometry
        for frame in frames:
            assert frame.pose
            then = self._gone - frame.pose.distance_to(robot.odometry)
            expected = np.array([np.interp(then, self._along, axis) for axis in self._path.T])
            self._correction = -GAIN * self._views.heading_error(frame, expected)
        ahead = self._gone + robot.speed * robot.hardware.lag  # as taught commands would lead
        speed = min(self._speed, math.sqrt(2 * BRAKING * max(self._along[-1] - ahead, 0.0)))
        curvature = float(np.interp(ahead, self._along, self._curvatures))
        robot.command(speed, speed * (curvature + self._correction))
        return FollowerState.DRIVING if speed or robot.speed > 0.01 else FollowerState.ARRIVED
