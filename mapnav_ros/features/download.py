"""Downloading from the Hugging Face Hub, with a progress bar and an end even if the network hangs.

The hub's client retries for minutes, and no timeout covers a name lookup. So it runs in a child
process, which prints its progress and is killed when that stops.
"""

from __future__ import annotations

import os
import select
import subprocess
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

PATIENCE = 10.0  # seconds without a byte, after which the network counts as hung
START_PATIENCE = 60.0  # seconds for the child's imports, on a small and busy board
REPORT_BYTES = 1 << 16  # so that a link of 60 kbit/s still shows progress within the patience
CHILD_ENVIRONMENT = {
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_HUB_DISABLE_XET": "1",  # that transport reports progress too seldom
}


def download(
    repository: str, revision: str, file: str, size: int, cache: Path, replace: bool
) -> None:
    """Bring a file of `size` bytes into a cache of the hub's layout. Raises OSError."""
    arguments = (repository, revision, file, str(cache), "replace" if replace else "")
    child = subprocess.Popen(
        # By name, this module might not be found; by path, its neighbours would shadow others.
        [sys.executable, "-c", Path(__file__).read_text(), *arguments],
        bufsize=0,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | CHILD_ENVIRONMENT,
    )
    with child:
        try:
            _follow(child, f"downloading {repository}", size)
        finally:
            child.kill()


def _follow(child: Any, title: str, size: int) -> None:
    """Show the child's progress until it ends. A line is a count of bytes, or why it failed."""
    patience = START_PATIENCE
    with tqdm(desc=title, total=size, unit="B", unit_scale=True, delay=0.01) as bar:
        while select.select([child.stdout], [], [], patience)[0]:
            line = child.stdout.readline().decode(errors="replace").strip()
            if not line and child.wait() == 0:
                return
            if not line.isdigit():
                raise ConnectionError(line or "huggingface_hub did not run")
            if int(line):
                bar.update(int(line) - bar.n)
            patience = PATIENCE
    raise TimeoutError(f"no answer for {patience:.0f} s")


def _run_client(repository: str, revision: str, file: str, cache: str, replace: str) -> None:
    from huggingface_hub import constants, hf_hub_download

    def tell(line: object) -> None:
        os.write(sys.stdout.fileno(), f"{line}\n".encode(errors="replace"))

    class Report(tqdm):  # type: ignore[type-arg]
        def __init__(self, initial: int = 0, **_: Any) -> None:
            super().__init__(initial=initial, disable=True)

        def update(self, n: float | None = 1) -> None:
            self.n += n or 0
            tell(int(self.n))

    constants.DOWNLOAD_CHUNK_SIZE = REPORT_BYTES
    tell(0)
    try:
        hf_hub_download(
            repository,
            file,
            revision=revision,
            cache_dir=cache,
            force_download=bool(replace),
            token=False,  # the files are public, and an expired token would be refused
            tqdm_class=Report,
        )
    except Exception as error:  # the client's errors share no other base
        cause = error.__cause__ or error
        tell(str(cause).strip().partition("\n")[0].rstrip(".") or type(cause).__name__)
        raise


if __name__ == "__main__":
    _run_client(*sys.argv[1:])
