"""The package as a user gets it: in a fresh environment, far from the checkout."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy

ROOT = Path(__file__).parents[1]
HAS_ROS_WHEELS = (sys.platform, platform.machine()) == ("linux", "x86_64")
PACKAGED = ("config", "launch", "mapnav_ros", "resource", "scripts")
# What would let the checkout, or the ROS of the environment under test, leak in.
LEAKS = re.compile(r"PYTHON.*|LD_LIBRARY_PATH|AMENT_.*|COLCON_.*|_ROS_WHEELS_.*")


class Machine:
    """A new virtual environment that already has the NumPy and SciPy of this one."""

    def __init__(self, folder):
        self.prefix, self.home = folder / "venv", folder / "a user's folder"
        self.home.mkdir()
        self.environment = {key: os.environ[key] for key in os.environ if not LEAKS.fullmatch(key)}
        self.environment["PATH"] = f"{self.prefix / 'bin'}{os.pathsep}{os.environ['PATH']}"
        self.run(sys.executable, "-m", "venv", "--without-pip", self.prefix)
        self.pip("install", f"numpy=={np.__version__}", f"scipy=={scipy.__version__}")

    def run(self, *words, code=0):
        result = subprocess.run(
            list(map(str, words)),
            cwd=self.home,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert result.returncode == code, result.stdout + result.stderr
        return result.stdout + result.stderr

    def pip(self, command, *words):
        quick = ["--no-compile"] if command == "install" else []
        python = self.prefix / "bin/python"
        return self.run(sys.executable, "-m", "pip", "--python", python, command, *quick, *words)

    def demo(self):
        """Run the demo, check what it reports, and return that."""
        said = self.run("mapnav", "demo")
        assert "simulated" in said
        assert re.search(r"landmarks, [1-9]\d* loop closure", said), said
        assert 34 < float(re.search(r"plan +([\d.]+) m", said)[1]) < 40
        assert float(re.search(r"median error ([\d.]+) m", said)[1]) < 1.0
        assert float(re.search(r"driving +([\d.]+) m RMS", said)[1]) < 0.1
        assert float(re.search(r"stopped ([\d.]+) m from the goal", said)[1]) < 0.15
        assert (self.home / "out/demo.png").read_bytes().startswith(b"\x89PNG")
        (self.home / "out/demo.png").unlink()
        return said


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the package as it is now, committed or not."""
    folder = tmp_path_factory.mktemp("source")
    for name in PACKAGED:
        shutil.copytree(
            ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("LICENSE", "package.xml", "setup.cfg", "setup.py"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org", "-C", folder]
    for words in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Package"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("machine")
    yield Machine(folder)
    shutil.rmtree(folder)  # a gigabyte


def test_a_wheel_does_the_main_job_without_ros_and_leaves_numpy_alone(machine, source):
    machine.pip("wheel", "--no-deps", source)
    (wheel,) = machine.home.glob("*.whl")
    machine.pip("install", wheel)
    versions = machine.run(
        "python", "-c", "import numpy, scipy; print(numpy.__version__, scipy.__version__)"
    )
    assert versions.split() == [np.__version__, scipy.__version__]
    assert "cvxpy" not in machine.pip("list")

    assert "without the nodes, since ROS 2 is not installed" in machine.demo()
    plan = machine.run("mapnav", "plan", "out/demo.mapnav", "--start", 5, 0, "--goal", 25, 0)
    assert json.loads(plan)["length"] == pytest.approx(20, abs=1)
    machine.run("mapnav", "export", "out/demo.mapnav", "-o", "map.html")

    for words in (["mapper_node"], ["planner_node"], ["mapnav", "replay", "out/demo_teach"]):
        (line,) = machine.run(*words, code=1).splitlines()
        assert "this needs ROS 2" in line
    machine.pip("uninstall", "--yes", "mapnav_ros")


@pytest.mark.skipif(not HAS_ROS_WHEELS, reason="the ROS wheels are for Linux x86_64")
def test_a_git_url_gives_nodes_that_do_the_main_job_and_that_ros_can_find(machine, source):
    machine.pip("install", f"mapnav_ros[ros] @ git+file://localhost{source}")
    assert "Starting mapper_node, planner_node and localizer_node" in machine.demo()

    machine.environment["AMENT_PREFIX_PATH"] = str(machine.prefix)
    find = "import ament_index_python as a; print(a.get_package_share_directory('mapnav_ros'))"
    share = Path(machine.run("python", "-c", find).strip())
    for file in [*ROOT.glob("launch/*"), *ROOT.glob("config/*")]:
        assert (share / file.relative_to(ROOT)).is_file()
    for name in ("mapnav", "mapper_node", "planner_node", "localizer_node"):
        assert f"usage: {name}" in machine.run(machine.prefix / "lib/mapnav_ros" / name, "--help")
