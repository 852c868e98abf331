"""Build a landmark map from one or more drives.

A SOURCE is a bag (ROS 1, sqlite3 or MCAP), a route folder with a frames.csv,
a folder of images with a pose file, or the mapper node's journal. Settings
that depend on the size of the site are derived from the drives. A map that is
replaced is kept as a numbered copy.
"""

import argparse
import logging
import sys
from dataclasses import replace
from pathlib import Path

from mapnav_ros.cli.flags import add_settings, read_settings
from mapnav_ros.cli.outputs import check_output, file_path
from mapnav_ros.cli.reading import add_reading_settings, open_drive, prepare_network, side_inputs
from mapnav_ros.cli.words import count, size
from mapnav_ros.errors import SettingError
from mapnav_ros.settings.mapping import MapSettings
from mapnav_ros.settings.nodes import FrameSettings
from mapnav_ros.settings.saving import SaveSettings

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s SOURCE... -o MAP [options]"
    parser.add_argument("sources", nargs="+", type=Path, metavar="SOURCE", help="A drive to map.")
    parser.add_argument(
        "-o",
        "--output",
        type=file_path,
        metavar="MAP",
        help="The file to write, such as site.mapnav.",
    )
    add_settings(parser, MapSettings, common=["landmarks", "alpha", "method", "close_loops"])
    parser.add_argument(
        "--floor-plan",
        type=Path,
        metavar="YAML",
        help="A ROS occupancy map, whose walls no edge may cross.",
    )
    parser.add_argument(
        "--extend",
        type=Path,
        metavar="MAP",
        help="Add the drives to this map, whose landmarks stay. Without -o, it is updated.",
    )
    add_settings(parser, FrameSettings)
    add_settings(parser, SaveSettings)
    add_reading_settings(parser, teaching=True)


def run(arguments: argparse.Namespace) -> None:
    output = arguments.output or arguments.extend
    if output is None:
        raise SettingError("-o is missing; name the map to write, as in -o site.mapnav")
    settings = read_settings(arguments, MapSettings)

    from mapnav_ros.io.floor_plan_file import load_floor_plan
    from mapnav_ros.io.map_file import load_map, save_map
    from mapnav_ros.io.maps.container import MAGIC
    from mapnav_ros.pipeline.teach import teach

    inputs = [*arguments.sources, arguments.floor_plan, *side_inputs(arguments)]
    check_output(output, inputs, ours=(MAGIC,))
    base = load_map(arguments.extend) if arguments.extend else None
    floor_plan = load_floor_plan(arguments.floor_plan) if arguments.floor_plan else None
    features, runtime = prepare_network(arguments)
    sources = [open_drive(path, arguments, teaching=True) for path in arguments.sources]
    joining = base is not None or len(sources) > 1
    if joining and not settings.close_loops and any(source.from_odometry for source in sources):
        logger.warning(
            "the poses are odometry, and are taken to share one origin; if each drive has its "
            "own, add --close-loops to align them by sight"
        )

    site = teach(sources, settings, features, runtime, floor_plan, base, progress=True)
    frame_id = read_settings(arguments, FrameSettings).global_frame_id or site.frame_id
    data = save_map(
        replace(site, frame_id=frame_id), output, read_settings(arguments, SaveSettings)
    )

    parts = [count(len(site), "landmark"), count(len(site.edges), "edge")]
    if settings.close_loops:
        parts.append(count(len(site.closures), "loop closure"))
    print(
        f"{output}: {', '.join(parts)}, alpha {round(site.alpha, 3):g} m, {size(len(data))}",
        file=sys.stderr,
    )
