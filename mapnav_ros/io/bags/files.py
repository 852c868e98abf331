"""Which files a bag is made of. metadata.yaml is not needed: a killed recorder leaves none."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from mapnav_ros.errors import InputError
from mapnav_ros.io.bags.storage import is_latched
from mapnav_ros.io.paths import natural_order
from mapnav_ros.io.text import read_text

SUFFIXES = (".bag", ".bag.active", ".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
MAGICS = (b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3\0")
METADATA = "metadata.yaml"
LISTED_FILE = re.compile(r"""^\s*- ["']?(?:.*/)?([^:\n/]+\.(?:db3|mcap)(?:\.zstd)?)["']?$""", re.M)
LISTED_TOPIC = re.compile(r"""\bname:\s+["']?([\w/]+)""")


def is_bag(path: Path | str) -> bool:
    """Tell whether a path is a bag, its folder or its metadata.yaml."""
    return bool(storage_files(Path(path)))


def storage_files(path: Path) -> list[Path]:
    """Return the files that hold a bag's messages, or none if it is no bag."""
    if path.name == METADATA and path.is_file():
        path = path.parent
    if not path.is_dir():
        is_storage = path.is_file() and (_has_suffix(path) or first_bytes(path).startswith(MAGICS))
        return [path] if is_storage else []
    files = {file for file in path.iterdir() if _has_suffix(file) and file.is_file()}
    # `ros2 bag play` leaves an unpacked copy beside a packed file, and `rosbag reindex` a spare.
    copies = {file.with_name(file.name + ".zstd") for file in files}
    copies |= {file.with_name(file.name.split(".bag")[0] + ".orig.bag") for file in files}
    return sorted((file for file in files - copies if file.name[0] != "."), key=natural_order)


def missing_files(path: Path) -> list[str]:
    """Return the files that a folder's metadata.yaml lists and the folder lacks."""
    folder = path.parent if path.name == METADATA else path
    with suppress(InputError):
        listed = LISTED_FILE.findall(read_text(folder / METADATA))
        present = {file.name.removesuffix(".zstd") for file in folder.iterdir()}
        return [name for name in listed if name.removesuffix(".zstd") not in present]
    return []


def listed_as_latched(path: Path) -> set[str]:
    """Return the latched topics by metadata.yaml, the only place where some writers put QoS."""
    folder = path.parent if path.name == METADATA else path
    with suppress(InputError):
        entries = filter(is_latched, read_text(folder / METADATA).split("topic_metadata:")[1:])
        return {name for entry in entries for name in LISTED_TOPIC.findall(entry)}
    return set()


def first_bytes(path: Path) -> bytes:
    """Return enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(32)


def _has_suffix(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES)
