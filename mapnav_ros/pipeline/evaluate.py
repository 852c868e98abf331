"""Every method on every choice of landmarks, scored. Each drive is described once."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from mapnav_ros.arrays import Image
from mapnav_ros.drive import Drive
from mapnav_ros.errors import FrameError, MappingError, SolverError
from mapnav_ros.evaluation.metrics import Trajectory, best_of, on_taught_ground, score
from mapnav_ros.evaluation.results import COMPARED, Evaluation, RepeatResult, Selection, Trial
from mapnav_ros.io.detect import Source
from mapnav_ros.io.truth import Truth, read_truth
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.baselines.paper import locate_sequence
from mapnav_ros.localization.baselines.top1 import candidates, distance_matrix
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.mapping.selection.quality import nearest_distances
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.pipeline.progress import counted
from mapnav_ros.pipeline.repeat import ESTIMATORS, describe_repeat, follow
from mapnav_ros.pipeline.teach import describe_teaching
from mapnav_ros.settings.evaluation import ScoreSettings
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.localization import LocalizerSettings
from mapnav_ros.settings.mapping import MapSettings

logger = logging.getLogger(__name__)

Changes = Mapping[str, Mapping[str, Any]]  # to the mapping settings, by the name of the result

NO_FLOW = "rounding, no flow"  # the landmarks that the same rounding picks with no flow to guide it
VARIANTS: Changes = {
    ", no anchors or sensitivity": {"use_anchors": False, "use_sensitivity": False},
    ", no sensitivity": {"use_sensitivity": False},
    ", no anchors": {"use_anchors": False},
    "": {},
}
SELECTIONS: Changes = {
    "uniform": {"method": "uniform"},
    **{f"flow{name}": {"method": "flow", **parts} for name, parts in VARIANTS.items()},
}
ABLATED_SELECTIONS: Changes = {
    NO_FLOW: {"method": "flow", "use_flow": False},
    **{f"threshold{name}": {"method": "threshold", **parts} for name, parts in VARIANTS.items()},
}


def evaluate(
    teach: Source,
    repeats: Mapping[str, Source],
    mapping: MapSettings,
    localizer: LocalizerSettings,
    scoring: ScoreSettings,
    features: FeatureSettings,
    runtime: RuntimeSettings,
    ablations: bool = False,
    whole_sequence: bool = False,
    matches: Collection[int] = (),
    progress: bool = False,
) -> Evaluation:
    """Map `teach` in each way, and score each method on each of the named repeats."""
    # First, so that a repeat without truth is found before the long work.
    truths = [_truth_of(source, scoring) for source in repeats.values()]

    (taught,), model = describe_teaching([teach], features, runtime, progress=progress)
    wanted = {**SELECTIONS, **(ABLATED_SELECTIONS if ablations else {})}
    selections = dict(_select(taught, model, mapping, wanted, progress))
    maps = {name: selection.map for name, selection in selections.items()}

    results = []
    for (name, source), given in zip(repeats.items(), truths, strict=True):
        truth = _placed(name, given, maps["flow"], scoring)
        drive = describe_repeat(maps["flow"], source, features, runtime, progress)
        trials = TrialRunner(maps, drive, truth, localizer, scoring, progress)
        results.append(
            RepeatResult(
                name,
                truth,
                runs=list(trials.methods(whole_sequence)),
                ablations=list(trials.ablations()) if ablations else [],
                distances=distance_matrix(maps["flow"], drive.descriptors),
                read_images=partial(_images_of, source),
                matches=_draw_matches(maps["flow"], drive, localizer, matches),
            )
        )
    return Evaluation(teach.name, scoring, selections, results)


class TrialRunner:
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
        self._done: dict[tuple[object, ...], Trial] = {}

    def methods(self, whole_sequence: bool) -> Iterator[Trial]:
        """Run every method on uniform and on flow landmarks."""
        for landmarks in COMPARED:
            yield self._run(landmarks, "top1")
            yield self._top10(landmarks)
            yield self._run(landmarks, "seqslam")
            yield self._run(landmarks, "paper")
            if whole_sequence:
                yield self._algorithm2(landmarks)
            for odometry in self._odometry_choices:
                yield self._run(landmarks, "tracked", odometry)

    def ablations(self) -> Iterator[Trial]:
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

    def _run(self, landmarks: str, method: str, odometry: bool = False, **parts: bool) -> Trial:
        key = (landmarks, method, odometry, *parts)
        if key not in self._done:
            built, drive = self._maps[landmarks], self._drive
            make = TrackedLocalizer if parts else ESTIMATORS[method]
            estimates = follow(built, make(built, self._localizer, **parts), drive, odometry)
            doing = f"{drive.name}: {method} on {landmarks}"
            trajectory = Trajectory.of(
                counted(estimates, doing, len(drive), "frame", self._progress)
            )
            self._done[key] = self._scored(landmarks, method, odometry, trajectory)
        return self._done[key]

    def _top10(self, landmarks: str) -> Trial:
        built = self._maps[landmarks]
        poses = candidates(built, distance_matrix(built, self._drive.descriptors), 10)
        return self._scored(landmarks, "top10", False, best_of(poses, self._truth))

    def _algorithm2(self, landmarks: str) -> Trial:
        drive, built = self._drive, self._maps[landmarks]
        usable, poses = np.isfinite(drive.descriptors).all(axis=1), np.full((len(drive), 3), np.nan)
        if usable.any():
            seen = drive.stamps[usable], drive.descriptors[usable]
            try:
                poses[usable] = locate_sequence(built, *seen, self._localizer)
            except SolverError as error:
                logger.warning("%s: Algorithm 2 gave no answer: %s", drive.name, error)
        return self._scored(
            landmarks, "algorithm2", False, Trajectory(poses, fixes=np.isfinite(poses[:, 0]))
        )

    def _scored(self, landmarks: str, method: str, odometry: bool, trajectory: Trajectory) -> Trial:
        return Trial(
            landmarks, method, odometry, trajectory, score(trajectory, self._truth, self._scoring)
        )


def _draw_matches(
    site: LandmarkMap, drive: Drive, settings: LocalizerSettings, frames: Collection[int]
) -> dict[int, Image]:
    """Follow the drive as far as the last of `frames`, and draw the matches of each."""
    if not frames:
        return {}
    localizer, pictures = TrackedLocalizer(site, settings), {}
    for frame, _ in enumerate(islice(follow(site, localizer, drive), max(*frames, 0) + 1)):
        usable = frame in frames and np.isfinite(drive.descriptors[frame]).all()
        if usable and (picture := localizer.draw_matches()) is not None:
            pictures[frame] = picture
    for frame in sorted(set(frames) - set(pictures)):
        logger.warning(
            "%s: no matches to draw for frame %d; it must be a usable image, from 0 to %d, "
            "of a model with patch features",
            *(drive.name, frame, len(drive) - 1),
        )
    return pictures


def _select(
    drive: Drive,
    model: ModelSpec | None,
    settings: MapSettings,
    wanted: Changes,
    progress: bool,
) -> Iterator[tuple[str, Selection]]:
    bare = replace(drive, patches=None)  # depths are slow to find, and most maps are only measured
    for name, changes in counted(wanted.items(), "mapping", len(wanted), "map", progress):
        try:
            with nullcontext() if name == "flow" else _mapping_hushed():
                built = build_map(
                    [drive if name in (*COMPARED, NO_FLOW) else bare],
                    replace(settings, **changes),
                    model=model,
                )
        except (MappingError, SolverError) as error:
            if name in COMPARED:
                raise
            logger.warning("the landmarks `%s` are left out: %s", name, error)
        else:
            yield name, Selection(built, *nearest_distances(drive, built))


@contextmanager
def _mapping_hushed() -> Iterator[None]:
    """The default map warns about the drive once; the table shows what ails the others."""
    mapping = logging.getLogger("mapnav_ros.mapping")
    level = mapping.level
    mapping.setLevel(logging.ERROR)
    try:
        yield
    finally:
        mapping.setLevel(level)


def _truth_of(source: Source, scoring: ScoreSettings) -> Truth:
    stamps = np.array([frame.stamp for frame in source.frames()])
    return read_truth(source.path, stamps, scoring.truth_topic, scoring.truth_file)


def _placed(name: str, truth: Truth, site: LandmarkMap, scoring: ScoreSettings) -> Truth:
    """Work out which frames are on the map, unless the truth says."""
    taught = on_taught_ground(truth.poses, site, scoring.recall_distance)
    if not taught.any():
        logger.warning(
            "%s: the truth never follows the taught route; give it in the frame of the teach "
            "drive's poses",
            name,
        )
    return truth if truth.marked else replace(truth, on_map=truth.on_map & taught)


def _images_of(source: Source, rows: Sequence[int]) -> dict[int, Image]:
    images = {}
    for row, frame in enumerate(islice(source.frames(), max(rows, default=-1) + 1)):
        if row in rows and frame.read_image is not None:
            with suppress(FrameError):
                images[row] = frame.read_image()
    return images
