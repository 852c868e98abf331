"""TUM and KITTI pose files, laid flat on the ground."""

from __future__ import annotations

import re
import statistics
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mapnav_ros.arrays import Floats
from mapnav_ros.errors import InputError
from mapnav_ros.io.folders.columns import MAX_SECONDS
from mapnav_ros.io.folders.table import TITLE_LINES
from mapnav_ros.io.limits import MAX_COORDINATE
from mapnav_ros.io.text import decimal_marks, parse_number, read_text
from mapnav_ros.io.tf.convention import Convention, Setup
from mapnav_ros.io.tf.inference import flatten_drive
from mapnav_ros.io.tf.transform import Transform

TUM_COLUMNS, KITTI_COLUMNS = 8, 12  # t x y z qx qy qz qw; the 3 x 4 matrix [R t], by rows
STARTS_AS_NUMBER = re.compile(r"""["']?[+\u2212-]?[.,]?\d[\d.,eE+-]*["']?(?:[\s,;]|$)""")
TUM_NAMES = (  # what a heading may call each column, less spaces and punctuation
    "t|time|stamp|timestamp",
    *(f"(t|p|pos|position)?{axis}" for axis in "xyz"),
    *(f"(q|quat|quaternion|orientation){axis}" for axis in "xyzw"),
)
UNIT = re.compile(r"[(\[].{0,20}?[)\]]")
ROTATION_TOLERANCE = 0.05


class PoseLines(NamedTuple):
    """The n lines of a pose file."""

    stamps: list[int] | None  # ns; KITTI has none
    poses: Floats  # (n, 4) x, y, yaw, height; NaN where the pose was lost
    convention: Convention


def is_trajectory(path: Path) -> bool:
    """Tell whether most of a file's lines are those of a TUM or KITTI file."""
    try:
        width = _usual_width(rows := read_rows(path))
        return width in (TUM_COLUMNS, KITTI_COLUMNS) or bool(_named_places(path, rows))
    except InputError:
        return False


def read_trajectory(path: Path, setup: Setup) -> PoseLines:
    """Read either format. Raises InputError."""
    rows = read_rows(path)
    width, places = _usual_width(rows), _named_places(path, rows)
    for line, cells in rows:
        if len(cells) != width or not (places or width in (TUM_COLUMNS, KITTI_COLUMNS)):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values, where every line of a TUM file has "
                f"{TUM_COLUMNS} and of a KITTI file {KITTI_COLUMNS}; correct it"
            )
    if places:
        rows, width = [(line, [cells[i] for i in places]) for line, cells in rows], TUM_COLUMNS
    numbers = _numbers(path, rows)
    values = np.array([[np.nan if n is None else float(n) for n in row] for row in numbers])
    stamps = _stamps(path, rows, numbers) if width == TUM_COLUMNS else None
    values[np.abs(values) > MAX_COORDINATE] = np.nan
    if width == TUM_COLUMNS:
        positions, rotations = values[:, 1:4], _rotations(values[:, 4:])
    else:
        matrices = values.reshape(-1, 3, 4)
        positions, rotations = matrices[:, :, 3], matrices[:, :, :3]
    errors = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    sound = (errors < ROTATION_TOLERANCE) & np.isfinite(positions).all(axis=1)
    sound[sound] = np.linalg.det(rotations[sound]) > 0  # a mirror image is no rotation
    if not sound.any():
        raise InputError(f"{path} holds no valid rotation; check that it is a TUM or KITTI file")
    from scipy.spatial.transform import Rotation  # slow to import

    parts = np.hstack([positions[sound], Rotation.from_matrix(rotations[sound]).as_quat()])
    seconds = np.array(stamps)[sound] / 1e9 if stamps else np.flatnonzero(sound)
    poses = np.full((len(rows), 4), np.nan)
    raws = list(map(Transform._make, parts.tolist()))
    poses[sound], convention = flatten_drive(seconds.tolist(), raws, setup)
    return PoseLines(stamps, poses, convention)


def read_times(path: Path) -> list[int]:
    """Read the seconds that begin each line, as nanoseconds."""
    rows = [(line, cells[:1]) for line, cells in read_rows(path)]
    return _stamps(path, rows, _numbers(path, rows))


def read_rows(path: Path) -> list[tuple[int, list[str]]]:
    """Return the number and the cells of each line, without comments and any heading."""
    rows: list[tuple[int, list[str]]] = []
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        text = text.partition("#")[0].strip().strip(",;")
        if text and (rows or STARTS_AS_NUMBER.match(text)):
            # Commas part the cells only where nothing else does, or where points mark decimals.
            commas_part = ";" not in text and ("." in text or ", " in text or len(text.split()) < 2)
            cells = re.split(r"[\s;,]+" if commas_part else r"[\s;]+", text)
            rows.append((line, [cell.strip("\"'") for cell in cells]))
    if not rows:
        raise InputError(f"{path} has no line of numbers; check that it is the right file")
    return rows


def _named_places(path: Path, rows: list[tuple[int, list[str]]]) -> list[int]:
    """Return where TUM's columns stand, if a heading names them all: many tools put qw first."""
    width = _usual_width(rows)
    for heading in read_text(path).split("\n", rows[0][0] - 1)[-2::-1][:TITLE_LINES]:
        words = re.split(r"[\s;,]+", UNIT.sub("", heading.lower()))
        names = [name for word in words if (name := re.sub("[^a-z0-9]", "", word))]
        places = [[i for i, name in enumerate(names) if re.fullmatch(n, name)] for n in TUM_NAMES]
        if len(names) == width and all(len(found) == 1 for found in places):
            return [place for (place,) in places]
    return []


def _usual_width(rows: list[tuple[int, list[str]]]) -> int:
    return statistics.mode(len(cells) for _, cells in rows)


def _numbers(path: Path, rows: list[tuple[int, list[str]]]) -> list[list[Decimal | None]]:
    marks, numbers = decimal_marks(cell for _, cells in rows for cell in cells), []
    for line, cells in rows:
        row: list[Decimal | None] = []
        for cell in cells:
            try:
                row.append(parse_number(cell, marks))
            except ValueError as fault:
                raise InputError(
                    f"{path}, line {line}: {cell[:40]!r} {fault}; correct it"
                ) from None
        numbers.append(row)
    return numbers


def _stamps(
    path: Path, rows: list[tuple[int, list[str]]], numbers: list[list[Decimal | None]]
) -> list[int]:
    stamps = []
    for (line, cells), (seconds, *_) in zip(rows, numbers, strict=True):
        if seconds is None or abs(seconds) > MAX_SECONDS:
            raise InputError(f"{path}, line {line}: {cells[0]!r} is no time in seconds; convert it")
        stamps.append(round(seconds * 10**9))
    return stamps


def _rotations(quaternions: Floats) -> Floats:
    from scipy.spatial.transform import Rotation

    rotations = np.full((len(quaternions), 3, 3), np.nan)
    sound = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.5
    if sound.any():
        rotations[sound] = Rotation.from_quat(quaternions[sound]).as_matrix()
    return rotations
