"""From a recorded drive and a map to one estimate a frame."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from mapnav_ros.drive import Drive
from mapnav_ros.estimate import Estimate, Estimator, State
from mapnav_ros.evaluation.retrieval import Top1
from mapnav_ros.evaluation.seqslam import SeqSlam
from mapnav_ros.io.sources import Source
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.localization.paper import PaperLocalizer
from mapnav_ros.localization.tracked import TrackedLocalizer
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.pipeline.matching import check_kind, check_width
from mapnav_ros.pose import Pose
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.localization import LocalizerSettings

ESTIMATORS: dict[str, Callable[[LandmarkMap, LocalizerSettings], Estimator]] = {
    "tracked": TrackedLocalizer,
    "paper": PaperLocalizer,
    "top1": lambda landmarks, _: Top1(landmarks),
    "seqslam": lambda landmarks, _: SeqSlam(landmarks),
}


def repeat(
    landmarks: LandmarkMap,
    source: Source,
    method: str = "tracked",
    settings: LocalizerSettings = LocalizerSettings(),
    features: FeatureSettings = FeatureSettings(),
    runtime: RuntimeSettings = RuntimeSettings(),
    odometry: bool = True,
    progress: bool = False,
) -> Iterator[tuple[float, Estimate]]:
    """Yield the stamp and the estimate of every frame. No estimate uses a later frame."""
    drive = describe_repeat(landmarks, source, features, runtime, progress)
    estimates = follow(landmarks, ESTIMATORS[method](landmarks, settings), drive, odometry)
    yield from tqdm(
        zip(drive.stamps.tolist(), estimates, strict=True),
        desc="localizing",
        total=len(drive),
        unit="frame",
        leave=False,
        disable=None if progress else True,
    )


def describe_repeat(
    landmarks: LandmarkMap,
    source: Source,
    features: FeatureSettings,
    runtime: RuntimeSettings,
    progress: bool = False,
) -> Drive:
    """Describe every frame as the map's landmarks were. An unusable one gets a row of NaN."""
    check_kind(source, landmarks.model)
    (drive,), _ = describe_sources(
        [source], features, runtime, model=landmarks.model, teaching=False, progress=progress
    )
    check_width(drive, len(landmarks.views.mean))
    return drive


def follow(
    landmarks: LandmarkMap, estimator: Estimator, drive: Drive, odometry: bool = True
) -> Iterator[Estimate]:
    """Feed a described drive to an estimator, which never sees the frames that are unusable."""
    last, last_wheels, jumped = _ignorance(landmarks), None, False
    for stamp, pose, descriptor, jump in zip(
        drive.stamps.tolist(), drive.poses, drive.descriptors, drive.jumps.tolist(), strict=True
    ):
        wheels = Pose(*pose.tolist()) if odometry and np.isfinite(pose).all() else None
        jumped = jumped or jump
        if np.isfinite(descriptor).all():
            last = estimator.update(stamp, np.asarray(descriptor), wheels, jumped)
            last_wheels, jumped = wheels, False
            yield last
        elif wheels is None or last_wheels is None or jumped:
            yield _blind(last, last.pose)
        else:
            yield _blind(last, last.pose.then(last_wheels.step_to(wheels)))


def _blind(last: Estimate, pose: Pose) -> Estimate:
    state = State.SEARCHING if last.state is State.SEARCHING else State.LOST
    return replace(last, pose=pose, state=state, confidence=0.0)


def _ignorance(landmarks: LandmarkMap) -> Estimate:
    """The estimate before anything was seen: the map's start, give or take the whole map."""
    extent = float(np.ptp(landmarks.positions, axis=0).max()) + landmarks.alpha
    covariance = np.diag([extent**2, extent**2, np.pi**2])
    return Estimate(Pose(*landmarks.poses[0].tolist()), covariance, State.SEARCHING, 0, 0.0)
