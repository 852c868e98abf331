"""Frames until the localizer has a right fix again, after being carried along a real drive."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row
from benchmarks.map_size import ROUTES, SETTINGS, taught
from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.estimate import State
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.truth import read_truth
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.repeat import describe_repeat
from mapnav_ros.pose import Pose
from mapnav_ros.settings.mapping import MapSettings

SITES = {"gardens": (67, ("day", "night")), "nordland": (500, ("mild",))}
TRIALS, LEG = 20, 40  # each trial drives two legs of this many frames
APART = 25  # frames, at least, from the end of the first leg to the start of the second
RIGHT, WRONG = 3.0, 10.0  # m


def run() -> Iterator[Row]:
    for place, (count, names) in SITES.items() if ROUTES.is_dir() else ():
        _, site = taught(f"{place}/teach", MapSettings(landmarks=count, alpha=6))
        for name in names:
            drive = describe_repeat(site, open_source(ROUTES / place / name), *SETTINGS)
            truth = read_truth(ROUTES / place / name, drive.stamps).poses
            for odometry in (False, True):
                trials = [carry(site, drive, truth, f, odometry) for f in legs(len(drive))]
                frames, false = np.transpose(trials)
                yield Row(
                    f"carried on {place}/{name}, {'with odometry' if odometry else 'camera only'}",
                    f"right again after {np.median(frames):g} frames, at worst {frames.max():g}; "
                    f"{false.mean():.1f} false frames each time",
                    f"{TRIALS} trials",
                    f"{np.sum(frames <= 10)} within 10 frames",
                )


def legs(count: int) -> list[Ints]:
    """Return the frames of each trial."""
    starts = np.random.default_rng(0).integers(1, count - LEG, (100 * TRIALS, 2))
    starts = starts[np.abs(starts[:, 0] + LEG - starts[:, 1]) > APART][:TRIALS]
    return [np.r_[first : first + LEG, second : second + LEG] for first, second in starts]


def carry(
    site: LandmarkMap, drive: Drive, truth: Floats, frames: Ints, odometry: bool
) -> tuple[float, int]:
    """Return the frames to a right fix, and the false ones. The wheels do not notice the leap."""
    localizer, wheels, errors = TrackedLocalizer(site), Pose(0.0, 0.0), []
    for stamp, frame in zip(drive.stamps, frames, strict=False):
        wheels = wheels.then(Pose(*drive.poses[frame - 1]).step_to(Pose(*drive.poses[frame])))
        estimate = localizer.update(stamp, drive.descriptors[frame], wheels if odometry else None)
        fixed = estimate.state is State.TRACKING
        errors.append(estimate.pose.distance_to(Pose(*truth[frame])) if fixed else np.nan)
    after = np.array(errors[LEG:])
    right = np.flatnonzero(after <= RIGHT)
    return (right[0] + 1 if len(right) else np.inf), int(np.sum(after > WRONG))
