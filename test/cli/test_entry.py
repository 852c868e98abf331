"""Help, mistakes of usage, and the ways that a process can be cut short."""

import os
import re
import signal
from pathlib import Path

import pytest

from mapnav_ros.cli.parser import COMMANDS
from support.commands import attempt, mapnav, refusal, road, start, write_map

HEAVY = {
    "cv2",
    "onnx",
    "onnxruntime",
    "cvxpy",
    "clarabel",
    "osqp",
    "matplotlib",
    "rosbags",
    "rclpy",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_map(tmp_path_factory.mktemp("site"), road())


def libraries_loaded(*words):
    process = start(*words, python=["-X", "importtime"])
    _, report = process.communicate()
    assert process.returncode == 0, report
    return set(re.findall(r"\| +(\w+)", report))


def test_help_loads_not_even_numpy():
    loaded = libraries_loaded("--help")
    assert "argparse" in loaded
    assert not loaded & {*HEAVY, "numpy", "scipy", "yaml", "tqdm"}


def test_plan_loads_no_heavy_library(site):
    loaded = libraries_loaded("plan", site, "--start", 0, 0, "--goal", -20, -3)
    assert "numpy" in loaded
    assert not loaded & HEAVY


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help_and_is_in_the_list(command):
    text = mapnav(command, "--help").out
    assert text.startswith(f"usage: mapnav {command}")
    summary = re.search(rf"^  {command} +(.+)", mapnav("--help").out, re.MULTILINE)[1]
    assert summary in text


def test_common_flags_come_before_rare_ones():
    text = mapnav("map", "--help").out
    common = ("--landmarks", "--alpha", "--method", "--floor-plan", "--close-loops", "--model")
    rare = ("--crop-left", "--threads", "--keep-distance", "--bit-depth", "--no-use-anchors")
    assert max(text.index(f"  {flag}") for flag in common) < min(map(text.index, rare))


def test_version(monkeypatch, tmp_path):
    record = tmp_path / "mapnav_ros-9.8.7.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: mapnav_ros\nVersion: 9.8.7\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert mapnav("--version").out == "mapnav 9.8.7\n"


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("", "command is missing"),
        ("localise m s", "'localise' is not a command"),
        ("map drive", "-o"),
        ("map -o m", "SOURCE"),
        ("map drive -o maps/", "must name a file"),
        ("map drive -o m --landmark 5", "--landmark"),
        ("map drive -o m --method best", "threshold"),
        ("map drive -o m --crop-left 0.6 --crop-right 0.6", "crop_left"),
        *((f"map d -o m --landmarks={bad}", "--landmarks") for bad in (0, -3, 2.5, "", "9" * 400)),
        *((f"map d -o m --alpha {bad}", "--alpha") for bad in (0, -1, "nan", "inf", "1,5", "-0.0")),
        ("localize m s", "--output"),
        ("localize m s -o p --method top10", "seqslam"),
        ("localize m s -o p --window 0", "--window"),
        ("plan m --start 0 0", "--goal"),
        ("plan m --start 0 --goal 1 1", "--start"),
        ("plan m --start nan 0 --goal 1 1", "--start"),
        ("plan m --start 0 0 --goal 1 1e999", "--goal"),
        ("evaluate teach", "REPEAT"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_of_usage_is_one_line_and_exit_2(words, named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert named in refusal(2, *words.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words",
    [
        "map absent -o m",
        "info absent",
        "plan absent --start 0 0 --goal 1 1",
        "localize absent s -o p",
    ],
)
def test_a_missing_input_is_one_line_and_exit_1(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "absent" in refusal(1, *words.split())


def test_a_bug_keeps_its_traceback(monkeypatch):
    monkeypatch.setattr("mapnav_ros.cli.info.run", lambda arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        attempt("info", "map")


def test_ctrl_c_ends_with_one_word(tmp_path):
    os.mkfifo(tmp_path / "slow")
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    listen = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    process = start("info", tmp_path / "slow", **listen)
    with (tmp_path / "slow").open("wb"):  # returns once the command is reading
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60) == ("", "mapnav: interrupted\n")
    assert process.returncode == 130


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_closed_pipe_ends_quietly(site, flags):
    reader, writer = os.pipe()
    os.close(reader)
    process = start("info", site, *flags, stdout=writer)
    os.close(writer)
    assert process.communicate() == (None, "")
    assert process.returncode == 141


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_stdout_is_one_line(site):
    with Path("/dev/full").open("w") as full:
        process = start("info", site, stdout=full)
    (line,) = process.communicate()[1].splitlines()
    assert (process.returncode, "No space left" in line) == (1, True)
