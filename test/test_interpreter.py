"""The executables after a plain `colcon build`, which gives them a Python without dependencies."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def bare_python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    return folder / "bin/python"


def info(python, **variables):
    return subprocess.run(
        [python, "-m", "mapnav_ros", "info", ROOT / "test/io/data/version1.mapnav"],
        env={"PYTHONPATH": str(ROOT), "PATH": os.defpath, **variables},
        capture_output=True,
        text=True,
        timeout=180,
    )


@pytest.mark.skipif(sys.prefix == sys.base_prefix, reason="not in a virtual environment")
def test_the_active_environment_takes_over(bare_python):
    result = info(bare_python, VIRTUAL_ENV=sys.prefix)
    assert result.returncode == 0, result.stderr
    assert "landmarks" in result.stdout


def test_without_one_the_cure_is_named(bare_python):
    result = info(bare_python)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert "has no module 'numpy'" in line
    assert "python -m colcon build" in line
