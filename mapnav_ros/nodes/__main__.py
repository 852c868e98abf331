"""`python -m mapnav_ros.nodes NAME` starts a node where its executable is not on PATH."""

import sys

from mapnav_ros.nodes import start

NODES = {name: getattr(start, name) for name in ("mapper", "planner", "localizer", "follower")}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in NODES:
        sys.exit(f"usage: python -m mapnav_ros.nodes {'|'.join(NODES)} [--ros-args ...]")
    NODES[sys.argv.pop(1)]()
