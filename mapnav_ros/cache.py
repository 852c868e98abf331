"""The folder of things that can be made again. Everything works without it, only slower."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path


def cache_folder(name: str) -> Path | None:
    """Return a subfolder of the cache, or None if there is none that can be read."""
    try:
        if chosen := os.environ.get("MAPNAV_CACHE"):
            root = Path(chosen).expanduser()
        else:
            xdg = Path(os.environ.get("XDG_CACHE_HOME", ""))
            root = (xdg if xdg.is_absolute() else Path.home() / ".cache") / "mapnav_ros"
        (root / name).mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # read-only, or a user without a home
        return None
    return root / name


def cached_graph(name: str, recipe: bytes, build: Callable[[], bytes]) -> bytes:
    """Return an ONNX graph, built afresh unless the cache has it whole and of this `recipe`."""
    folder = cache_folder("models")
    if folder is None:
        return build()

    def path_of(graph: bytes) -> Path:
        return folder / f"{name}.{hashlib.sha256(recipe + graph).hexdigest()[:16]}.onnx"

    for path in folder.glob(f"{name}.*.onnx"):
        with contextlib.suppress(OSError):
            if path_of(graph := path.read_bytes()) == path:
                return graph
            path.unlink()
    graph = build()
    with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=folder) as drafts:
        Path(drafts, name).write_bytes(graph)
        Path(drafts, name).replace(path_of(graph))
    return graph
