"""Occupancy maps as map_server reads them."""

import cv2
import numpy as np
import pytest

from mapnav_ros.errors import InputError
from mapnav_ros.io.floor_plan_file import load_floor_plan
from support.recordings import mutations

SHADES = np.array([[0, 89, 90, 205], [254, 255, 70, 100]], np.uint8)
WALLS = [[0, 0, 1, 0], [1, 1, 0, 0]]  # bottom row first
YAML = """image: büro.png
resolution: 0.05
origin: [-1.5, 2, 1.57]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.25
"""


def load(folder, text=YAML, pixels=SHADES, extension=".png"):
    (folder / "büro.png").write_bytes(cv2.imencode(extension, pixels)[1].tobytes())
    (folder / "plan.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_floor_plan(folder / "plan.yaml")


@pytest.mark.parametrize(
    "text",
    [
        *(YAML.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        YAML.replace("\n", "\r\n").replace(": ", ":\t"),
        YAML.replace("0.05", "5e-2").replace("negate: 0", "negate: False\nmode: Trinary"),
        YAML.replace("0.05", "0,05").replace("image", "Image"),
        YAML.replace("resolution: ", "resolution:\xa0"),
        YAML.replace("büro", "C:\\maps\\Büro"),
        YAML.replace("[-1.5, 2, 1.57]", "\n- -1.5\n- 2\n- 1.57"),
    ],
)
def test_a_plan_is_read_bottom_row_first(tmp_path, text):
    plan = load(tmp_path, text)
    assert (plan.walls.tolist(), plan.resolution, plan.origin) == (WALLS, 0.05, (-1.5, 2, 1.57))


def test_other_images_of_the_same_plan(tmp_path):
    assert load(tmp_path, extension=".pgm").walls.tolist() == WALLS
    assert load(tmp_path, pixels=np.dstack([SHADES] * 3)).walls.tolist() == WALLS
    assert load(tmp_path, pixels=SHADES.astype(np.uint16) * 257).walls.tolist() == WALLS
    assert (
        load(tmp_path, YAML.replace("negate: 0", "negate: 1"), 255 - SHADES).walls.tolist() == WALLS
    )


def test_the_modes(tmp_path):
    assert load(tmp_path, YAML + "mode: raw").walls.tolist() == [[0, 0, 1, 1], [0, 1, 1, 0]]
    alpha = np.where(SHADES == 89, 128, 255).astype(np.uint8)
    plan = load(tmp_path, YAML + "mode: scale", np.dstack([SHADES] * 3 + [alpha]))
    assert plan.walls.tolist() == [[0, 0, 1, 0], [1, 0, 0, 0]]


def test_the_real_basement(samples):
    plan = load_floor_plan(samples / "basement_fixed.map.yaml")
    grey = cv2.imread(str(samples / "basement_fixed.png")).mean(axis=2)
    assert np.array_equal(plan.walls, (1 - grey / 255 > 0.65)[::-1])
    assert (plan.resolution, plan.origin) == (0.0504, (25.9, 48.5, 3.14))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (YAML, "just words", "not an occupancy map"),
        ("]", "", "not valid YAML"),
        ("resolution", "scale", "no `resolution`"),
        ("0.05", "0", "resolution must be"),
        ("0.05", "!!python/name:math.pi ''", "no `resolution`"),
        (", 1.57", "", r"\[x, y, yaw\]"),
        ("1.57", "90", "radians"),
        ("0.65", "65", "occupied_thresh must be"),
        ("negate: 0", "mode: fancy", "mode must be"),
        ("büro", "other", "not there"),
        ("büro.png", "plan.yaml", "not a JPEG"),
        ("negate", "#" * 70_000, "over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_plan_is_refused_by_name(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, YAML.replace(old, new))


def test_a_huge_image_is_refused_by_its_header(tmp_path):
    (tmp_path / "huge.pgm").write_bytes(b"P5 30000 30000 255\n")
    with pytest.raises(InputError, match="over the limit"):
        load(tmp_path, YAML.replace("büro.png", "huge.pgm"))


def test_mutated_plans_are_read_or_refused(tmp_path):
    opened = 0
    for data in mutations(YAML.encode(), 400):
        try:
            plan = load(tmp_path, data)
        except InputError:
            continue
        opened += 1
        assert plan.walls.shape == SHADES.shape
        assert np.isfinite([plan.resolution, *plan.origin]).all()
    assert opened
