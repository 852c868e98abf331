"""Output files: tried before the long work, never on top of an input, and written whole."""

import argparse
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from mapnav_ros.errors import MapnavError, SettingError
from mapnav_ros.io.atomic import write_atomically

FOLDER_INDEXES = ("frames.csv", "metadata.yaml")  # naming one of these names its whole folder
STDOUT = Path("-")
STDOUT_NAMES = ("-", "/dev/stdout")  # replacing the file behind the second would undo a `>>`


def file_path(text: str) -> Path:
    """Read an output's name, as an argument's `type`. `Path` would drop a closing slash."""
    if not text or text.endswith(("/", os.sep)) or Path(text) == STDOUT:
        raise argparse.ArgumentTypeError(f"must name a file, not {text!r}")
    return Path(text)


def file_or_stdout(text: str) -> Path:
    """As `file_path`, for an output that may also be STDOUT."""
    return STDOUT if text in STDOUT_NAMES else file_path(text)


def check_output(
    path: Path, inputs: Iterable[Path | str | None] = (), ours: tuple[bytes, ...] = ()
) -> None:
    """Refuse a path that cannot be written, or that holds an input or a map.

    A file inside an input folder counts as an input, unless it begins with one of `ours`, as
    the earlier outputs of this command do.
    """
    try:
        if path.is_dir():
            raise MapnavError(f"cannot write {path}: it is a folder; name a file in it")
        if path.is_file():
            _check_is_expendable(path, [Path(given) for given in inputs if given], ours)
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


def _check_is_expendable(path: Path, inputs: Iterable[Path], ours: tuple[bytes, ...]) -> None:
    from mapnav_ros.io.maps.container import MAGIC

    with path.open("rb") as file:
        start = file.read(max(map(len, [MAGIC, *ours])))
    for given in inputs:
        if given.is_file() and path.samefile(given):
            raise SettingError(f"writing {path} would overwrite an input; choose another path")
        folder = given.parent if given.name.lower() in FOLDER_INDEXES else given
        if folder.resolve() in path.resolve().parents and start and not start.startswith(ours):
            raise SettingError(
                f"writing {path} would overwrite a file of the input {folder}; choose another path"
            )
    if start.startswith(MAGIC) and MAGIC not in ours:
        raise SettingError(f"{path} is a map, and would be lost; choose another path")
