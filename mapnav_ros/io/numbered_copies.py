"""The earlier versions of a file, kept beside it as NAME.1.EXT, NAME.2.EXT and so on.

A name alone cannot tell our copy from a user's `site.2024.mapnav`, so each copy is marked with an
extended attribute. Only a file that still matches its mark is ever deleted; on a file system
without such attributes, none is.
"""

import itertools
import os
import re
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mapnav_ros.io.atomic import write_atomically

MARK = "user.mapnav.copy"


class Copy(NamedTuple):
    """One that we made, and that nobody has changed since."""

    number: int
    path: Path
    seconds_in_use: float


def keep_copy(target: Path) -> Path:
    """Copy a file that is about to be replaced, to a number above those of its earlier copies."""
    first = max((copy.number for copy in _own_copies(target)), default=0) + 1
    names = (target.with_name(f"{target.stem}.{n}{target.suffix}") for n in itertools.count(first))
    path = next(name for name in names if not os.path.lexists(name))
    seconds_in_use = time.time() - target.stat().st_mtime
    try:
        os.link(target, path)  # instant, and needs no room on the disk
    except OSError:  # FAT and some network drives have no links
        write_atomically(path, target.read_bytes())
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(path, MARK, _identity(path) + f"{seconds_in_use:.3f}".encode())
    return path


def prune_copies(target: Path, most: int) -> list[Path]:
    """Delete copies until `most` are left, but never the first or the last; return their paths.

    Those that were in use for the shortest time go first, so that a run of trials or of partial
    builds does not push out a version that served for weeks.
    """
    copies = _own_copies(target)
    expendable = sorted(copies[1:-1], key=lambda copy: copy.seconds_in_use)
    deleted = []
    for copy in expendable[: max(len(copies) - most, 0)]:
        with suppress(OSError):
            copy.path.unlink()
            deleted.append(copy.path)
    return deleted


def _own_copies(target: Path) -> list[Copy]:
    if sys.platform != "linux":
        return []
    pattern = re.compile(rf"{re.escape(target.stem)}\.([0-9]+){re.escape(target.suffix)}")
    copies = []
    for path in target.parent.iterdir():
        if (match := pattern.fullmatch(path.name)) and not path.is_symlink():
            with suppress(OSError, ValueError):
                mark, identity = os.getxattr(path, MARK), _identity(path)
                if mark.startswith(identity):
                    copies.append(Copy(int(match[1]), path, float(mark[len(identity) :])))
    return sorted(copies)


def _identity(path: Path) -> bytes:
    """What changes when a user renames a copy, writes to it or copies it elsewhere."""
    status = path.stat()
    return os.fsencode(f"{path.name}/{status.st_ino}/{status.st_mtime_ns}/")
