"""frames.csv and truth.csv: a header found by its names, under whatever delimiter."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

from mapnav_ros.errors import InputError
from mapnav_ros.io.text import decimal_marks, parse_number, read_text

DELIMITERS = ",;\t| "
TITLE_LINES = 50  # how far down the header may be
TOTALS = ("total", "totals", "sum")
SPELLINGS = {
    "t": ("t", "time", "stamp", "timestamp"),
    "x": ("x",),
    "y": ("y",),
    "z": ("z",),
    "yaw": ("yaw", "theta"),
    "image": ("image", "img", "file", "filename", "imagepath", "imagefile"),
    "on_map": ("onmap",),
    "latitude": ("lat", "latitude"),
    "longitude": ("lon", "lng", "long", "longitude"),
}
NAMES = {spelling: name for name, spellings in SPELLINGS.items() for spelling in spellings}
SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": "1e-3", "us": "1e-6", "ns": "1e-9"}
METRES = {"m": 1, "metres": 1, "meters": 1, "cm": "1e-2", "mm": "1e-3", "km": 1000}
RADIANS = {"rad": 1, "radians": 1, **dict.fromkeys(("deg", "degrees", "°"), math.pi / 180)}
UNITS: dict[str, dict[str, Any]] = {
    "t": SECONDS,
    "x": METRES,
    "y": METRES,
    "z": METRES,
    "yaw": RADIANS,
}
ANY_UNIT = "|".join([*SECONDS, *METRES, *RADIANS])
WITH_UNIT = re.compile(rf"(.+?)(?:[(\[](.*)[)\]]|[ _/]({ANY_UNIT}))")


@dataclass(frozen=True)
class Table:
    """The known columns of a file, as text."""

    path: Path
    lines: list[int]  # where each row stands in the file
    columns: dict[str, list[str]]
    units: dict[str, str]  # as given in the header, or empty

    def numbers(self, name: str) -> list[Decimal | None]:
        """Read a column in seconds, metres or radians, with None for an empty cell."""
        scale, numbers = self._scale(name), []
        for line, cell in zip(self.lines, self.columns[name], strict=True):
            try:
                number = parse_number(cell, self._decimal_marks)
            except ValueError as fault:
                raise self.fault(line, f"{name} {cell[:40]!r} {fault}; correct it") from None
            numbers.append(None if number is None else number * scale)
        return numbers

    def fault(self, line: int, words: str) -> InputError:
        """Return an error that names the line."""
        return InputError(f"{self.path}, line {line}: {words}")

    def _scale(self, name: str) -> Decimal:
        unit, known = self.units[name], UNITS[name]
        if unit and unit not in known:
            raise InputError(
                f"{self.path}: the unit {unit!r} of {name} is unknown; use {', '.join(known)}"
            )
        return Decimal(known.get(unit, 1))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(cell for name in UNITS for cell in self.columns.get(name, ()))


def read_table(path: Path) -> Table:
    """Read a table that has at least one row. Raises InputError."""
    lines = read_text(path).split("\n")
    delimiter, header_line = _find_header(path, lines[:TITLE_LINES])
    header = next(_split(lines[header_line], delimiter))
    places = _places(path, header)
    table = Table(
        path,
        lines=[],
        columns={name: [] for name in places},
        units={name: _heading(header[place])[1] for name, place in places.items()},
    )
    for line, row in _rows(table, lines, header_line + 1, delimiter):
        if row == header or row[0].lower() in TOTALS:  # two files joined, or a spreadsheet's sums
            continue
        cells = {name: row[place] if place < len(row) else "" for name, place in places.items()}
        if not table.lines and (units := _units_in(cells)):
            table.units.update({name: unit for name, unit in units.items() if unit})
            continue
        if any(row[len(header) :]):
            raise table.fault(
                line,
                f"{len(row)} values under {len(header)} headings; with decimal commas, "
                "separate the values by semicolons",
            )
        table.lines.append(line)
        for name, cell in cells.items():
            table.columns[name].append(cell)
    if not table.lines:
        raise InputError(f"{path} has a header and no rows; add a row for each frame")
    return table


def _find_header(path: Path, lines: list[str]) -> tuple[str, int]:
    """Return the delimiter and the line that give the most known names."""
    best, found = 0.0, None
    for delimiter in DELIMITERS:
        for index, line in enumerate(lines):
            try:
                cells = next(_split(line, delimiter), [])
            except csv.Error:
                continue
            known = {_heading(cell)[0] for cell in cells} - {""}
            # A title may mention the names too: among other words, and above the header.
            score = len(known) + len(known) / (len(cells) + 1) - line.startswith("#") / 100
            if known and score > best and (delimiter != " " or 2 * len(known) > len(cells)):
                best, found = score, (delimiter, index)
    if found is None:
        raise InputError(f"{path} has no header; its first row must name columns, as t,x,y,yaw")
    return found


def _heading(cell: str) -> tuple[str, str]:
    """Return the known name, or nothing, and the unit, of a heading such as `Yaw (deg)`."""
    text, unit = cell[:80].lower().strip("#%'\" "), ""
    if match := WITH_UNIT.fullmatch(text):
        text, unit = match[1], (match[2] or match[3] or "").strip()
    return NAMES.get(re.sub(r"[\s_-]", "", text), ""), unit


def _units_in(cells: dict[str, str]) -> dict[str, str]:
    """Return the units, if that is what this row gives. Dashes stand for none."""
    units = {name: cells[name].lower().strip("()[]-") for name in UNITS if cells.get(name)}
    if not any(units.values()) and "t" not in units:  # a frame whose pose is unknown
        return {}
    return units if all(unit in ("", *UNITS[name]) for name, unit in units.items()) else {}


def _places(path: Path, header: list[str]) -> dict[str, int]:
    places = {}
    for name in SPELLINGS:
        found = [place for place, cell in enumerate(header) if _heading(cell)[0] == name]
        found = [place for place in found if header[place].lower() == name] or found
        if len(found) > 1:
            both = " and ".join(repr(header[place]) for place in found)
            raise InputError(f"{path}: the columns {both} both mean {name}; remove one")
        if found:
            places[name] = found[0]
    return places


def _rows(
    table: Table, lines: list[str], start: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that holds something, with its line number."""
    line = start + 1
    reader = _reader("\n".join(lines[start:]), delimiter)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any("\n" in cell and delimiter in cell.partition("\n")[2] for cell in cells):
                raise table.fault(line, "a quotation mark swallows the next rows; close it")
            if any(cells) and not re.match(r"#(\s|$)", cells[0]):
                yield line, cells
            line = start + reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error as error:
        raise table.fault(line, f"{error}; check its quotation marks") from None


def _split(line: str, delimiter: str) -> Iterator[list[str]]:
    return ([cell.strip() for cell in row] for row in _reader(line, delimiter))


def _reader(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
