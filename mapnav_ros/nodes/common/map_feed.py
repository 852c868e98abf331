"""Maps for the planner and the localizer, from the file in `map_path` and from `mapnav/map`."""

import io
import logging
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import BinaryIO, Generic, TypeVar

from std_msgs.msg import UInt8MultiArray

from mapnav_ros.errors import DownloadError, MapnavError
from mapnav_ros.io.map_file import open_map, read_map
from mapnav_ros.io.maps.container import stored_checksum
from mapnav_ros.landmark_map import LandmarkMap
from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.base import BaseNode
from mapnav_ros.nodes.common.health import Health
from mapnav_ros.nodes.common.parameters import path_of
from mapnav_ros.nodes.common.silence import PATIENCE, explain_silence
from mapnav_ros.settings.nodes import MapPathSettings

Prepared = TypeVar("Prepared")
# A count of landmarks and the prepared map; or why it was refused; or none, if nothing changes.
Opened = tuple[int, Prepared] | MapnavError | None
Opener = Callable[[], AbstractContextManager[BinaryIO]]

WATCH_PERIOD = 0.5  # s between looks at the file
RETRY_PERIOD = 30.0  # s after a failed download, as the network may come up after the node

logger = logging.getLogger(__name__)


class MapFeed(Generic[Prepared]):
    """Keeps the newest good map. One that cannot be used is refused, and the old one stays.

    `prepare` turns a map into what the node works with, on a thread of its own while the old map
    still serves; `adopt` is then called with the result. `download_for` names what `prepare` would
    first have to download, if anything.
    """

    def __init__(
        self,
        node: BaseNode,
        prepare: Callable[[LandmarkMap], Prepared],
        adopt: Callable[[Prepared], None],
        download_for: Callable[[LandmarkMap], str] = lambda _: "",
    ) -> None:
        self._node, self._prepare, self._adopt = node, prepare, adopt
        self._download_for = download_for
        self._download = ""  # what the map that is being opened waits for
        self._retry: tuple[float, Callable[[], None]] | None = None  # when, and how
        self._worker = node.worker()
        self._digest = b""  # of the map in use; the worker's own
        self._file_version: tuple[object, ...] = ()
        self._offers = 0  # maps being opened
        self._started = time.monotonic()
        self._count = 0  # of the landmarks in use
        self._refusal = ""
        node.settings.declare(MapPathSettings, changeable=True)
        self._subscription = node.create_subscription(
            UInt8MultiArray, topics.MAP, self._on_message, topics.LATCHED
        )
        node.every(WATCH_PERIOD, self._watch_file)
        # Here and now, so that a node whose inputs can be seen is ready for them.
        if path := self._changed_file():
            read = partial(open_map, path)
            self._conclude(self._open(read, str(path), may_download=False), read, str(path))
            if self._download:
                self._offer(read, str(path))

    async def settle(self) -> None:
        """Wait for any map that is being opened."""
        while self._offers:
            await self._worker.run(lambda: None)

    def report(self, health: Health) -> None:
        """Say which map is in use, or why there is none."""
        health.values["landmarks"] = self._count
        if download := self._download:
            health.complain("download", f"downloading {download}, which the map was made with")
        if self._refusal:
            (health.warn if self._count else health.fail)(self._refusal)
        elif not self._count:
            health.warn()
            if time.monotonic() - self._started > PATIENCE and not self._offers:
                cause, text = explain_silence(self._node, [self._subscription])
                file = f"{self._path} does not exist" if self._path else "map_path is empty"
                health.complain(f"map: {cause}", f"no map: {file}, and {text}")

    @property
    def _path(self) -> Path | None:
        return path_of(self._node.settings[MapPathSettings].map_path)

    def _on_message(self, message: UInt8MultiArray) -> None:
        self._offer(
            partial(io.BytesIO, message.data), f"the map on {self._subscription.topic_name}"
        )

    def _watch_file(self) -> None:
        if path := self._changed_file():
            self._offer(partial(open_map, path), str(path))
        elif self._retry and not self._offers and time.monotonic() > self._retry[0]:
            self._retry[1]()

    def _changed_file(self) -> Path | None:
        """Return the map's path if there is a file that was not there at the last look."""
        if not (path := self._path):
            return None
        last = self._file_version
        try:
            status = path.stat()
        except OSError as error:
            self._file_version = (path, error.errno)
            if self._file_version != last:
                logger.warning("cannot open %s: %s; waiting for it", path, error.strerror)
            return None
        self._file_version = (path, status.st_ino, status.st_size, status.st_mtime_ns)
        return None if self._file_version == last else path

    def _offer(self, read: Opener, name: str) -> None:
        async def conclude() -> None:
            self._conclude(await opening, read, name)
            self._offers -= 1

        self._offers += 1
        opening = self._worker.run(self._open, read, name)
        self._node.spawn(conclude)

    def _open(self, read: Opener, name: str, may_download: bool = True) -> Opened[Prepared]:
        try:
            with read() as file:
                digest = stored_checksum(file)
                if digest and digest == self._digest:  # the mapper's comes by both file and topic
                    return None
                site = read_map(file, name)
            self._download = self._download_for(site)
            if self._download and not may_download:
                return None
            try:
                prepared = self._prepare(site)
            finally:
                self._download = ""
        except MapnavError as error:
            return error
        self._digest = digest
        return len(site), prepared

    def _conclude(self, opened: Opened[Prepared], read: Opener, name: str) -> None:
        self._retry = None
        if isinstance(opened, DownloadError):
            self._retry = time.monotonic() + RETRY_PERIOD, partial(self._offer, read, name)
        if isinstance(opened, MapnavError):
            self._refusal = f"map refused: {opened}"
            logger.error("%s%s", self._refusal, "; keeping the current map" * bool(self._count))
            return
        self._refusal = ""
        if opened:
            self._count, prepared = opened
            self._adopt(prepared)
            logger.info("using %s: %d landmarks", name, self._count)
