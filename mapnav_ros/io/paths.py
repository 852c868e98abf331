"""Finding files whose names were written on another system."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp850", "cp437", "cp866", "mac_roman", "cp932", "gbk", "cp949", "big5"),
)
ABSOLUTE = re.compile(r"/|[A-Za-z]:|file:")


class PathResolver:
    """Resolves paths relative to one folder, as Windows or macOS would have."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def find(self, written: str) -> Path | None:
        """Return the file that was meant, if it is there."""
        for spelling in _spellings(written):
            if os.path.isfile(self._folder / spelling):  # noqa: PTH113 - never raises
                return self._folder / spelling
            spelling = spelling.replace("\\", "/")
            parts = [part for part in spelling.split("/") if part]
            # A full path from another machine: its end may still lead from the folder.
            for start in range(len(parts)) if ABSOLUTE.match(spelling) else [0]:
                if found := self._follow(parts[start:]):
                    return found
        return None

    def _follow(self, parts: list[str]) -> Path | None:
        path = self._folder
        for part in parts:
            names = [part] if part in (".", "..") else self._listing(path).get(_folded(part), [])
            if part not in names and len(names) != 1:
                return None
            path /= part if part in names else names[0]
        return path if path.is_file() else None

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            names = self._listings[folder] = {}
            with suppress(OSError):
                for entry in folder.iterdir():
                    names.setdefault(_folded(entry.name), []).append(entry.name)
        return self._listings[folder]


def natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key that puts frame2 before frame10, and the stamp 1.25 before 1.5."""
    name = path.name.casefold()
    if stamp := re.fullmatch(r"(\d+)(?:\.(\d{1,9}))?\.[a-z]\w*", name, re.ASCII):
        return [("", int(stamp[1])), ("", int((stamp[2] or "").ljust(9, "0"))), (name, 0)]
    parts = re.findall(r"(\D*)(\d*)", name, re.ASCII)
    return [*((text, int(digits or -1)) for text, digits in parts), (path.name, 0)]


def _spellings(written: str) -> Iterator[str]:
    yield written
    if not written.isascii():  # as a process in a locale other than UTF-8 sees the name
        yield os.fsdecode(written.encode("utf-8", "surrogateescape"))
    if re.search("[\udc80-\udcff]", written):  # bytes that were not UTF-8
        for page in CODE_PAGES:
            with suppress(UnicodeError):
                yield written.encode("utf-8", "surrogateescape").decode(page)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
