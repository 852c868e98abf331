"""Landmarks that every taught frame can be posed against, and the stretches where it cannot."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

from mapnav_ros.camera import Camera
from mapnav_ros.export.picture import draw_map
from mapnav_ros.features.encoder import fit_encoder
from mapnav_ros.features.matching import centre_patches, match_patches, vote_shift
from mapnav_ros.features.observation import Observer
from mapnav_ros.io.map_file import load_map, save_map
from mapnav_ros.mapping.coverage import unposed_stretches
from mapnav_ros.mapping.keyframes import cell_means
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from support import footage, tracks
from support.commands import info, mapnav

POSES = footage.route(((0, 0), (15, 0), (15, 9)), rate=4.0)
FOG = slice(20, 27)


@pytest.fixture(scope="module")
def encoder():
    return fit_encoder(footage.views(POSES[::3]), FeatureSettings(), RuntimeSettings(threads=1))


@pytest.fixture(scope="module")
def mapped(encoder):
    return partial(tracks.mapped, model=encoder.spec)


@pytest.fixture(scope="module")
def drive(encoder):
    """A street and a corner, with patches, images and a calibration."""
    observer = Observer(encoder, (160, 120), Camera(footage.lens(), footage.LEVEL), None)
    descriptors, patches, small = zip(*map(observer.observe, footage.views(POSES)), strict=True)
    return replace(
        footage.drive_of(POSES, small, observer.camera),
        descriptors=np.array(descriptors),
        patches=np.array(patches),
        cell_centres=encoder.cell_centres,
    )


@pytest.fixture(scope="module")
def foggy(mapped, drive):
    """A map of the same drive, with some frames that match nothing."""
    patches = drive.patches.copy()
    patches[FOG] = np.random.default_rng(0).normal(0, patches.std(), patches[FOG].shape)
    return mapped(replace(drive, patches=patches), landmarks=16, alpha=6, method="uniform")


def worst_score(drive, site):
    views = centre_patches(drive.patches, cell_means(drive, site.spacing))
    own = np.searchsorted(drive.stamps, site.stamps)
    after = np.searchsorted(own, np.arange(1, len(drive)))
    return min(
        max(vote_shift(match_patches(views[end], view), view.shape).score for end in ends)
        for view, *ends in zip(views[1:], own[after - 1], own[after], strict=True)
    )


def test_matches_put_a_landmark_into_the_turn_and_raise_the_worst_frames_score(mapped, drive):
    site, by_descriptors = (
        mapped(each, landmarks=8, alpha=8) for each in (drive, replace(drive, patches=None))
    )
    assert site.edges.posed.all()
    assert np.abs(site.poses[:, 2] - np.pi / 4).min() < 0.5
    assert worst_score(drive, site) > 1.25 * worst_score(drive, by_descriptors)


def test_too_few_landmarks_for_a_corner_are_warned_of(mapped, drive, caplog):
    site = mapped(drive, landmarks=3, alpha=14, method="uniform")
    assert unposed_stretches(site)
    assert "cannot be posed, so a robot may stop" in caplog.text


def test_the_stretch_that_matches_nothing_is_recorded_and_shown(foggy, tmp_path):
    save_map(foggy, tmp_path / "site.mapnav")
    facts = info(tmp_path / "site.mapnav")
    (stretch,) = facts["unposed"]
    along = foggy.positions[stretch["landmarks"], 0]
    assert POSES[FOG, 0].min() - 2 < along.min() <= POSES[FOG, 0].min()
    assert POSES[FOG, 0].max() <= along.max() < POSES[FOG, 0].max() + 2
    assert (facts["measurable"], facts["unmeasured_reason"]) == (16, "")
    assert facts["camera"]["mount"]["z"] == footage.LEVEL.z
    text = mapnav("info", tmp_path / "site.mapnav").out
    assert f"{stretch['length']:.1f} m from landmark {stretch['landmarks'][0]} " in text
    assert "80 degrees wide" in text
    draw_map(load_map(tmp_path / "site.mapnav"), axes := Figure().add_subplot())
    (line,) = (line for line in axes.lines if line.get_label() == "no pose")
    assert np.nanmin(line.get_xdata()) == along.min()


def test_an_extension_keeps_the_record(mapped, drive, foggy):
    assert unposed_stretches(mapped(drive, base=foggy)) == unposed_stretches(foggy)


def test_without_a_calibration_info_gives_the_reason_and_no_stretch(mapped, drive, tmp_path):
    site = mapped(replace(drive, camera=Camera()), landmarks=9, alpha=8)
    save_map(site, tmp_path / "site.mapnav")
    assert site.edges.posed is None
    assert "the camera has no calibration" in mapnav("info", tmp_path / "site.mapnav").out


def test_patches_without_their_model_give_a_map_that_can_be_saved(drive):
    assert tracks.mapped(drive, method="uniform").keyframes is None
