"""Starting under the Python that has the dependencies.

colcon writes its own interpreter into the executables, so a plain `colcon build` points them away
from the virtual environment that the package was installed in.
"""

import importlib.util
import os
import sys
from pathlib import Path

FROM_PIP_ONLY = ("clarabel", "onnxruntime", "rosbags")  # no ROS distro has these


def enter_virtual_environment() -> None:
    """Start this program again in the active environment, if this Python lacks dependencies."""
    environment = dict(os.environ)
    active = environment.pop("VIRTUAL_ENV", "")  # so that it happens once only
    python = Path(active, "bin", "python")
    elsewhere = active and os.access(python, os.X_OK) and not Path(active).samefile(sys.prefix)
    if elsewhere and not all(map(importlib.util.find_spec, FROM_PIP_ONLY)):
        os.execve(python, [str(python), *sys.orig_argv[1:]], environment)


def explain_missing(error: ModuleNotFoundError) -> str:
    """Return the cause and the cure."""
    return (
        f"{sys.executable} has no module {error.name!r}. Activate the virtual environment that "
        "mapnav_ros was installed in, or build again in it with `python -m colcon build`. If there "
        "is none, see 'On a robot' in docs/install.md"
    )
