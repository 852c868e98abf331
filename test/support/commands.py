"""Running `mapnav` in this process or as its own, on small drives made up for it."""

import csv
import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mapnav_ros
from mapnav_ros.arrays import unit
from mapnav_ros.cli import main
from mapnav_ros.pose import Pose


class Result(NamedTuple):
    code: int
    out: str
    err: str


def attempt(*words):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        code = main([str(word) for word in words])
    return Result(code, out.getvalue(), err.getvalue())


def mapnav(*words):
    result = attempt(*words)
    assert result.code == 0, result.err
    return result


def refusal(code, *words):
    """Return the one line with which the command ends."""
    result = attempt(*words)
    assert (result.code, result.out) == (code, ""), result.err
    (line,) = [line for line in result.err.splitlines() if "warning: " not in line]
    return line


def start(*words, python=(), **options):
    """Start the command as a process, wherever the package is."""
    roots = [str(Path(mapnav_ros.__file__).parents[1]), os.environ.get("PYTHONPATH")]
    return subprocess.Popen(
        [sys.executable, *python, "-m", "mapnav_ros", *map(str, words)],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, roots))},
        text=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options},
    )


def info(path):
    return json.loads(mapnav("info", path, "--json").out)


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def errors(rows, truth):
    found = np.array([[float(row["x"]), float(row["y"])] for row in rows])
    return np.linalg.norm(found - truth[:, :2], axis=1)


def road(first=0, last=90, origin=(0, 0)):
    """Poses a metre apart on an arc that starts at `origin` and bends into negative x and y."""
    turn = np.arange(first, last) / 60
    x, y = origin[0] - 60 * np.sin(turn), origin[1] - 60 * (1 - np.cos(turn))
    return np.column_stack([x, y, turn - np.pi])


def views(poses, noise=0.0, width=256):
    """Descriptors that are alike within about 2 m."""
    random = np.random.default_rng(0)
    waves, phases = random.normal(0, 0.5, (2, width)), random.uniform(0, 2 * np.pi, width)
    seen = np.cos(poses[:, :2] @ waves + phases)
    return unit(0.5 + seen + noise * random.normal(size=seen.shape)).astype(np.float32)


def write_table(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(","), *rows])


def write_route(folder, poses, descriptors):
    """One frame a second. Without poses, it has no odometry."""
    folder.mkdir(parents=True)
    stamps = 100.0 + np.arange(len(descriptors))[:, None]
    if poses is None:
        write_table(folder / "frames.csv", "t", stamps.tolist())
    else:
        write_table(folder / "frames.csv", "t,x,y,yaw", np.hstack([stamps, poses]).tolist())
    np.save(folder / "descriptors.npy", descriptors)
    return folder


def write_teach(folder, poses):
    return write_route(folder, poses, views(poses))


def write_repeat(folder, truth, odometry=True, noise=0.5):
    """Noisy views, odometry from an origin of its own, and a truth.csv."""
    wheels = np.array([Pose(*truth[0]).step_to(Pose(*pose)) for pose in truth])
    write_route(folder, wheels if odometry else None, views(truth, noise))
    rows = [(100.0 + frame, *pose, 1) for frame, pose in enumerate(truth.tolist())]
    write_table(folder / "truth.csv", "t,x,y,yaw,on_map", rows)
    return folder


def write_map(folder, poses, landmarks=30):
    """Map `poses` through the command; the drive stays beside the map, as `teach`."""
    teach, path = write_teach(folder / "teach", poses), folder / "site.mapnav"
    mapnav("map", teach, "-o", path, "--landmarks", landmarks, "--alpha", 6)
    return path
