"""A node as a child process, for the demo, the benchmark and the tests."""

from __future__ import annotations

import json
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

STOP_SECONDS = 10.0


class NodeProcess:
    """Started at once, with its output in a file, and stopped on leaving a `with` block."""

    def __init__(self, command: Sequence[str], log: Path) -> None:
        self._log = log
        with log.open("wb") as file:
            self.child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=file, stderr=subprocess.STDOUT
            )

    def __enter__(self) -> NodeProcess:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def log(self) -> str:
        """All that it has written so far."""
        return self._log.read_text(errors="replace")

    def stop(self) -> int:
        """Interrupt it, kill it if that is not enough, and return its exit code."""
        self.child.send_signal(signal.SIGINT)
        try:
            return self.child.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.child.kill()
            return self.child.wait()


def node_command(name: str) -> list[str]:
    """Return the command for a node of this very installation."""
    return [sys.executable, "-m", "mapnav_ros.nodes", name]


def ros_arguments(
    namespace: str, parameters: Mapping[str, object], remaps: Mapping[str, str] | None = None
) -> list[str]:
    """Return the words that put a node in a namespace, set its parameters and remap its topics."""
    words = ["--ros-args"]
    for name, value in {"__ns": namespace, **(remaps or {})}.items():
        words += ["-r", f"{name}:={value}"]
    for key, setting in parameters.items():
        words += ["-p", f"{key}:={json.dumps(setting, default=str, ensure_ascii=False)}"]
    return words
