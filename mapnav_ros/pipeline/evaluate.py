"""Every method on every choice of landmarks, scored. Each drive is described once."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from mapnav_ros.arrays import Image
from mapnav_ros.drive import Drive
from mapnav_ros.errors import FrameError, MappingError, SolverError
from mapnav_ros.evaluation.metrics import on_taught_ground
from mapnav_ros.evaluation.results import COMPARED, Evaluation, Repeat, Selection
from mapnav_ros.io.detect import Source
from mapnav_ros.io.truth import Truth, read_truth
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.baselines.top1 import distance_matrix
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.mapping.selection.quality import nearest_distances
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.progress import counted
from mapnav_ros.pipeline.repeat import describe_repeat
from mapnav_ros.pipeline.trials import NO_FLOW, Trials
from mapnav_ros.settings.evaluation import ScoreSettings
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.localization import LocalizerSettings
from mapnav_ros.settings.mapping import MapSettings

logger = logging.getLogger(__name__)

Changes = Mapping[str, Mapping[str, Any]]  # to the mapping settings, by the name of the result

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
    progress: bool = False,
) -> Evaluation:
    """Map `teach` in each way, and score each method on each of the named repeats."""
    # First, so that a repeat without truth is found before the long work.
    truths = [_truth_of(source, scoring.truth_topic) for source in repeats.values()]

    (taught,), model = describe_sources([teach], features, runtime, progress=progress)
    wanted = {**SELECTIONS, **(ABLATED_SELECTIONS if ablations else {})}
    selections = dict(_select(taught, model, mapping, wanted, progress))
    maps = {name: selection.map for name, selection in selections.items()}

    results = []
    for (name, source), given in zip(repeats.items(), truths, strict=True):
        truth = _placed(name, given, maps["flow"], scoring)
        drive = describe_repeat(maps["flow"], source, features, runtime, progress)
        trials = Trials(maps, drive, truth, localizer, scoring, progress)
        results.append(
            Repeat(
                name,
                truth,
                runs=list(trials.methods()),
                ablations=list(trials.ablations()) if ablations else [],
                distances=distance_matrix(maps["flow"], drive.descriptors),
                read_images=partial(_images_of, source),
            )
        )
    return Evaluation(teach.name, scoring, selections, results)


def _select(
    drive: Drive,
    model: ModelSpec | None,
    settings: MapSettings,
    wanted: Changes,
    progress: bool,
) -> Iterator[tuple[str, Selection]]:
    for name, changes in counted(wanted.items(), "mapping", len(wanted), "map", progress):
        try:
            with nullcontext() if name == "flow" else _mapping_hushed():
                built = build_map([drive], replace(settings, **changes), model=model)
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


def _truth_of(source: Source, topic: str) -> Truth:
    return read_truth(source.path, np.array([frame.stamp for frame in source.frames()]), topic)


def _placed(name: str, truth: Truth, landmarks: LandmarkMap, scoring: ScoreSettings) -> Truth:
    """Work out which frames are on the map, unless the truth says."""
    taught = on_taught_ground(truth.poses, landmarks, scoring.recall_distance)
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
