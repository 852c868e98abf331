"""A recorded drive, whatever its format."""

from __future__ import annotations

import hashlib
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from mapnav_ros.camera import Camera
from mapnav_ros.drive import Frame


@dataclass(frozen=True, eq=False)
class Source:
    """Frames that can be streamed any number of times."""

    path: Path
    count: int  # of frames; for a bag or a video, an estimate
    frames: Callable[[], Iterator[Frame]]
    fingerprint: str  # changes when the content or the settings do
    has_images: bool = True  # else descriptors
    from_odometry: bool = False  # the poses are known to drift
    frame_id: str = ""  # of the poses, where the source names it
    camera: Camera = Camera()  # as the source or the settings give it
    odom_axes: str = "flu"  # of the poses as they were recorded, as the setting gives axes
    clock_offset: float = 0.0  # s added to the images' stamps
    estimate_clock_offset: bool = True  # else the stamps are taken on trust
    # What reading it assumes, in words: images, odometry, axes, calibration and mount.
    assumptions: Mapping[str, str] = field(default_factory=dict)
    # A bag's images under their own stamps, and its poses, as frames in the order of recording.
    unpaired: Callable[[], Iterator[Frame]] | None = None
    retimed: Callable[[float], Source] | None = None  # opens it with another clock_offset

    @property
    def name(self) -> str:
        """A short name, for messages."""
        return self.path.resolve().name


def describe_stream(count: int, kind: str, stamps: Sequence[int]) -> str:
    """Say how many there are, and at what rate, given the nanoseconds of some in a row."""
    periods = [later - earlier for earlier, later in pairwise(stamps) if later > earlier]
    return f"{count} {kind}" + (f" at {1e9 / statistics.median(periods):.3g} Hz" if periods else "")


def fingerprint(files: Iterable[Path], *facts: object) -> str:
    """Digest the facts, and the files' names, sizes and times, without reading the files."""
    digest = hashlib.sha256(ascii(facts).encode())
    for file in files:
        digest.update(ascii((str(file.absolute()), _version_of(file))).encode())
    return digest.hexdigest()


def _version_of(file: Path) -> tuple[int, ...]:
    try:
        status = file.stat()
    except (OSError, ValueError):
        return ()
    # A copy may keep size and modification time, but never the time of the change itself.
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns
