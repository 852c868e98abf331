import os
import shutil
from contextlib import redirect_stdout

import pytest

from mapnav_ros.cli import main
from support.commands import mapnav, read_rows, refusal, road, start, write_map, write_repeat


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    write_map(folder, road())
    write_repeat(folder / "repeat", road(10, 40))
    return folder


@pytest.fixture(autouse=True)
def here(originals, tmp_path, monkeypatch):
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", ["map absent", "localize absent absent"])
@pytest.mark.parametrize("output", ["teach", "site.mapnav/under_a_file", "x" * 300])
def test_an_unwritable_output_is_found_before_any_input_is_read(command, output):
    assert f"cannot write {output}" in refusal(1, *command.split(), "-o", output)


def test_so_is_an_unwritable_folder_of_results():
    assert "cannot write" in refusal(1, "evaluate", "absent", "absent", "-o", "site.mapnav")


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
@pytest.mark.parametrize("locked", ["repeat", "repeat/truth.csv"])
def test_a_read_only_place_is_refused(here, locked):
    (here / locked).chmod(0o555)
    assert "cannot write" in refusal(1, "map", "absent", "-o", "repeat/truth.csv")


@pytest.mark.parametrize(
    "words",
    [
        "localize site.mapnav repeat -o site.mapnav",
        "localize site.mapnav repeat -o link",
        "localize site.mapnav repeat -o repeat/frames.csv",
        "localize site.mapnav repeat -o teach/../repeat/truth.csv",
        "localize site.mapnav repeat/frames.csv -o repeat/descriptors.npy",
        "localize site.mapnav repeat --model teach/frames.csv -o teach/frames.csv",
        "map teach -o teach/descriptors.npy",
        "map teach --floor-plan link -o link",
        "evaluate teach repeat -o repeat",
    ],
)
def test_no_input_is_overwritten(here, words):
    (here / "link").symlink_to("site.mapnav")
    before = contents(here)
    assert "input" in refusal(2, *words.split())
    assert contents(here) == before


def test_no_map_is_overwritten_by_poses(here):
    shutil.copy(here / "site.mapnav", here / "other.mapnav")
    before = contents(here)
    assert "is a map" in refusal(2, "localize", "site.mapnav", "repeat", "-o", "other.mapnav")
    assert contents(here) == before


def test_earlier_results_may_be_replaced_even_inside_the_drive(here):
    for method in ("top1", "seqslam"):
        mapnav("localize", "site.mapnav", "repeat", "-o", "repeat/poses.csv", "--method", method)
    assert read_rows(here / "repeat/poses.csv")[0]["state"] == "searching"


@pytest.mark.parametrize("command", ["map teach", "model import absent"])
@pytest.mark.parametrize("output", ["-", "new/"])
def test_no_file_is_named_after_stdout_or_a_folder(command, output):
    assert "must name a file" in refusal(2, *command.split(), "-o", output)


@pytest.mark.parametrize("output", ["-", "/dev/stdout"])
def test_an_export_to_stdout_adds_to_what_is_there(here, output):
    mapnav("export", "site.mapnav", "-o", "site.csv")
    (here / "log").write_text("earlier\n")
    with (here / "log").open("a") as log, redirect_stdout(log):
        assert main(["export", "site.mapnav", "--format", "csv", "-o", output]) == 0
    assert (here / "log").read_bytes() == b"earlier\n" + (here / "site.csv").read_bytes()


def test_missing_folders_are_made(here):
    mapnav("localize", "site.mapnav", "repeat", "-o", "new/deep/poses.csv", "--method", "top1")
    assert len(read_rows(here / "new/deep/poses.csv")) == 30


def test_a_write_that_fails_half_way_leaves_the_old_file(here):
    resource = pytest.importorskip("resource")
    (here / "poses.csv").write_text("old")
    before = contents(here)
    process = start(
        *("localize", "site.mapnav", "repeat", "-o", "poses.csv", "--method", "top1"),
        python=["-B"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
    )
    (line,) = process.communicate()[1].splitlines()
    assert (process.returncode, "cannot write poses.csv" in line) == (1, True)
    assert contents(here) == before
