"""The runs that an evaluation makes on one repeat drive."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mapnav_ros.drive import Drive
from mapnav_ros.evaluation.metrics import Track, best_of, score
from mapnav_ros.evaluation.results import COMPARED, Run
from mapnav_ros.io.truth import Truth
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.baselines.top1 import candidates, distance_matrix
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.progress import counted
from mapnav_ros.pipeline.repeat import ESTIMATORS, follow
from mapnav_ros.settings.evaluation import ScoreSettings
from mapnav_ros.settings.localization import LocalizerSettings

NO_FLOW = "rounding, no flow"  # the landmarks that the same rounding picks with no flow to guide it


class Trials:
    """Runs methods over a described drive. The truth goes to `score` and `best_of` alone."""

    def __init__(
        self,
        maps: Mapping[str, LandmarkMap],
        drive: Drive,
        truth: Truth,
        localizer: LocalizerSettings,
        scoring: ScoreSettings,
        progress: bool,
    ) -> None:
        self._maps, self._drive, self._truth = maps, drive, truth
        self._localizer, self._scoring, self._progress = localizer, scoring, progress
        self._odometry_choices = (False, True) if np.isfinite(drive.poses).any() else (False,)
        self._done: dict[tuple[object, ...], Run] = {}

    def methods(self) -> Iterator[Run]:
        """Run every method on uniform and on flow landmarks."""
        for landmarks in COMPARED:
            yield self._run(landmarks, "top1")
            yield self._top10(landmarks)
            yield self._run(landmarks, "seqslam")
            yield self._run(landmarks, "paper")
            for odometry in self._odometry_choices:
                yield self._run(landmarks, "tracked", odometry)

    def ablations(self) -> Iterator[Run]:
        """Run the default method whole, then without each part, with odometry and without."""
        for odometry in reversed(self._odometry_choices):
            runs = {"nothing": self._run("flow", "tracked", odometry)}
            if odometry:
                runs["odometry"] = self._run("flow", "tracked")
            runs["centring"] = self._run("flow", "tracked", odometry, centre=False)
            if not odometry:  # the cone program over the whole map, which takes no odometry
                runs["the filter"] = self._run("flow", "paper")
            runs["the final SOCP"] = self._run("flow", "tracked", odometry, refine=False)
            if NO_FLOW in self._maps:
                runs["the flow"] = self._run(NO_FLOW, "tracked", odometry)
            yield from (replace(run, without=part) for part, run in runs.items())

    def _run(self, landmarks: str, method: str, odometry: bool = False, **parts: bool) -> Run:
        key = (landmarks, method, odometry, *parts)
        if key not in self._done:
            built, drive = self._maps[landmarks], self._drive
            make = TrackedLocalizer if parts else ESTIMATORS[method]
            estimates = follow(built, make(built, self._localizer, **parts), drive, odometry)
            doing = f"{drive.name}: {method} on {landmarks}"
            track = Track.of(counted(estimates, doing, len(drive), "frame", self._progress))
            self._done[key] = self._scored(landmarks, method, odometry, track)
        return self._done[key]

    def _top10(self, landmarks: str) -> Run:
        built = self._maps[landmarks]
        poses = candidates(built, distance_matrix(built, self._drive.descriptors), 10)
        return self._scored(landmarks, "top10", False, best_of(poses, self._truth))

    def _scored(self, landmarks: str, method: str, odometry: bool, track: Track) -> Run:
        return Run(landmarks, method, odometry, track, score(track, self._truth, self._scoring))
