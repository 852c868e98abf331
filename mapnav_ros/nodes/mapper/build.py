"""Building a map in a child process.

A solver holds the interpreter for seconds and may take much memory. In a process of its own it
starves no callback, can be stopped at once, and cannot take the mapper down with it.
"""

import ctypes
import logging
import os
import pickle
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from mapnav_ros.errors import MapnavError, MappingError
from mapnav_ros.settings.features import FeatureSettings, RuntimeSettings
from mapnav_ros.settings.mapping import MapSettings

PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """All that a build depends on. Equal jobs give equal maps."""

    journal: Path
    frames: int  # in the journal when the job was made
    output: Path
    base: Path | None
    floor_plan: Path | None
    frame_id: str
    settings: MapSettings
    loops_if_odometry: bool  # close loops only if the journal's poses are odometry
    features: FeatureSettings
    runtime: RuntimeSettings


class Builder:
    """Runs one job at a time."""

    def __init__(self) -> None:
        self._child: subprocess.Popen[bytes] | None = None

    def build(self, job: Job) -> None:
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
        reason, warnings = child.communicate(pickle.dumps(job))
        for line in warnings.decode(errors="replace").splitlines():
            logger.warning("%s", line)
        if child.returncode < 0:
            raise MappingError(
                f"the build was ended by {signal.strsignal(-child.returncode)}, perhaps for want "
                "of memory; run `mapnav map` on the journal on a larger machine"
            )
        if child.returncode:
            raise MappingError(reason.decode(errors="replace") or "the build crashed; see the log")

    def stop(self) -> None:
        """End any running build. Saving is atomic, so the old map or the new one is whole."""
        if self._child is not None:
            self._child.kill()


def serve(parent: int) -> None:
    """Be the child: take a job from stdin; put warnings on stderr, and a failure on stdout."""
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


def _run(job: Job) -> None:
    from mapnav_ros.io.floor_plan_file import load_floor_plan
    from mapnav_ros.io.journal.reader import open_journal
    from mapnav_ros.io.map_file import load_map, save_map
    from mapnav_ros.pipeline.teach import teach
    from mapnav_ros.pipeline.threads import limit_threads

    limit_threads(job.runtime.threads)
    source = open_journal(job.journal)
    base = load_map(job.base) if job.base else None
    floor_plan = load_floor_plan(job.floor_plan) if job.floor_plan else None
    settings = job.settings
    if job.loops_if_odometry:
        settings = replace(settings, close_loops=source.from_odometry)
    landmarks = teach([source], settings, job.features, job.runtime, floor_plan, base)
    save_map(replace(landmarks, frame_id=job.frame_id or landmarks.frame_id), job.output)
