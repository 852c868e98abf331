"""One mapping session's files, which outlive a crash and never leak into the next session."""

import itertools
import logging
import shlex
from pathlib import Path

from mapnav_ros.errors import MapFileError
from mapnav_ros.io.atomic import write_atomically
from mapnav_ros.io.journal.writer import Journal
from mapnav_ros.io.map_file import read_map_bytes

logger = logging.getLogger(__name__)


class Session:
    """The journal beside a map. It is resumed until a mapper stops with all of it mapped.

    A build alone does not end a session, since a pause in the drive sets one off too.
    """

    def __init__(self, map_path: Path) -> None:
        self.journal = Journal(f"{map_path}.journal")
        self.mapped = 0  # frames of the journal that are in the saved map
        self._base = Path(f"{map_path}.base")
        if self.journal.count:
            logger.warning(
                "resuming an unfinished session with the %d frames in %s. To map another route "
                "instead, stop this node and move that file away",
                self.journal.count,
                self.journal.path,
            )
        else:
            self._base.unlink(missing_ok=True)

    def original_of(self, map_path: Path) -> Path:
        """Return a copy of the map from before this session, so that no build extends its own."""
        if not self._base.exists():
            try:
                write_atomically(self._base, read_map_bytes(map_path))
            except OSError as error:
                raise MapFileError(f"cannot write {self._base}: {error.strerror}") from None
        return self._base

    def close(self, repeating: bool) -> None:
        """Put the journal aside, unless it has unmapped frames that are not a mere repeat."""
        path, count = self.journal.path, self.journal.count
        try:
            if count > self.mapped and not repeating:
                logger.warning(
                    "%d frames are not in a map yet. Start this node again, or run: "
                    "mapnav map %s -o %s",
                    count - self.mapped,
                    shlex.quote(str(path)),
                    shlex.quote(str(path.with_suffix(""))),
                )
            elif count:
                names = (path.with_suffix(f".{number}.journal") for number in itertools.count(1))
                kept = path.rename(next(name for name in names if not name.exists()))
                self._base.unlink(missing_ok=True)
                logger.info("the session's %d frames are kept in %s", count, kept)
            else:
                path.unlink()
        except OSError as error:
            logger.warning("cannot put %s aside: %s", path, error.strerror)
        self.journal.close()
