import os

import pytest

from mapnav_ros.nodes.harness.loopback import DOMAINS, isolate
from mapnav_ros.nodes.ros import RosError, require_ros


def pytest_pycollect_makemodule(module_path, parent):
    try:
        require_ros()
    except RosError:
        return SkippedModule.from_parent(parent, path=module_path)
    return None


class SkippedModule(pytest.Module):
    def collect(self):
        pytest.skip("ROS 2 is not installed")


def domain():
    """One for each of the processes that pytest-xdist runs side by side."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    return DOMAINS[(os.getppid() + worker) % len(DOMAINS)]


@pytest.fixture(scope="session", autouse=True)
def loopback(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_PYTHON_CHECK_FIELDS", "1")  # or a wrong type is sent as garbage
        before = dict(os.environ)
        isolate(tmp_path_factory.mktemp("ros_logs"), domain())
        yield
        os.environ.clear()
        os.environ.update(before)


@pytest.fixture
def robot(tmp_path):
    from support.ros import Robot

    with Robot(tmp_path) as robot:
        yield robot


@pytest.fixture(scope="session")
def town_map(tmp_path_factory, once):
    """The file of a map of the simulated town, in its true coordinates."""
    from mapnav_ros.io.bags.writer import write_bag
    from support.commands import mapnav
    from support.ros import frames_of, teach

    def town_file():
        folder = tmp_path_factory.mktemp("town")
        write_bag(folder / "bag", frames_of(teach(), true_poses=True))
        mapnav("map", folder / "bag", "-o", folder / "town.mapnav", "--landmarks", 70)
        return folder / "town.mapnav"

    return once(town_file)
