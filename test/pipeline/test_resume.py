"""The resume log never gives a wrong answer, and never fills the disk."""

import os
import resource
from contextlib import closing, contextmanager

import numpy as np
import pytest

from mapnav_ros.cache import cache_folder
from mapnav_ros.errors import MapnavError
from mapnav_ros.pipeline import resume, spool
from mapnav_ros.pipeline.resume import ResumeLog, prune
from support.checkpoints import mutations


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MAPNAV_CACHE", str(tmp_path))
    return cache_folder("descriptors")


def fill(log, count=5):
    for number in range(count):
        log.put(number, 10 * number, np.full(4, float(number)), b"jpeg" * number)


def held(key, count=5):
    """Return the numbers of the frames that a log knows, having checked what it says of them."""
    with closing(ResumeLog(key)) as log:
        found = {n: known for n in range(count) if (known := log.get(n, 10 * n))}
    for number, (descriptor, picture) in found.items():
        assert (descriptor.tolist(), picture) == ([number] * 4, b"jpeg" * number)
    return list(found)


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_mutated_log_forgets_but_never_lies(folder):
    with closing(ResumeLog("a")) as log:
        fill(log)
    (path,) = folder.iterdir()
    assert held("a") == [0, 1, 2, 3, 4]
    counts = set()
    for mutant in mutations(path.read_bytes(), 500):
        path.write_bytes(mutant)
        counts.add(len(held("a")))
    assert counts >= {0, 1, 2, 3, 4}


def test_a_second_run_at_the_same_time_leaves_the_log_alone():
    with closing(ResumeLog("a")) as first, closing(ResumeLog("a")) as second:
        fill(second)
        fill(first, 2)
    assert held("a") == [0, 1]


def test_a_full_disk_ends_the_log_and_not_the_run(caplog):
    with closing(ResumeLog("a")) as log, files_limited_to(100_000):
        fill(log, 300)
    assert 100 < len(held("a", 300)) < 300
    assert caplog.text.count("will not be resumable") == 1


def test_a_full_disk_under_the_descriptors_is_a_clear_error():
    with closing(spool.Spool()) as full, files_limited_to(100_000):  # noqa: SIM117
        with pytest.raises(MapnavError, match="make room, or set MAPNAV_CACHE"):
            full.append(bytes(spool.IN_MEMORY_BYTES + 1))


def test_the_least_recently_used_logs_go_first_but_none_in_use(folder, monkeypatch):
    monkeypatch.setattr(resume, "BUDGET_BYTES", 250)
    with closing(ResumeLog("open")):
        for age, name in enumerate(["new", "newish", "old", "open", "wanted"]):
            (path := folder / f"{name}{resume.SUFFIX}").write_bytes(bytes(100))
            os.utime(path, (1000 - age,) * 2)
        prune({"wanted"})
    assert {path.stem for path in folder.iterdir()} == {"new", "newish", "open", "wanted"}
