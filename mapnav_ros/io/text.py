"""Text, numbers and YAML as editors and spreadsheets save them."""

import codecs
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

from mapnav_ros.errors import InputError
from mapnav_ros.io.limits import MAX_TEXT_BYTES, MAX_YAML_BYTES

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, which it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NO_VALUE = {"", "nan", "-nan", "na", "n/a", "#n/a", "none", "null", "-"}
PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[., '\u2019\xa0\u202f])\d{3}((?P=mark)\d{3})*")

STAND_IN = 0xF700 - 0xDC00  # moves a legacy byte to the private use area, which YAML allows


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Read a file with lines that end in a newline.

    Bytes of a legacy code page are kept as surrogates, since nothing in a file says which page
    it is; `PathResolver` finds out from the names on the disk.
    """
    try:
        if not path.is_file():
            raise InputError(f"there is no file {path}; check the path")
        if path.stat().st_size > limit:
            size = f"{limit >> 20} MiB" if limit >> 20 else f"{limit >> 10} KiB"
            raise InputError(f"{path} is over the limit of {size}; check that it is the right file")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return re.sub(r"\r+\n?", "\n", _decode(data).replace("\ufeff", "")).rstrip("\x1a\0")


def _decode(data: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return data.decode("utf-16-le", "replace")
    if even.count(0) > len(even) / 2 > odd.count(0):
        return data.decode("utf-16-be", "replace")
    return data.decode("utf-8", "surrogateescape")


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks, of point and comma, that some cell can only be using for decimals."""
    marks = set()
    for cell in cells:
        mark = "," if cell.rfind(",") > cell.rfind(".") else "."
        if mark not in marks and mark in cell and not THOUSANDS.fullmatch(_tidy(cell)):
            marks.add(mark)
    return marks


def parse_number(cell: str, marks: set[str]) -> Decimal | None:
    """Read a number exactly, given its file's `decimal_marks`; None if the cell is empty.

    Raises ValueError with what is wrong.
    """
    text = cell if "," not in marks and PLAIN_NUMBER.fullmatch(cell) else _plain(cell, marks)
    if text is None:
        return None
    if not math.isfinite(float(text)):
        raise ValueError("is too large")
    return Decimal(text)


def _plain(cell: str, marks: set[str]) -> str | None:
    text = _tidy(cell)
    if text.lower() in NO_VALUE:
        return None
    if grouped := THOUSANDS.match(text):
        mark, rest = grouped["mark"], text[grouped.end() :]
        could_be_decimal = mark in ".," and text.count(mark) == 1 and not rest
        if could_be_decimal and len(marks) == 2:
            raise ValueError("is ambiguous, as the file has both decimal points and commas")
        if rest[:1] in ("", *{".", ","} - {mark}) and not (could_be_decimal and marks <= {mark}):
            text = grouped[0].replace(mark, "") + rest
    text = text.replace(",", ".")
    if not PLAIN_NUMBER.fullmatch(text):
        raise ValueError("is not a number")
    return text


def _tidy(cell: str) -> str:
    return cell.strip().removeprefix("'").replace("\u2212", "-")


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the first document's fields by lower-case name, or none if it is no mapping."""
    import yaml  # slow to import

    text = re.sub("[\t\xa0]", " ", read_text(path, MAX_YAML_BYTES))
    text = re.sub(r"\A%YAML:.*", "", text)  # OpenCV's own heading
    text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) + STAND_IN), text)
    try:
        fields = next(yaml.load_all(text, yaml.BaseLoader), None)
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is not valid YAML; correct it: {reason}") from None
    if not isinstance(fields, dict):
        return {}
    return {name.lower(): value for name, value in fields.items()}


def restore_legacy_bytes(text: str) -> str:
    """Return a field's text as `read_text` gave it, so that a file's name can be looked up."""
    return re.sub("[\uf780-\uf7ff]", lambda byte: chr(ord(byte[0]) - STAND_IN), text)
