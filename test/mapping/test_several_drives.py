"""Drives mapped together, or added to a map."""

from dataclasses import replace

import numpy as np
import pytest

from mapnav_ros.arrays import unit
from mapnav_ros.errors import MappingError
from mapnav_ros.mapping.builder import build_map
from mapnav_ros.model_spec import ModelSpec
from mapnav_ros.quantization import dequantize
from support.tracks import drive_along, mapped, parts_of, poses_through, views_at, way_between

STREET = poses_through((0, 0), (40, 0))


@pytest.fixture(params=["together", "extended"])
def with_street(request):
    def build(*others, **settings):
        if request.param == "together":
            return mapped(STREET, *others, alpha=6, **settings)
        return mapped(*others, base=mapped(STREET, alpha=6), **settings)

    return build


def test_drives_that_cross_get_a_junction(with_street):
    built = with_street(poses_through((21, -10), (21, 10)))
    assert way_between(built, (0, 0), (21, 10)) == pytest.approx(31, abs=0.5)
    assert way_between(built, (40, 0), (21, -10)) == pytest.approx(29, abs=0.5)


def test_a_drive_that_joins_and_leaves_can_be_followed_along_driven_edges(with_street):
    built = with_street(poses_through((10, -10), (10, 0), (30, 0), (30, 10)), use_flow=True)
    assert parts_of(built, built.edges.driven) == 1
    assert way_between(built, (10, -10), (30, 10)) == pytest.approx(40, abs=1)
    assert built.edges.lengths[built.edges.driven].sum() < 66  # the shared 20 m are mapped once
    later = built.positions[built.views.landmarks[len(built) :]]
    assert len(later) >= 6 and (np.abs(later - (20, 0)) <= (10.5, 0)).all()


def test_a_drive_the_other_way_gets_its_own_branch(with_street):
    built = with_street(poses_through((40, 0.1), (0, 0.1)))
    assert parts_of(built, built.edges.driven) == 2
    assert len(built.views.descriptors) == len(built)


def test_a_drive_bridges_two_that_did_not_meet(with_street):
    built = with_street(poses_through((41, 0), (60, 0)), poses_through((30, 0), (50, 0)))
    assert way_between(built, (0, 0), (60, 0)) == pytest.approx(60, abs=0.5)


def test_the_same_route_in_other_light_adds_views_that_the_light_has_left(with_street):
    light = 0.15 * np.random.default_rng(1).normal(size=64).astype(np.float32)
    dusk = drive_along(STREET, descriptors=unit(views_at(STREET, seed=1) + light))
    built = with_street(dusk)
    assert built.edges.lengths.sum() == pytest.approx(40)
    assert np.array_equal(built.views.landmarks, np.tile(np.arange(len(built)), 2))
    day, later = np.split(dequantize(built.views.descriptors), 2)
    as_taken = unit(
        dusk.descriptors[np.rint(built.positions[:, 0] * 4).astype(int)] - built.views.mean
    )
    assert np.sum(day * as_taken, axis=1).mean() < 0.7 < 0.85 < np.sum(day * later, axis=1).mean()


def test_extending_keeps_all_that_the_old_map_had():
    first = replace(drive_along(STREET, "first"), pictures=[b"old"] * len(STREET))
    old = replace(mapped(first, STREET, alpha=6), frame_id="site")
    new = mapped(poses_through((10, 0), (50, 0)), base=old)
    count, edges = len(old), len(old.edges)
    assert len(new) > count and (new.alpha, new.frame_id) == (6, "site")
    assert np.array_equal(new.poses[:count], old.poses)
    assert np.array_equal(new.stamps[:count], old.stamps)
    assert np.array_equal(new.edges.ends[:edges], old.edges.ends)
    assert np.array_equal(new.edges.curves[: len(old.edges.curves)], old.edges.curves)
    assert list(new.pictures) == [b"old"] * count + [b""] * (len(new) - count)
    assert new.drives[:2] == old.drives and len(new.drives) == 3
    assert np.array_equal(new.views.mean, old.views.mean)

    def views(built):
        return set(zip(built.views.landmarks, map(bytes, built.views.descriptors), strict=True))

    assert views(old) < views(new)


def test_views_are_bounded_and_the_unusual_one_stays():
    first = mapped(STREET, alpha=6)
    snow = drive_along(STREET, descriptors=views_at(STREET, noise=1.0))
    site = wintry = mapped(snow, base=first)
    for day in range(1, 5):
        usual = drive_along(STREET, descriptors=views_at(STREET, seed=day))
        site = mapped(usual, base=site, max_views=3)
    assert set(np.bincount(site.views.landmarks)) == {3}
    assert np.array_equal(site.views.descriptors[: 2 * len(site)], wintry.views.descriptors)


def test_an_extended_maps_quality_counts_the_new_frames_against_old_landmarks():
    old = mapped(STREET, alpha=6)
    new = mapped(STREET, base=old)
    assert new.quality.feat_mean == pytest.approx(old.quality.feat_mean, rel=0.02)


def test_a_map_that_only_gains_views_keeps_the_record_of_its_flow():
    old = mapped(STREET, alpha=6, use_flow=True)
    new = mapped(STREET, base=old, method="uniform")
    assert (len(new), new.method, new.flow) == (len(old), "flow", old.flow)


def test_the_budget_counts_the_old_landmarks():
    old = mapped(STREET, alpha=6, landmarks=10)
    onward = poses_through((40, 0), (58, 0))
    assert len(mapped(onward, base=old, landmarks=15)) == 15
    with pytest.raises(MappingError, match="at least 13 landmarks, counting the old"):
        mapped(onward, base=old, landmarks=12)


def test_a_map_of_one_landmark_can_be_extended():
    built = mapped(STREET, base=mapped(STREET[:1]))
    assert way_between(built, (0, 0), (40, 0)) == pytest.approx(40)
    assert len(built) < 30


def test_extending_with_another_model_is_refused():
    model = ModelSpec("ours", "00", 8, 8, "nchw", "rgb", (0.0,), (1.0,))
    old = replace(mapped(STREET), model=model)
    with pytest.raises(MappingError, match="ours, not theirs"):
        build_map([drive_along(STREET)], model=replace(model, name="theirs", digest="11"), base=old)
