"""Write a map as a Nav2 route graph, table, picture or web page.

The output's extension chooses the format:

  .geojson         a route graph for Nav2's route server
  .csv             the landmarks
  .png .svg .pdf   a picture from above
  .html            one self-contained page: hover for photos, click two landmarks for the path
"""

import argparse
import sys
from pathlib import Path

from mapnav_ros.cli.flags import add_settings, read_settings
from mapnav_ros.cli.outputs import STDOUT, check_output, file_or_stdout, write_output
from mapnav_ros.errors import SettingError
from mapnav_ros.settings.planning import PlannerSettings

FORMATS = ("geojson", "csv", "png", "svg", "pdf", "html")
OTHER_NAMES = {"json": "geojson", "htm": "html"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MAP -o FILE [options]"
    parser.add_argument("map", type=Path, metavar="MAP", help="A file made by `mapnav map`.")
    parser.add_argument(
        "-o",
        "--output",
        type=file_or_stdout,
        required=True,
        metavar="FILE",
        help="The file to write, or - for stdout.",
    )
    parser.add_argument(
        "--format", choices=FORMATS, help="For an output without that extension, such as a pipe."
    )
    add_settings(parser, PlannerSettings, without=["max_offset"])


def run(arguments: argparse.Namespace) -> None:
    extension = arguments.output.suffix[1:].lower()
    kind = arguments.format or OTHER_NAMES.get(extension, extension)
    if kind not in FORMATS:
        raise SettingError(
            f"cannot tell what to write to {arguments.output}; end its name in one of "
            f"{', '.join(f'.{each}' for each in FORMATS)}, or give --format"
        )
    settings = read_settings(arguments, PlannerSettings)
    if arguments.output == STDOUT:
        sys.stdout.buffer.write(_exported(arguments.map, kind, settings))
    else:
        check_output(arguments.output, [arguments.map])
        write_output(arguments.output, _exported(arguments.map, kind, settings))


def _exported(path: Path, kind: str, settings: PlannerSettings) -> bytes:
    from mapnav_ros.export.nav2 import route_graph
    from mapnav_ros.export.page import map_page
    from mapnav_ros.export.table import landmark_table
    from mapnav_ros.io.map_file import load_map

    site = load_map(path)
    if kind == "geojson":
        return route_graph(site, settings)
    if kind == "csv":
        return landmark_table(site)
    if kind == "html":
        return map_page(site, path.name, settings)
    from mapnav_ros.export.picture import map_picture  # matplotlib is slow to import

    return map_picture(site, kind)
