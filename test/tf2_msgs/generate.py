"""Generate tf2_msgs/TFMessage into the running virtual environment. Needs a C++ compiler."""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

PREFIX = Path(sys.prefix)
BUILDERS_INCLUDES = re.compile(r'"/opt/python/[^"]*"')


def repair_include_paths():
    """The wheels name the Python and NumPy headers of the machine that they were built on."""
    ours = f'"{sysconfig.get_path("include")};{np.get_include()}"'
    for file in PREFIX.glob("share/*/cmake/*_pyExport.cmake"):
        file.write_text(BUILDERS_INCLUDES.sub(lambda _: ours, file.read_text()))


def cmake(*arguments):
    environment = os.environ | {
        "AMENT_PREFIX_PATH": str(PREFIX),
        "PATH": f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    result = subprocess.run(["cmake", *arguments], env=environment, capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stdout + result.stderr)


def generate(package, prefix, *options):
    if sys.prefix == sys.base_prefix:
        sys.exit("Run this with the Python of a virtual environment.")
    repair_include_paths()
    with tempfile.TemporaryDirectory() as build:
        cmake(
            f"-S{package}",
            f"-B{build}",
            f"-DCMAKE_PREFIX_PATH={PREFIX}",
            f"-DCMAKE_INSTALL_PREFIX={prefix}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DBUILD_TESTING=OFF",
            *options,
        )
        cmake("--build", build, "--parallel", str(os.cpu_count() or 1), "--target", "install")


if __name__ == "__main__":
    generate(Path(__file__).parent, PREFIX)
