import os
import shutil
import subprocess
import sys
import time

import pytest

from mapnav_ros.io.atomic import write_atomically
from mapnav_ros.io.numbered_copies import keep_copy, prune_copies
from support.commands import mapnav, road, write_map

DAY = 86_400


@pytest.fixture
def target(tmp_path):
    path = tmp_path / "site [a].mapnav"
    path.write_bytes(b"original")
    try:
        os.setxattr(tmp_path, "user.probe", b"")
    except (AttributeError, OSError):
        pytest.skip("this file system has no extended attributes")
    return path


def save(target, versions, most=3):
    for version in versions:
        write_atomically(target, f"{version}".encode(), keep_copy)
        prune_copies(target, most)


def numbered(target, number):
    return target.with_suffix(f".{number}.mapnav")


def test_the_first_the_last_and_the_longest_in_use_stay(target):
    save(target, ["trial", "good"])
    os.utime(target, (time.time() - DAY,) * 2)
    save(target, range(10))
    assert {path: path.read_text() for path in target.parent.iterdir()} == {
        numbered(target, 1): "original",
        numbered(target, 3): "good",
        numbered(target, 12): "8",
        target: "9",
    }


def test_a_file_that_the_user_made_renamed_or_changed_is_never_deleted(target):
    numbered(target, 2).write_text("the user's own")
    save(target, "abcde", most=9)
    numbered(target, 3).rename(numbered(target, 2024))
    numbered(target, 4).write_text("changed")
    os.utime(numbered(target, 4), (1, 1))  # file times are coarser than this test is quick
    shutil.copy2(numbered(target, 5), numbered(target, 8))
    save(target, range(10), most=2)
    kept = sorted(path.read_text() for path in target.parent.iterdir())
    assert kept == ["8", "9", "a", "c", "changed", "original", "the user's own"]


def test_the_command_bounds_the_copies_and_says_which_it_deleted(target):
    path = write_map(target.parent, road(0, 20), landmarks=8)
    for alpha in (7, 8, 9):
        words = ("--alpha", alpha, "--method", "uniform", "--map-copies", 2)
        said = mapnav("map", target.parent / "teach", "-o", path, *words).err
    assert "deleted site.2.mapnav" in said
    assert "MB are free" not in said
    assert sorted(target.parent.glob("site.*.mapnav")) == [numbered(path, 1), numbered(path, 3)]


def test_a_disk_that_is_nearly_full_is_warned_of(tmp_path):
    private = ["unshare", "--mount", "sh", "-ec"]
    mount = 'mount -t tmpfs -o size=20m tmpfs "$0"'
    disk = tmp_path / "disk"
    disk.mkdir()
    if not shutil.which("unshare") or subprocess.run([*private, mount, disk]).returncode:
        pytest.skip("no small disk can be mounted here")
    script = f'{mount}; cp "$1" "$0/site.mapnav"; shift; "$@" -o "$0/site.mapnav"'
    old = write_map(tmp_path, road(0, 20), landmarks=8)
    command = [sys.executable, "-m", "mapnav_ros", "map", tmp_path / "teach", "--alpha", "7"]
    result = subprocess.run([*private, script, disk, old, *command], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "only 21 MB are free" in result.stderr
