"""The demo's drives, what comes of them, and the job done without ROS."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import MapnavError
from mapnav_ros.estimate import State
from mapnav_ros.io.bags.writer import write_bag
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.map_file import save_map
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.pipeline.repeat import repeat
from mapnav_ros.pipeline.teach import teach
from mapnav_ros.planning.planner import Planner
from mapnav_ros.pose import Pose, travelled
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.settings.planning import PlannerSettings
from mapnav_ros.sim.drives import SimulatedDrive, repeat_run, teach_run

# The teach drive ended between these two, so the plan has to take a junction that was closed.
START, GOAL = Pose(15.0, 10.0, np.pi / 2), Pose(4.0, 0.0, 0.0)


@dataclass(frozen=True)
class Recordings:
    """Two recorded drives, and where their map goes."""

    teach: SimulatedDrive
    repeat: SimulatedDrive
    teach_bag: Path
    repeat_bag: Path
    map_path: Path


@dataclass(frozen=True, eq=False)
class Outcome:
    """The map, a plan on it, and the k poses that were published while tracking."""

    site: LandmarkMap
    plan: Floats  # (p, 2)
    positions: Floats  # (k, 2)
    errors: Floats  # (k,) m from the truth

    @property
    def plan_length(self) -> float:
        """The plan's length in metres."""
        return float(travelled(self.plan)[-1])

    def error(self, percentile: float) -> float:
        """Return a percentile of the errors."""
        return float(np.percentile(self.errors, percentile))


def record(folder: Path) -> Recordings:
    """Render both drives into bags, in place of those of an earlier demo."""
    bags = folder / "demo_teach", folder / "demo_repeat"
    job = Recordings(teach_run(), repeat_run(), *bags, folder / "demo.mapnav")
    folder.mkdir(parents=True, exist_ok=True)
    for run, bag in zip((job.teach, job.repeat), bags, strict=True):
        shutil.rmtree(bag, ignore_errors=True)
        write_bag(bag, run.frames(), run.truth)
    return job


def score(job: Recordings, site: LandmarkMap, plan: Floats, fixes: Floats) -> Outcome:
    """Hold fixes (k, 3) of stamp, x and y against the truth."""
    if len(plan) == 0 or len(fixes) == 0:
        raise MapnavError(f"the demo gave no {'pose' if len(plan) else 'plan'}; please report it")
    run = job.repeat
    truth = np.column_stack([np.interp(fixes[:, 0], run.stamps, run.truth[:, i]) for i in (0, 1)])
    return Outcome(site, plan, fixes[:, 1:], np.linalg.norm(fixes[:, 1:] - truth, axis=1))


def run_offline(job: Recordings) -> Outcome:
    """Do what the three nodes do, straight from the bags."""
    source = open_source(job.teach_bag, teaching=True)
    settings = MapSettings(close_loops=True)
    site = teach([source], settings, FeatureSettings(), RuntimeSettings(), progress=True)
    save_map(site, job.map_path)
    plan = Planner(site, PlannerSettings()).plan(START, GOAL)
    fixes = [
        (stamp, estimate.pose.x, estimate.pose.y)
        for stamp, estimate in repeat(site, open_source(job.repeat_bag), progress=True)
        if estimate.state is State.TRACKING
    ]
    return score(job, site, plan.poses[:, :2], np.array(fixes))
