"""Drives that stop a frame short of one another, and floor plans that can do nothing."""

import json

import cv2
import numpy as np
import pytest

from support.commands import info, mapnav, write_teach
from support.tracks import poses_through

STREET = poses_through((0, 0), (30, 0), step=1)
LOOP = poses_through((0, 0), (10, 0), (10, 10), (0, 10), (0, 0), step=1)[:-1]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["together", "extended"])
def join(request, tmp_path):
    def join(first, second, *flags):
        drives = write_teach(tmp_path / "a", first), write_teach(tmp_path / "b", second)
        if request.param == "together":
            build(*drives, *flags)
        else:
            build(drives[0])
            build("--extend", "site.mapnav", drives[1], *flags)
        return info("site.mapnav")

    return join


def build(*words):
    return mapnav("map", *words, "-o", "site.mapnav", "--alpha", 4, "--no-use-flow")


def way(start, goal):
    words = ("--start", *start, "--goal", *goal, "--against-cost", 1)
    return json.loads(mapnav("plan", "site.mapnav", *words).out)["length"]


def floor_plan(folder, origin="-5, -5", shade=0):
    """Ten metres by forty, with a wall across it from x = 19.2 to 19.8 past the origin."""
    cells = np.full((50, 200), 254, np.uint8)
    cells[:, 96:99] = shade
    cv2.imwrite(str(folder / "floor.pgm"), cells)
    (folder / "floor.yaml").write_text(f"image: floor.pgm\nresolution: 0.2\norigin: [{origin}, 0]")
    return folder / "floor.yaml"


@pytest.mark.parametrize("order", [1, -1])
def test_a_drive_in_two_parts_is_one_route(join, order):
    assert join(*[STREET[:15], STREET[15:]][::order])["pieces"] == 1
    assert way((0, 0), (30, 0)) == pytest.approx(30)


@pytest.mark.parametrize(
    "other",
    [STREET[16:], STREET[15:] + np.array([0, 0.6, 0]), poses_through((30, 0), (15, 0), step=1)],
    ids=["two steps on", "to the side", "head on"],
)
def test_a_drive_that_does_not_go_on_from_another_is_not_joined_to_it(join, other):
    assert join(STREET[:15], other)["pieces"] == 2


def test_a_wall_between_two_parts_keeps_them_apart(join, tmp_path):
    assert join(STREET[:15], STREET[15:], "--floor-plan", floor_plan(tmp_path))["pieces"] == 2


def test_a_loop_that_stops_a_frame_short_is_closed(tmp_path):
    build(write_teach(tmp_path / "loop", LOOP))
    assert way((0, 3), (3, 0)) == pytest.approx(6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"origin": "500, -5"}, "no frame lies on the floor plan"), ({"shade": 205}, "has no walls")],
)
def test_a_floor_plan_that_can_do_nothing_is_reported(tmp_path, changes, words):
    drive = write_teach(tmp_path / "street", STREET[:10])
    assert "warning" not in build(drive, "--floor-plan", floor_plan(tmp_path)).err
    assert words in build(drive, "--floor-plan", floor_plan(tmp_path, **changes)).err
