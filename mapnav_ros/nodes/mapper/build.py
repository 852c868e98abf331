"""Building a map in a child process.

A solver holds the interpreter for seconds and may take much memory. In a process of its own it
starves no callback, can be stopped at once, and cannot take the mapper down with it.
"""

import contextlib
import ctypes
import io
import logging
import os
import pickle
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mapnav_ros.errors import MapnavError, MappingError
from mapnav_ros.features.download import PROGRESS_TITLE
from mapnav_ros.interpreter import explain_missing
from mapnav_ros.io.detect import open_source
from mapnav_ros.io.journal.reader import open_journal
from mapnav_ros.io.map_file import load_map, save_map
from mapnav_ros.io.source import Source
from mapnav_ros.pipeline.threads import limit_threads
from mapnav_ros.settings.base import Settings
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.settings.nodes import FrameSettings
from mapnav_ros.settings.saving import SaveSettings
from mapnav_ros.settings.sources import CameraSettings, SourceSettings

PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class BuildInputs:
    """All that a build depends on. Equal inputs give equal maps."""

    journal: Path
    frames: int  # in the journal when the build was asked for
    output: Path
    base: Path | None
    floor_plan: Path | None
    settings: MapSettings
    loops_if_odometry: bool  # close loops only if the journal's poses are odometry
    frame: FrameSettings
    features: FeatureSettings
    runtime: RuntimeSettings
    saving: SaveSettings
    # The journal has these two as they were when it was written, and a refusal may ask for others.
    source: SourceSettings = SourceSettings()
    camera: CameraSettings = CameraSettings()  # with the offset that the journal's stamps lack

    def command(self) -> str:
        """Return the shell command that makes this very map, from any folder."""
        words = ["mapnav", "map", str(self.journal), "-o", str(self.output)]
        for flag, path in (("--extend", self.base), ("--floor-plan", self.floor_plan)):
            words += [flag, str(path)] if path else []
        settings = self.settings_for(open_journal(self.journal, teaching=False))
        reading = self.source, self.camera
        for group in (settings, self.frame, self.features, self.runtime, self.saving, *reading):
            words += _flags(group)
        return shlex.join(words)

    def settings_for(self, source: Source) -> MapSettings:
        """Return the settings with `close_loops` decided."""
        if self.loops_if_odometry:
            return replace(self.settings, close_loops=source.from_odometry)
        return self.settings


class BuildProcess:
    """Runs one build at a time."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self.download = ""  # the child's progress bar, while it downloads weights

    def build(self, inputs: BuildInputs) -> None:
        """Block until the map is saved. Raises MappingError with the reason."""
        # Our own search path, where -c would put the working folder first.
        code = f"import sys; sys.path[:] = {sys.path!a}; from {__name__} import serve"
        command = [sys.executable, "-c", f"{code}; serve({os.getpid()})"]
        pipe = subprocess.PIPE
        try:
            # A session of its own keeps the terminal's Ctrl-C for the mapper alone.
            self._child = child = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except OSError as error:
            raise MappingError(f"cannot start the build: {error.strerror}") from None
        reason = self._converse(child, pickle.dumps(inputs))
        if child.returncode < 0:
            raise MappingError(
                f"the build was ended by {signal.strsignal(-child.returncode)}, perhaps for want "
                f"of memory; on a larger machine, run `{inputs.command()}`"
            )
        if child.returncode:
            raise MappingError(reason.decode(errors="replace") or "the build crashed; see the log")

    def stop(self) -> None:
        """End any running build. Saving is atomic, so the old map or the new one is whole."""
        if self._child is not None:
            self._child.kill()

    def _converse(self, child: subprocess.Popen[bytes], request: bytes) -> bytes:
        """Send the request, follow the child's stderr until it ends, and return its stdout."""
        assert child.stdin and child.stdout and child.stderr
        with child:
            with contextlib.suppress(BrokenPipeError), child.stdin:  # its exit code will tell
                child.stdin.write(request)
            for line in map(str.rstrip, io.TextIOWrapper(child.stderr, errors="replace")):
                self.download = line if line.startswith(PROGRESS_TITLE) else ""
                if line and not self.download:
                    logger.warning("%s", line)
            self.download = ""
            return child.stdout.read()


def serve(parent: int) -> None:
    """Be the child: take the inputs from stdin; put warnings on stderr, and a failure on stdout."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:  # it died before that took effect
        return
    logging.basicConfig(format="%(message)s")
    try:
        _run(pickle.load(sys.stdin.buffer))
    except (MapnavError, OSError, MemoryError) as error:
        sys.stdout.write(str(error) or "out of memory")
        sys.exit(1)
    except ModuleNotFoundError as error:
        sys.stdout.write(explain_missing(error))
        sys.exit(1)


def _run(inputs: BuildInputs) -> None:
    from mapnav_ros.io.floor_plan_file import load_floor_plan
    from mapnav_ros.pipeline.teach import teach

    limit_threads(inputs.runtime.threads)
    source = open_source(inputs.journal, inputs.source, inputs.camera, teaching=True)
    base = load_map(inputs.base) if inputs.base else None
    floor_plan = load_floor_plan(inputs.floor_plan) if inputs.floor_plan else None
    settings = inputs.settings_for(source)
    site = teach([source], settings, inputs.features, inputs.runtime, floor_plan, base)
    frame_id = inputs.frame.global_frame_id or site.frame_id
    save_map(replace(site, frame_id=frame_id), inputs.output, inputs.saving)


def _flags(group: Settings) -> Iterator[str]:
    """Yield the words that give each setting which is not at its default."""
    for name, setting in group.described().items():
        value = getattr(group, name)
        if value == setting.default:
            continue
        if name in ("model_folder", "camera") or (name == "model" and Path(value).is_file()):
            value = Path(value).expanduser().absolute()
        if isinstance(value, bool):
            yield setting.flag(name)
        elif str(value).startswith("-"):
            yield f"{setting.flag(name)}={value}"
        else:
            yield from (setting.flag(name), str(value))
