"""Fixtures that every part of the suite may use."""

import fcntl
import os
import pickle
from pathlib import Path

import pytest

from mapnav_ros.features.backbones import BACKBONES

SHARED = Path(__file__).resolve().parents[2] / "shared"
LONGEST = (
    "test_real_drives",
    "test_install",
    "test_crash",
    "test_gardens",
    "test_sites",
    "test_simulated_town",
    "test_tracked",
    "test_evaluate",
)


def pytest_collection_modifyitems(items):
    """Start with the longest files, so that the processes of a parallel run end together."""
    items.sort(key=lambda item: item.path.stem not in LONGEST)


def shared_folder(name):
    folder = SHARED / name
    if not folder.is_dir():
        pytest.skip(f"the real data in ../shared/{name} is not there")
    return folder


@pytest.fixture(scope="session")
def routes():
    """The folder of real drives."""
    return shared_folder("routes")


@pytest.fixture(scope="session")
def samples():
    """The folder of real bags, tracks and floor plans."""
    return shared_folder("samples")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache, and what it holds out of the tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MAPNAV_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def quick_model():
    """Map with lite0, which is quick and needs no download, unless a test sets a model."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MAPNAV_DEFAULT_MODEL", "lite0")
        yield


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """Call a costly function once for all the processes of a run, and give each its result."""
    own = tmp_path_factory.getbasetemp()
    folder = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def result(make):
        path = folder / f"{make.__name__}.pickle"
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                path.write_bytes(pickle.dumps(make()))
        return pickle.loads(path.read_bytes())

    return result


@pytest.fixture(scope="session")
def hub_weights(once):
    """The file of each backbone's weights, downloaded unless Hugging Face's cache has it."""
    return once(fetch_weights)


def fetch_weights():
    return {name: backbone.weights.fetch(None) for name, backbone in BACKBONES.items()}
