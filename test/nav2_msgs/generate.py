"""Generate Nav2's actions: Jazzy's into the running virtual environment, Humble's beside them."""

import runpy
import sys
from pathlib import Path

HERE = Path(__file__).parent

if __name__ == "__main__":
    generate = runpy.run_path(str(HERE.parent / "tf2_msgs" / "generate.py"))["generate"]
    generate(HERE, Path(sys.prefix), "-DDISTRO=jazzy")
    generate(HERE, Path(sys.prefix) / "humble", "-DDISTRO=humble")
