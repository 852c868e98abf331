"""The demo's drives, what comes of them, and the job done without ROS."""

import shutil
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.control.command import FollowerState
from mapnav_ros.errors import MapnavError
from mapnav_ros.io.bags.writer import write_bag
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.map_file import save_map
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.planning.repeat import RepeatPlanner
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.settings.control import FollowerSettings
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.sim.closed_loop import ClosedLoop, GroundTruth, OdometryAlone, by_camera
from mapnav_ros.sim.drives import SimulatedDrive, teach_run
from mapnav_ros.sim.robot import Hardware, Robot

# The teach drive ended between these two, so the plan has to take a junction that was closed.
START, GOAL = Pose(15.0, 10.0, np.pi / 2), Pose(4.0, 0.0, 0.0)
PARKED = START.then(Pose(0.0, -0.25, 0.1))  # where the robot stands at dusk, beside the line
JOINING = 3.0  # m that it gets to reach the line
DRIVING = FollowerSettings(max_speed=1.5)


class Demo:
    """The teach drive, and the files that the demo leaves in a folder."""

    def __init__(self, folder: Path) -> None:
        self.teach = replace(teach_run(), camera=Hardware().camera)
        self.teach_bag, self.repeat_bag = folder / "demo_teach", folder / "demo_repeat"
        self.map_path = folder / "demo.mapnav"

    def robot(self) -> Robot:
        """Return the robot at dusk, with wheels that err otherwise than by day."""
        return Robot(self.teach.world, PARKED)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The map, and a drive to the goal on it."""

    demo: Demo
    site: LandmarkMap
    plan_length: float  # m
    repeat: SimulatedDrive
    fixes: Floats  # (k, 3) stamp, x and y of the measured poses

    @cached_property
    def truth(self) -> GroundTruth:
        """What the drive is scored against."""
        return GroundTruth(self.site, self.demo.teach)

    @property
    def line_errors(self) -> tuple[float, float]:
        """The RMS and the worst distance from the taught line, once the robot has joined it."""
        track = self.repeat.truth
        return self.truth.errors(track[travelled(track) > JOINING])

    @property
    def goal_error(self) -> float:
        """Metres from the goal at which the robot stopped."""
        return self.truth.in_map(Pose(*self.repeat.truth[-1])).distance_to(GOAL)

    @property
    def pose_errors(self) -> Floats:
        """(k,) metres by which each fix is off, relative to the landmark nearest to it."""
        rows = np.abs(self.fixes[:, :1] - self.repeat.stamps).argmin(axis=1)
        true = [self.truth.in_map(Pose(*pose))[:2] for pose in self.repeat.truth[rows]]
        return np.linalg.norm(self.fixes[:, 1:] - true, axis=1)

    @cached_property
    def by_odometry(self) -> Floats:
        """(n, 3) the same robot's true track when it is told its start, and has no camera."""
        robot = self.demo.robot()
        loop = ClosedLoop(robot, self.site, OdometryAlone(self.truth.in_map(PARKED)), DRIVING)
        loop.follower.go_to([GOAL])
        loop.run(until=lambda: robot.world.streets.is_house(robot.truth))
        return np.array(loop.track)


def record(drive: SimulatedDrive, bag: Path) -> None:
    """Render a drive into a bag, in place of that of an earlier demo."""
    bag.parent.mkdir(parents=True, exist_ok=True)
    shutil.rmtree(bag, ignore_errors=True)
    write_bag(bag, drive.frames(), drive.truth, camera=drive.camera)


def run_offline(demo: Demo) -> Outcome:
    """Do what the nodes do, in one process."""
    source = open_source(demo.teach_bag, teaching=True)
    settings = MapSettings(close_loops=True)
    site = teach([source], settings, FeatureSettings(), RuntimeSettings(), progress=True)
    save_map(site, demo.map_path)
    robot = demo.robot()
    loop = ClosedLoop(robot, site, by_camera(site, robot), DRIVING)
    loop.follower.go_to([GOAL])
    if (end := loop.run()).state is not FollowerState.ARRIVED:
        raise MapnavError(f"the robot did not arrive: {end.reason}")
    fixes = [(stamp, *one.pose[:2]) for stamp, one in loop.estimates if one.measured]
    length = RepeatPlanner(site).plan(START, GOAL).length
    return Outcome(demo, site, length, robot.recording(), np.array(fixes))
