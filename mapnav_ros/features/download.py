"""Downloading from the Hugging Face Hub, with a progress bar and an end even if the network hangs.

The hub's client retries for minutes, and no timeout covers a name lookup. So it runs in a child
process, which prints its progress and is killed when that stops.
"""

from __future__ import annotations

import os
import select
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from tqdm import tqdm

PROGRESS_TITLE = "downloading"  # how each line of the bar begins
REFRESH = 0.5  # seconds between drawings of the bar
PATIENCE = 10.0  # seconds without a byte, after which the network counts as hung
START_PATIENCE = 60.0  # seconds for the child's imports, on a small and busy board
REPORT_BYTES = 1 << 16  # so that a link of 60 kbit/s still shows progress within the patience
CHILD_ENVIRONMENT = {
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_HUB_DISABLE_XET": "1",  # that transport reports progress too seldom
}


def download(
    name: str, repository: str, revision: str, file: str, size: int, cache: Path, replace: bool
) -> None:
    """Bring a file of `size` bytes into a cache of the hub's layout. Raises OSError."""
    arguments = (repository, revision, file, str(cache), "replace" if replace else "")
    child = subprocess.Popen(
        # By name, this module might not be found; by path, its neighbours would shadow others.
        [sys.executable, "-c", Path(__file__).read_text(), *arguments],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | CHILD_ENVIRONMENT,
    )
    with child:
        try:
            _follow(child, f"{PROGRESS_TITLE} {name}", size)
        finally:
            child.kill()


def _follow(child: Any, title: str, size: int) -> None:
    """Show the child's progress until it ends. A line is a count of bytes, or why it failed."""
    deadline = time.monotonic() + START_PATIENCE
    options: dict[str, Any] = {"unit_scale": True, "mininterval": REFRESH, "miniters": 0}
    with tqdm(desc=title, total=size, unit="B", leave=False, **options) as bar:
        while time.monotonic() < deadline:
            if not select.select([child.stdout], [], [], REFRESH)[0]:
                bar.update(0)
                continue
            line = child.stdout.readline().decode(errors="replace").strip()
            if not line and child.wait() == 0:
                return
            if not line.isdigit():
                raise ConnectionError(line or "huggingface_hub did not run")
            bar.update(int(line) - bar.n)
            deadline = time.monotonic() + PATIENCE
    raise TimeoutError(f"no answer for {PATIENCE:.0f} s")


def _run_client(repository: str, revision: str, file: str, cache: str, replace: str) -> None:
    from huggingface_hub import constants, get_hf_file_metadata, hf_hub_download, hf_hub_url

    def tell(line: object) -> None:
        os.write(sys.stdout.fileno(), f"{line}\n".encode(errors="replace"))

    class Report(tqdm):  # type: ignore[type-arg]
        def __init__(self, initial: int = 0, **_: Any) -> None:
            super().__init__(initial=initial, disable=True)

        def update(self, n: float | None = 1) -> None:
            self.n += n or 0
            tell(int(self.n))

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    constants.DOWNLOAD_CHUNK_SIZE = REPORT_BYTES
    tell(0)
    try:
        # This fails at once where there is no network; the download would retry first.
        get_hf_file_metadata(hf_hub_url(repository, file, revision=revision), token=False)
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
