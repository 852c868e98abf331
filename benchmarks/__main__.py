"""Print the benchmarks: `python -m benchmarks [NAME...]`, or `... seasons [FOLDER]`."""

import argparse
import importlib
import os
import platform
from pathlib import Path

NAMES = (
    "mapping",
    "loops",
    "selection",
    "window",
    "tracking",
    "measuring",
    "planning",
    "map_size",
    "recovery",
    "features",
    "live",
    "driving",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    names = parser.parse_args().names or NAMES
    if names[0] == "seasons" and len(names) <= 2:
        seasons = importlib.import_module("benchmarks.seasons")
        folder = Path(names[1]) if names[1:] else seasons.FOLDER
        if not (folder / "pairs.csv").is_file():
            parser.error(f"there is no pairs.csv in {folder}")
        seasons.main(folder)
        return
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| work | measured | baseline | ratio | peak memory |\n| --- | --- | --- | --- | --- |")
    for name in names:
        for row in importlib.import_module(f"benchmarks.{name}").run():
            print(row, flush=True)


if __name__ == "__main__":
    main()
