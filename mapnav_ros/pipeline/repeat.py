"""From a recorded drive and a map to one estimate a frame."""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from mapnav_ros.drive import Drive
from mapnav_ros.estimate import Estimate, Estimator, State
from mapnav_ros.features.images import decode_grey
from mapnav_ros.features.observation import Observation
from mapnav_ros.io.detect import Source
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.baselines.paper import PaperLocalizer
from mapnav_ros.localization.baselines.seqslam import SeqSlam
from mapnav_ros.localization.baselines.top1 import Top1
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.compatibility import check_kind, check_width
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.progress import counted
from mapnav_ros.pose import Pose
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.localization import LocalizerSettings

logger = logging.getLogger(__name__)

ESTIMATORS: dict[str, Callable[[LandmarkMap, LocalizerSettings], Estimator]] = {
    "tracked": TrackedLocalizer,
    "paper": PaperLocalizer,
    "top1": lambda site, _: Top1(site),
    "seqslam": lambda site, _: SeqSlam(site),
}


def repeat(
    site: LandmarkMap,
    source: Source,
    method: str = "tracked",
    settings: LocalizerSettings = LocalizerSettings(),
    features: FeatureSettings = FeatureSettings(),
    runtime: RuntimeSettings = RuntimeSettings(),
    odometry: bool = True,
    progress: bool = False,
) -> Iterator[tuple[float, Estimate]]:
    """Yield the stamp and the estimate of every frame. No estimate uses a later frame."""
    if odometry and source.has_images and site.model:
        from mapnav_ros.pipeline.clock_check import synchronized  # descriptors need no OpenCV

        source = synchronized(source, site.model.crop, teaching=False)
    drive = describe_repeat(site, source, features, runtime, progress)
    estimates = follow(site, ESTIMATORS[method](site, settings), drive, odometry)
    rows = zip(drive.stamps.tolist(), estimates, strict=True)
    yield from counted(rows, "localizing", len(drive), "frame", progress)


def describe_repeat(
    site: LandmarkMap,
    source: Source,
    features: FeatureSettings,
    runtime: RuntimeSettings,
    progress: bool = False,
) -> Drive:
    """Describe every frame as the map's landmarks were. An unusable one gets a row of NaN."""
    check_kind(source, site.model)
    (drive,), _ = describe_sources(
        [source],
        features,
        runtime,
        model=site.model,
        teaching=False,
        progress=progress,
        site=site,
    )
    if drive.unmeasured_reason and not site.unmeasured_reason:
        logger.warning("%s: no pose can be measured: %s", drive.name, drive.unmeasured_reason)
    check_width(drive, len(site.views.mean))
    return drive


def follow(
    site: LandmarkMap, estimator: Estimator, drive: Drive, odometry: bool = True
) -> Iterator[Estimate]:
    """Feed a described drive to an estimator, which never sees the frames that are unusable."""
    last, seen_at, seen_from, jumped = _ignorance(site), drive.stamps[0], None, False
    frames = zip(drive.stamps.tolist(), drive.poses, drive.jumps.tolist(), strict=True)
    for frame, (stamp, pose, jump) in enumerate(frames):
        wheels = Pose(*pose.tolist()) if odometry and np.isfinite(pose).all() else None
        jumped = jumped or jump
        descriptor = np.asarray(drive.descriptors[frame])
        if np.isfinite(descriptor).all():
            if isinstance(estimator, TrackedLocalizer):
                seen = observation_of(drive, frame)
                last = estimator.locate(stamp, seen, drive.camera, wheels, jumped)
            else:
                last = estimator.update(stamp, descriptor, wheels, jumped)
            seen_at, seen_from, jumped = stamp, wheels, False
            yield last
        else:
            step = seen_from.step_to(wheels) if seen_from and wheels and not jumped else Pose(0, 0)
            yield _blind(last, step, reach=site.top_speed * (stamp - seen_at))


def observation_of(drive: Drive, frame: int) -> Observation:
    """Return all the features that a drive has of one frame."""
    patches = None if drive.patches is None else drive.patches[frame]
    image = decode_grey(drive.images[frame]) if len(drive.images) else None
    return Observation(np.asarray(drive.descriptors[frame]), patches, image)


def _blind(last: Estimate, step: Pose, reach: float) -> Estimate:
    """The last estimate moved on by `step`, with the metres that may have been driven as doubt."""
    state = State.SEARCHING if last.state is State.SEARCHING else State.LOST
    covariance = last.covariance + np.diag([reach**2, reach**2, 0.0])
    return Estimate(last.pose.then(step), covariance, state, last.landmark, 0.0)


def _ignorance(site: LandmarkMap) -> Estimate:
    """The estimate before anything was seen: the map's start, give or take the whole map."""
    extent = float(np.ptp(site.positions, axis=0).max()) + site.alpha
    covariance = np.diag([extent**2, extent**2, np.pi**2])
    return Estimate(Pose(*site.poses[0].tolist()), covariance, State.SEARCHING, 0, 0.0)
