"""Driving between random goals in the town, at dusk, on a map that was taught by day.

Each pilot gets the same robot, seed and goals. An intervention puts the robot back on the taught
line, when it is a metre off it, gives up, or stops a metre from its goal.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Protocol

import numpy as np

from benchmarks.bearnav import Bearnav, TaughtViews
from benchmarks.harness import Row
from mapnav_ros.control.command import FollowerState
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.planning.repeat import RepeatPlanner
from mapnav_ros.pose import Pose
from mapnav_ros.settings.control import FollowerSettings
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.sim.closed_loop import (
    UNDER_WAY,
    ClosedLoop,
    GroundTruth,
    Localize,
    OdometryAlone,
    by_camera,
)
from mapnav_ros.sim.drives import SimulatedDrive, teach_run
from mapnav_ros.sim.kinematics import Wheels
from mapnav_ros.sim.robot import Hardware, Robot

DISTANCE = 1000.0  # m at each speed
FRAME_RATES = {1.5: 4.0, 0.5: 1.5}  # Hz at each speed in m/s: about three frames a metre
TEACH_WHEELS = Wheels(scale=1.02, yaw_bias=3e-3, yaw_noise=3e-3, turn_scale=1.01)
ASTRAY = 1.0  # m


class Pilot(Protocol):
    """A way to drive the robot. Poses are in the map."""

    def place(self, pose: Pose) -> None:
        """Learn where the robot was put, if it cannot find out by itself."""

    def go_to(self, goal: Pose) -> None:
        """Take the next goal."""

    def step(self) -> FollowerState:
        """Drive for one period."""


class Following:
    """The follower, on the poses of the localizer or of odometry."""

    def __init__(self, robot: Robot, site: LandmarkMap, localize: Localize, speed: float) -> None:
        self._localize = localize
        self._loop = ClosedLoop(robot, site, localize, FollowerSettings(max_speed=speed))

    def place(self, pose: Pose) -> None:
        self._loop.follower.monitor.reckoning.forget_fix()
        if isinstance(self._localize, OdometryAlone):
            self._localize.origin = pose.then(self._loop.robot.odometry.inverse())

    def go_to(self, goal: Pose) -> None:
        self._loop.follower.go_to([goal])

    def step(self) -> FollowerState:
        return self._loop.step().state


@dataclass(frozen=True)
class Score:
    """How a tour went, in metres."""

    driven: float
    rms: float
    worst: float
    worst_stop: float  # from a goal
    interventions: int

    def __str__(self) -> str:
        return (
            f"{self.rms:.3f} m RMS, {self.worst:.2f} m worst, "
            f"stops within {self.worst_stop:.2f} m, {self.interventions} interventions"
        )


def taught_town() -> tuple[LandmarkMap, SimulatedDrive]:
    """Map the town with default settings and closed loops, from odometry that drifts."""
    drive = replace(teach_run(), camera=Hardware().camera)
    drive = replace(drive, odometry=TEACH_WHEELS.measure(drive.truth, Pose(0.0, 0.0)))
    settings = MapSettings(close_loops=True), FeatureSettings(), RuntimeSettings(threads=1)
    return teach([drive.source()], *settings), drive


def random_goals(site: LandmarkMap, distance: float, seed: int) -> list[int]:
    """Return landmarks, the first to start at, between which the plans add up to `distance`."""
    random, planner = np.random.default_rng(seed), RepeatPlanner(site)
    goals = [int(random.integers(len(site)))]
    while distance > 0:
        goal = int(random.integers(len(site)))
        start, end = (Pose(*site.poses[one].tolist()) for one in (goals[-1], goal))
        if start.distance_to(end) > 2 * ASTRAY:
            goals.append(goal)
            distance -= planner.plan(start, end).length
    return goals


def tour(
    robot: Robot, pilot: Pilot, site: LandmarkMap, truth: GroundTruth, goals: list[int]
) -> Score:
    """Drive to each goal in turn, intervening where need be."""
    steps, stops, interventions = [], [], 0

    def put_at(landmark: int) -> None:
        robot.halt()
        robot.truth = Pose(*truth.landmarks[landmark].tolist())
        pilot.place(Pose(*site.poses[landmark].tolist()))

    put_at(goals[0])
    for goal in goals[1:]:
        pilot.go_to(target := Pose(*site.poses[goal].tolist()))
        state, put_back_at = FollowerState.DRIVING, set()
        while state in UNDER_WAY:
            driven, state = robot.driven, pilot.step()
            steps.append((robot.driven - driven, off := float(truth.distances(robot.truth))))
            if off > ASTRAY:
                if (near := truth.nearest_landmark(robot.truth)) in put_back_at | {goal}:
                    break
                interventions += 1
                put_back_at.add(near)
                put_at(near)
                pilot.go_to(target)
        stops.append(robot.truth.distance_to(Pose(*truth.landmarks[goal])))
        if state is not FollowerState.ARRIVED or stops[-1] > ASTRAY:
            interventions += 1
            put_at(goal)
    lengths, errors = np.array(steps).T
    rms = float(np.sqrt(np.average(errors**2, weights=lengths)))
    return Score(robot.driven, rms, errors.max(), max(stops), interventions)


def run() -> Iterator[Row]:
    site, drive = taught_town()
    truth = GroundTruth(site, drive)
    goals = {speed: random_goals(site, DISTANCE, seed) for seed, speed in enumerate(FRAME_RATES)}
    views = cache(lambda: TaughtViews(site, drive, truth))
    scale = TEACH_WHEELS.scale / Hardware().wheels.scale
    pilots: dict[str, Callable[[Robot, float], Pilot]] = {
        "ours": lambda robot, speed: Following(robot, site, by_camera(site, robot), speed),
        "odometry alone": lambda robot, speed: Following(robot, site, OdometryAlone(), speed),
        "Bearnav": lambda robot, speed: Bearnav(robot, site, views(), speed),
        "Bearnav, told the wheels' scale": lambda robot, speed: Bearnav(
            robot, site, views(), speed, scale
        ),
    }

    @cache
    def score(name: str, speed: float) -> Score:
        robot = Robot(drive.world, Pose(0.0, 0.0), "dusk", Hardware(frame_rate=FRAME_RATES[speed]))
        return tour(robot, pilots[name](robot, speed), site, truth, goals[speed])

    for name, speed in product(list(pilots)[1:], FRAME_RATES):
        ours, theirs = score("ours", speed), score(name, speed)
        work = f"drive {ours.driven:.0f} m to {len(goals[speed]) - 1} goals at {speed} m/s"
        yield Row(work, str(ours), f"{name}: {theirs}", f"{theirs.rms / ours.rms:.1f}x")
    if needed := sum(score("ours", speed).interventions for speed in FRAME_RATES):
        raise SystemExit(f"the follower needed {needed} interventions")
