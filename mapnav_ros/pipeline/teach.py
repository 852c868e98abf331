"""From recorded drives to a landmark map."""

from collections.abc import Sequence

from mapnav_ros.drive import Drive
from mapnav_ros.floor_plan import FloorPlan
from mapnav_ros.io.detect import Source
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.pipeline.compatibility import check_kind, check_width
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.findings import announce
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings


def teach(
    sources: Sequence[Source],
    settings: MapSettings,
    features: FeatureSettings,
    runtime: RuntimeSettings,
    floor_plan: FloorPlan | None = None,
    base: LandmarkMap | None = None,
    progress: bool = False,
) -> LandmarkMap:
    """Describe the sources and build a map of them, or add them to the map `base`."""
    drives, model = describe_teaching(sources, features, runtime, base, progress)
    return build_map(drives, settings, model=model, floor_plan=floor_plan, base=base)


def describe_teaching(
    sources: Sequence[Source],
    features: FeatureSettings,
    runtime: RuntimeSettings,
    base: LandmarkMap | None = None,
    progress: bool = False,
) -> tuple[list[Drive], ModelSpec | None]:
    """Return the drives, with their clocks and cameras checked, and the model that saw them."""
    model = None if base is None else base.model
    if base is not None:
        for source in sources:
            check_kind(source, model)
    crop = model.crop if model and not any(features.crop) else features.crop
    sources = [_synchronized(source, crop) for source in sources]
    drives, model = describe_sources(
        sources, features, runtime, model=model, progress=progress, site=base
    )
    if base is not None:
        for drive in drives:
            check_width(drive, len(base.views.mean))
    return [_calibrated(*pair, crop) for pair in zip(drives, sources, strict=True)], model


# The checks are imported where they are needed, as ready descriptors need no OpenCV.
def _synchronized(source: Source, crop: Sequence[float]) -> Source:
    if not source.has_images:
        return source
    from mapnav_ros.pipeline.clock_check import synchronized

    return synchronized(source, crop, teaching=True)


def _calibrated(drive: Drive, source: Source, crop: Sequence[float]) -> Drive:
    if not drive.images:
        return drive
    from mapnav_ros.pipeline.camera_check import check_camera

    drive, findings = check_camera(drive, crop, source.odom_axes)
    announce(drive.name, findings)
    return drive
