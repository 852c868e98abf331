"""How well landmarks stand for the teach frames: the paper's first two rules, measured."""

from dataclasses import astuple

import numpy as np
from scipy.spatial import KDTree

from mapnav_ros.arrays import Floats, Ints
from mapnav_ros.drive import Drive
from mapnav_ros.landmark_map import LandmarkMap, Quality
from mapnav_ros.mapping.frames import Frames, distances

METRES_PER_SECOND = 1e6  # a landmark's frame is found by its stamp; position only breaks ties


def nearest_distances(drive: Drive, site: LandmarkMap) -> tuple[Floats, Floats]:
    """Return each frame's distance to the landmark nearest on the ground: metres, and features.

    The map must have been built from this drive alone.
    """

    def keys(part: Drive | LandmarkMap) -> Floats:
        return np.column_stack(
            [(part.stamps - drive.stamps[0]) * METRES_PER_SECOND, part.positions]
        )

    return _distances(Frames.of([drive]), KDTree(keys(drive)).query(keys(site))[1])


def measure_quality(frames: Frames, landmarks: Ints) -> Quality:
    """Sum up the distances from every frame to the nearest of the rows `landmarks`.

    An extended map's old frames are gone, so they count with the figures that they had.
    """
    geo, feat = _distances(frames, landmarks)
    new = np.array([geo.mean(), geo.max(), feat.mean(), np.percentile(feat, 95), feat.max()])
    if frames.base:
        old = np.array(astuple(frames.base.quality))
        weights = [sum(drive.frames for drive in frames.base.drives), len(geo)]
        is_mean = [True, False, True, False, False]
        new = np.where(is_mean, np.average([old, new], 0, weights), np.maximum(old, new))
    return Quality(*new.tolist())


def _distances(frames: Frames, landmarks: Ints) -> tuple[Floats, Floats]:
    rows = np.arange(frames.old, len(frames))
    nearest = landmarks[frames.nearest(landmarks, rows)]
    geo = distances(frames.poses[rows], frames.poses[nearest])
    return geo, frames.feature_distances(rows, nearest)
