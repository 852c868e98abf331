import json

import numpy as np
import pytest

from mapnav_ros.cli.localize import METHODS
from mapnav_ros.pipeline.repeat import ESTIMATORS
from support.commands import (
    errors,
    mapnav,
    read_rows,
    refusal,
    road,
    views,
    write_map,
    write_repeat,
    write_route,
)

TRUTH = road(20, 70)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    write_repeat(folder / "repeat", TRUTH)
    return write_map(folder, road())


def localize(site, source, *flags):
    return mapnav("localize", site, source, "-o", "-", *flags).out


def test_the_command_offers_every_method():
    assert tuple(ESTIMATORS) == METHODS


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_a_causal_row_a_frame(site, tmp_path, method):
    poses = tmp_path / "poses.csv"
    result = mapnav("localize", site, site.parent / "repeat", "-o", poses, "--method", method)
    rows = read_rows(poses)
    assert [float(row["t"]) for row in rows] == list(range(100, 150))
    assert np.mean(errors(rows, TRUTH) <= 3) >= 0.9
    fixes = sum(row["state"] == "tracking" for row in rows)
    assert fixes >= 35
    assert (result.out, result.err) == ("", f"{poses}: tracking in {fixes} of 50 frames\n")

    shorter = localize(site, write_repeat(tmp_path / "shorter", TRUTH[:20]), "--method", method)
    assert shorter.splitlines() == poses.read_text().splitlines()[:21]


def test_no_odometry_is_as_if_there_were_none(site, tmp_path):
    camera_only = localize(site, write_repeat(tmp_path / "bare", TRUTH, odometry=False))
    assert localize(site, site.parent / "repeat", "--no-odometry") == camera_only
    assert localize(site, site.parent / "repeat") != camera_only


def test_truth_is_never_read(site, tmp_path):
    (write_repeat(tmp_path / "blind", TRUTH) / "truth.csv").unlink()
    assert localize(site, tmp_path / "blind") == localize(site, site.parent / "repeat")


def test_tum_by_flag_or_by_name(site, tmp_path):
    repeat = site.parent / "repeat"
    mapnav("localize", site, repeat, "-o", tmp_path / "poses.tum")
    assert localize(site, repeat, "--format", "tum") == (tmp_path / "poses.tum").read_text()
    fixes = np.loadtxt(tmp_path / "poses.tum")
    assert fixes.shape == (localize(site, repeat).count("tracking"), 8)
    assert np.abs(fixes[:, 1:3] - TRUTH[fixes[:, 0].astype(int) - 100, :2]).max() < 3


def test_utm_coordinates_lose_nothing(tmp_path):
    origin = (620_123.456, 5_735_123.789)
    site, truth = write_map(tmp_path, road(origin=origin)), road(20, 70, origin)
    repeat = write_repeat(tmp_path / "repeat", truth)
    for method, metres in (("tracked", 0.5), ("paper", 1.5)):
        mapnav("localize", site, repeat, "-o", tmp_path / "poses.csv", "--method", method)
        assert np.median(errors(read_rows(tmp_path / "poses.csv"), truth)) < metres
    plan = json.loads(mapnav("plan", site, "--start", *origin, "--goal", *truth[-1, :2]).out)
    assert plan["length"] == pytest.approx(69, abs=0.5)
    assert plan["poses"][0][:2] == pytest.approx(origin, abs=0.01)


def test_another_site_gives_rows_and_a_warning(site, tmp_path):
    elsewhere = write_repeat(tmp_path / "elsewhere", road(0, 30, origin=(500, 500)))
    result = mapnav("localize", site, elsewhere, "-o", "-")
    assert result.out.count(",searching,") == 30
    assert "warning: no fix" in result.err


def test_descriptors_of_another_width_are_refused(site, tmp_path):
    other = write_route(tmp_path / "other", None, views(TRUTH, width=64))
    line = refusal(1, "localize", site, other, "-o", tmp_path / "poses.csv")
    assert "64" in line and "256" in line
    assert not (tmp_path / "poses.csv").exists()
