"""The docs' links lead somewhere, and their Python runs."""

import importlib
import re
from pathlib import Path

import pytest

from mapnav_ros.pose import Pose
from mapnav_ros.sim.drives import repeat_run

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PYTHON = (ROOT / "docs" / "python.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_public_names_exist():
    rows = re.findall(r"^\| `(mapnav_ros\.[\w.]+)` \| ([^|]*)", PYTHON, re.MULTILINE)
    assert len(rows) > 10
    for module, names in rows:
        for name in re.findall(r"\w+", names):
            assert hasattr(importlib.import_module(module), name), (module, name)


def test_the_python_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PYTHON, re.DOTALL)[1], names)
    frames = ((frame.stamp, frame.read_image(), frame.pose) for frame in repeat_run().frames())
    plans = names["plans"](ROOT / "test/io/data/version1.mapnav", frames, Pose(20, 15))
    assert next(plans).poses[-1, :2] == pytest.approx([20, 15], abs=0.5)
