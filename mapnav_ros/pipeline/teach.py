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
    """Return the drives ready to map, with their cameras checked, and the model used."""
    if base is not None:
        for source in sources:
            check_kind(source, base.model)
    drives, model = describe_sources(
        sources,
        features,
        runtime,
        model=None if base is None else base.model,
        progress=progress,
        site=base,
    )
    if base is not None:
        for drive in drives:
            check_width(drive, len(base.views.mean))
    if model is not None:
        drives = [_checked(drive, model.crop) for drive in drives]
    return drives, model


def _checked(drive: Drive, crop: Sequence[float]) -> Drive:
    if not drive.images:
        return drive
    from mapnav_ros.pipeline.camera_check import check_camera  # descriptors need no OpenCV

    drive, findings = check_camera(drive, crop)
    announce(drive.name, findings)
    return drive
