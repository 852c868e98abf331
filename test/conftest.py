"""Fixtures that every part of the suite may use."""

from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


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
