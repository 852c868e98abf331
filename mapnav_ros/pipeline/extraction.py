"""From sources, which stream frames, to drives, which hold a descriptor for each."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from mapnav_ros.arrays import Floats
from mapnav_ros.drive import Drive, Frame
from mapnav_ros.errors import FrameError, InputError, ModelError
from mapnav_ros.io.source import Source
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.pipeline.spool import DriveSpool, Extracted
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings

if TYPE_CHECKING:
    from mapnav_ros.features.observation import Observer
    from mapnav_ros.pipeline.extractor import Outcome

logger = logging.getLogger(__name__)


def describe_sources(
    sources: Sequence[Source],
    features: FeatureSettings,
    runtime: RuntimeSettings,
    model: ModelSpec | None = None,
    teaching: bool = True,
    progress: bool = False,
    site: LandmarkMap | None = None,
) -> tuple[list[Drive], ModelSpec | None]:
    """Return a drive for each source, and the model that described them, if one did.

    The model is fitted to the sources unless it is given. When teaching, an unusable frame is
    dropped; otherwise it keeps its row, with a descriptor of NaN. The images are seen as the
    camera of the map `site` would have seen them.
    """
    with_images = [source for source in sources if source.has_images]
    _check_kinds(sources, features, model)
    if with_images:
        from mapnav_ros.pipeline.extractor import (
            FeatureExtractor,  # ready descriptors need no network
        )

        extractor = FeatureExtractor(
            with_images, features, runtime, model, teaching, progress, site
        )
        model = model or extractor.encoder.spec
    drives = []
    for source in sources:
        outcomes = extractor.outcomes(source) if source.has_images else _ready(source)
        bar = tqdm(
            outcomes,
            desc=f"describing {source.name}",
            total=source.count,
            unit="frame",
            leave=False,
            disable=None if progress else True,
        )
        with closing(outcomes), bar:
            width = extractor.encoder.length if source.has_images else 0
            grid = extractor.encoder.cell_centres if source.has_images else None
            drive, sizes = _gather(source.name, bar, teaching, DriveSpool(width, grid))
        if source.has_images:
            drive = _with_camera(drive, [extractor.observer(source.camera, s) for s in sizes])
        drives.append(drive)
    _check_widths(drives)
    return drives, model


def _ready(source: Source) -> Generator[tuple[Frame, Outcome], None, None]:
    for frame in source.frames():
        descriptor = _normalized(frame.descriptor)
        if descriptor is None:
            yield frame, FrameError("bad descriptor", "the descriptor is zero or not finite")
        else:
            yield frame, Extracted(descriptor)


def _normalized(descriptor: Floats | None) -> Floats | None:
    if descriptor is None:
        return None
    wide = np.asarray(descriptor, np.float64)
    with np.errstate(all="ignore"):
        length = np.sqrt(np.einsum("i,i", wide, wide))
    return (wide / length).astype(np.float32) if 0 < length < np.inf else None


def _gather(
    name: str, outcomes: Iterable[tuple[Frame, Outcome]], teaching: bool, spool: DriveSpool
) -> tuple[Drive, set[tuple[int, int]]]:
    """Return the drive, and the sizes that its images had."""
    sizes = set()
    unusable: Counter[str] = Counter()
    first_trouble, count, jumped = "", 0, False
    with closing(spool):
        for frame, outcome in outcomes:
            count, jumped = count + 1, jumped or frame.jumped
            if isinstance(outcome, FrameError):
                unusable[outcome.cause] += 1
                first_trouble = first_trouble or str(outcome)
                if teaching:
                    continue
            else:
                sizes.add(outcome.size)
            spool.append(frame, jumped, None if isinstance(outcome, FrameError) else outcome)
            jumped = False
        if not len(spool) or not spool.width:
            raise InputError(
                f"{name} has no frame that can be used: {first_trouble or 'it is empty'}"
            )
        if unusable:
            causes = ", ".join(f"{number} {cause}" for cause, number in unusable.most_common())
            logger.warning(
                "%s: dropped %d of %d frames (%s); the first: %s",
                *(name, unusable.total(), count, causes, first_trouble),
            )
        return spool.drive(name), sizes


def _with_camera(drive: Drive, observers: Sequence[Observer]) -> Drive:
    if len({(each.camera, each.working_size) for each in observers}) > 1:
        reason = "the images change their proportions during the drive; keep one camera mode"
        return replace(drive, images=(), unmeasured_reason=reason)
    for each in observers[:1]:
        drive = replace(drive, camera=each.camera, unmeasured_reason=each.unmeasured_reason)
    return drive


def _check_kinds(
    sources: Sequence[Source], features: FeatureSettings, model: ModelSpec | None
) -> None:
    ready = [source.name for source in sources if not source.has_images]
    if ready and len(ready) < len(sources) and model is None and not features.model:
        raise ModelError(
            f"{ready[0]} holds ready descriptors, which cannot match those that the built-in "
            "model makes of the other drives; give images for all, or descriptors for all"
        )
    if len(ready) == len(sources) and features != FeatureSettings():
        logger.warning("the descriptors are ready, so the model and crop settings are not used")


def _check_widths(drives: Sequence[Drive]) -> None:
    for drive in drives[1:]:
        if (width := drive.descriptors.shape[1]) != (first := drives[0].descriptors.shape[1]):
            raise ModelError(
                f"{drive.name} has descriptors of {width} numbers, but {drives[0].name} has "
                f"{first}; describe all drives with the same network"
            )
