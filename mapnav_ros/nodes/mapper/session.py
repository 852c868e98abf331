"""One mapping session's files, which outlive a crash and never leak into the next session."""

import itertools
import logging
import os
from dataclasses import replace
from pathlib import Path

from mapnav_ros.errors import MapFileError
from mapnav_ros.io.atomic import write_atomically
from mapnav_ros.io.journal.writer import Journal
from mapnav_ros.io.map_file import read_map_bytes
from mapnav_ros.nodes.mapper.build import BuildInputs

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

    def keep_original(self, inputs: BuildInputs) -> BuildInputs:
        """Set aside a map that is about to be extended in place. Raises MapFileError."""
        if _is_in_place(inputs) and not self._base.exists():
            try:
                write_atomically(self._base, read_map_bytes(inputs.output))
            except OSError as error:
                raise MapFileError(f"cannot write {self._base}: {error.strerror}") from None
        return self._from_original(inputs)

    def close(self, inputs: BuildInputs, repeating: bool) -> None:
        """Put the journal aside, unless it has unmapped frames that are not a mere repeat."""
        path, count = self.journal.path, self.journal.count
        try:
            if count > self.mapped and not repeating:
                logger.warning(
                    "%d frames are not in a map yet. Start this node again, or run: %s",
                    count - self.mapped,
                    self._from_original(inputs).command(),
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

    def _from_original(self, inputs: BuildInputs) -> BuildInputs:
        """Extend the map from before this session, so that no build adds the drive twice."""
        set_aside = _is_in_place(inputs) and self._base.exists()
        return replace(inputs, base=self._base) if set_aside else inputs


def _is_in_place(inputs: BuildInputs) -> bool:
    base = inputs.base
    return base is not None and os.path.realpath(base) == os.path.realpath(inputs.output)
