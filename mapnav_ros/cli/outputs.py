"""Output files: tried before the long work, never on top of an input, and written whole."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from mapnav_ros.errors import MapnavError, SettingError
from mapnav_ros.io.atomic import write_atomically


def check_output(
    path: Path, inputs: Iterable[Path | str | None] = (), ours: tuple[bytes, ...] = ()
) -> None:
    """Refuse a path that cannot be written, or that holds an input.

    A file inside an input folder counts as an input, unless it begins with one of `ours`.
    """
    try:
        if path.is_dir():
            raise MapnavError(f"cannot write {path}: it is a folder; name a file in it")
        if path.is_file():
            for given in filter(None, inputs):
                _check_is_no_input(path, Path(given), ours)
        elif path.exists():  # a pipe or a device, such as /dev/stdout
            return
        if path.exists() and not os.access(path, os.W_OK):
            raise MapnavError(f"cannot write {path}: it is read-only; choose another path")
        folder = next(folder for folder in Path(os.path.realpath(path)).parents if folder.exists())
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise MapnavError(f"cannot write {path}: {error.strerror}; choose another path") from error


def write_output(path: Path, data: bytes) -> None:
    """Write a file whole or not at all, making its folder if need be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise MapnavError(
            f"cannot write {path}: {error.strerror}; make room or choose another path"
        ) from error


def _check_is_no_input(path: Path, given: Path, ours: tuple[bytes, ...]) -> None:
    if given.is_file() and path.samefile(given):
        raise SettingError(f"writing {path} would overwrite an input; choose another path")
    if given.is_dir() and given.resolve() in path.resolve().parents:
        with path.open("rb") as file:
            start = file.read(max(map(len, ours), default=0))
        if not start.startswith(ours):
            raise SettingError(
                f"writing {path} would overwrite a file of the input {given}; choose another path"
            )
