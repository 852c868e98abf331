"""Writing a file so that a kill or a full disk leaves the old one whole."""

import filecmp
import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path


def write_atomically(
    path: Path | str, data: bytes, keep: Callable[[Path], Path] | None = None
) -> Path | None:
    """Replace `path` in one step, or not at all. Raises OSError.

    If different content was there, `keep` is first asked to copy it, and its answer is returned.
    """
    target = Path(path)
    if target.exists() and not target.is_file():  # renaming would replace a pipe or a device
        target.write_bytes(data)
        return None
    target = target.resolve()  # write through a link, not over it
    draft = _draft_of(target)
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        copy = None
        if target.exists():
            shutil.copymode(target, draft)
            if keep and not filecmp.cmp(target, draft, shallow=False):
                copy = keep(target)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(target.parent)
    return copy


def _draft_of(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")


def _sync_folder(folder: Path) -> None:
    """Make the rename survive a power cut, on file systems that can promise it."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:
        pass
