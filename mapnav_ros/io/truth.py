"""Where a repeat really was, for scoring only."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mapnav_ros.arrays import Bools, Floats
from mapnav_ros.errors import InputError, SettingError
from mapnav_ros.io.bags.files import is_bag
from mapnav_ros.io.folders.columns import read_poses, read_stamps, require_positions
from mapnav_ros.io.folders.table import Table, read_table
from mapnav_ros.io.messages.poses import sample_of
from mapnav_ros.io.paths import PathResolver
from mapnav_ros.io.sync.pose_track import poses_at
from mapnav_ros.io.tf.convention import Setup
from mapnav_ros.io.tf.inference import flatten_drive

SAME_STAMP = 1e6  # ns
ON_MAP = {"": True} | dict.fromkeys(("1", "true", "yes", "y"), True)
ON_MAP |= dict.fromkeys(("0", "false", "no", "n"), False)


@dataclass(frozen=True, eq=False)
class Truth:
    """The true poses of n frames."""

    poses: Floats  # (n, 3) x, y, yaw; NaN where unknown
    on_map: Bools  # (n,) true where the position is known, and on taught ground
    marked: bool = True  # false if the source did not say which frames are on the map


def read_truth(source_path: Path | str, stamps: Floats, topic: str = "", file: str = "") -> Truth:
    """Return the truth at `stamps` (s), from `file`, truth.csv or the bag. Raises InputError."""
    path, nanoseconds = Path(source_path), [round(float(stamp) * 1e9) for stamp in stamps]
    try:
        in_bag = is_bag(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if file and topic:
        raise SettingError("give the truth by --truth-file or by --truth-topic, not both")
    beside = PathResolver(path if path.is_dir() else path.parent)
    table = beside.find(file or "truth.csv")
    if file and not (table := table or PathResolver(Path()).find(file)):
        raise InputError(f"there is no file {file}, beside {path} or here; correct --truth-file")
    if table is not None and not (in_bag and topic):
        rows = read_table(table)
        poses, on_map = _from_table(rows, nanoseconds)
        marked = any(rows.columns.get("on_map", ()))
    elif in_bag:
        poses, on_map = _from_bag(path, nanoseconds, topic), np.ones(len(nanoseconds), bool)
        marked = False
    else:
        raise InputError(f"{path} has no truth.csv; add one with the columns t,x,y,yaw,on_map")
    known = np.isfinite(poses[:, :2]).all(axis=1)
    if not known.any():
        raise InputError(f"the truth of {path} and its frames never meet; put both on one clock")
    return Truth(poses, on_map & known, marked)


def _from_table(table: Table, stamps: Sequence[int]) -> tuple[Floats, Bools]:
    poses, on_map = read_poses(table), _on_map(table)
    require_positions(table, poses)
    times = read_stamps(table) if any(table.columns.get("t", ())) else None
    if len(poses) == len(stamps) and (times is None or _row_by_row(times, stamps)):
        return poses, on_map
    if times is None:
        raise InputError(
            f"{table.path} has {len(poses)} rows for {len(stamps)} frames; give each frame one, "
            "or add the column t"
        )
    order = np.argsort(times, kind="stable")
    nearby = np.interp(stamps, np.take(times, order), on_map[order].astype(float))
    return poses_at(stamps, times, poses), nearby >= 0.5


def _row_by_row(times: Sequence[int], stamps: Sequence[int]) -> bool:
    """Tell whether the rows are the frames: by their stamps, or because those were made up."""
    made_up = np.array_equal(stamps, np.arange(len(stamps)) * 10**9)
    return made_up or np.allclose(times, stamps, rtol=0, atol=SAME_STAMP)


def _on_map(table: Table) -> Bools:
    flags = []
    cells = table.columns.get("on_map", [""] * len(table.lines))
    for line, cell in zip(table.lines, cells, strict=True):
        word = cell.lower().replace(",", ".")
        word = word.rstrip("0").removesuffix(".") if "." in word else word
        if word not in ON_MAP:
            raise table.fault(line, f"on_map {cell[:40]!r} is neither 1 nor 0; correct it")
        flags.append(ON_MAP[word])
    return np.array(flags)


def _from_bag(path: Path, stamps: Sequence[int], wanted: str) -> Floats:
    from mapnav_ros.io.bags.messages import POSE, POSE_WITH_COVARIANCE
    from mapnav_ros.io.bags.reader import Bag  # a route folder needs no rosbags
    from mapnav_ros.io.bags.topics import choose_pose_topic, lacking

    bag, kinds = Bag(path), (POSE, POSE_WITH_COVARIANCE)
    topic = choose_pose_topic(path, bag.topics, wanted, kinds, flag="--truth-topic")
    if topic is None:
        raise lacking(path, bag.topics, "truth.csv and no topic of true poses", kinds)
    samples = [sample for sample in map(sample_of, bag.read([topic])) if not sample.fault]
    if not samples:
        return np.full((len(stamps), 3), np.nan)
    times, raws = [sample.nanoseconds for sample in samples], [one.transform for one in samples]
    poses, _ = flatten_drive([time / 1e9 for time in times], raws, Setup(samples[0].frame_id))
    return poses_at(stamps, times, poses[:, :3])
