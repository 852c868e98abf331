"""Maps of recorded drives and tracks."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.io.detect import open_source
from mapnav_ros.io.truth import read_truth
from mapnav_ros.localization.centring import RunningMean
from mapnav_ros.pipeline.extraction import describe_sources
from mapnav_ros.quantization import dequantize
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support.tracks import drive_along, facing_ahead, mapped, views_at, way_between


def described(folder):
    """The drive with its descriptors alone, which maps several times faster."""
    source = open_source(folder, teaching=True)
    (drive,), _ = describe_sources([source], FeatureSettings(), RuntimeSettings())
    return replace(drive, patches=None)


def truly_posed(folder):
    drive = described(folder)
    return replace(drive, poses=read_truth(folder, drive.stamps).poses)


def test_on_kitti_the_rounding_beats_uniform_and_the_flow_only_moves_some_landmarks(routes):
    drive = described(routes / "kitti/teach")
    even, rounded, flow = (
        mapped(drive, landmarks=250, alpha=12, **choice)
        for choice in ({"method": "uniform"}, {"use_flow": False}, {"use_flow": True})
    )
    assert len(even) == len(rounded) == len(flow) == 250
    assert rounded.quality.feat_mean <= 0.99 * even.quality.feat_mean
    assert rounded.quality.feat_p95 <= 0.99 * even.quality.feat_p95
    assert rounded.quality.geo_max <= 1.5 * even.quality.geo_max
    assert len(np.setdiff1d(flow.stamps, rounded.stamps)) >= 10
    assert flow.quality.feat_mean == pytest.approx(rounded.quality.feat_mean, rel=0.005)
    assert flow.flow.bound == pytest.approx(flow.flow.objective, rel=1e-4)


def test_with_nothing_set_the_gardens_get_a_landmark_about_every_three_metres(routes):
    built = mapped(described(routes / "gardens/teach"), use_flow=True)
    assert 2.3 <= built.edges.lengths.mean() <= 3.1
    assert built.quality.geo_max <= 2.5


def test_a_second_season_in_the_map_helps_to_recognise_a_very_different_one(routes):
    teach = described(routes / "nordland/teach")
    mild, hard = (truly_posed(routes / "nordland" / name) for name in ("mild", "hard"))

    def recall(built):
        centring = RunningMean(built.views.mean)
        queries = np.array([centring.centre(descriptor) for descriptor in hard.descriptors])
        best = built.views.landmarks[
            (queries @ dequantize(built.views.descriptors).T).argmax(axis=1)
        ]
        return np.mean(np.linalg.norm(built.positions[best] - hard.positions, axis=1) <= 3)

    one, two = (mapped(*drives, landmarks=500, alpha=6) for drives in ([teach], [teach, mild]))
    assert len(two.views.descriptors) == 2 * len(two)
    assert recall(two) > 1.2 * recall(one)


def test_an_indoor_run_out_and_back_through_rooms(samples):
    poses = np.loadtxt(samples / "cold_track.csv", delimiter=",", skiprows=1)[:, 1:4]
    built = mapped(drive_along(poses, rate=5))
    assert 1 < built.alpha < 3 and built.quality.geo_max < 0.5
    assert way_between(built, poses[0, :2], poses[-1, :2]) < 3


def test_a_city_drive_in_utm_with_its_stops(samples):
    poses = facing_ahead(np.loadtxt(samples / "robotcar_track.txt")[:, 1::-1])
    drive = drive_along(poses, rate=16, descriptors=views_at(poses, size=6))
    built = mapped(drive, landmarks=580, alpha=12)
    assert built.quality.geo_max < 4
