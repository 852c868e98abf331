"""Localize every frame of a drive in a map.

SOURCE is a bag, a route folder, a folder of images or a video. The output has
one row a frame, and no row uses a later frame. x, y and yaw are the best
guess in any state; only rows whose state is `tracking` are fixes.
"""

import argparse
import logging
import sys
from pathlib import Path

from mapnav_ros.cli.flags import add_settings, read_settings
from mapnav_ros.cli.outputs import STDOUT, check_output, file_or_stdout, write_output
from mapnav_ros.cli.reading import add_reading_settings, open_drive, prepare_network, side_inputs
from mapnav_ros.cli.words import count
from mapnav_ros.pipeline.findings import NO_MATCH
from mapnav_ros.settings.localization import LocalizerSettings

logger = logging.getLogger(__name__)

METHODS = ("tracked", "paper", "top1", "seqslam")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MAP SOURCE -o POSES.csv [options]"
    parser.add_argument("map", type=Path, metavar="MAP", help="A file made by `mapnav map`.")
    parser.add_argument("source", type=Path, metavar="SOURCE", help="The drive to localize.")
    parser.add_argument(
        "-o",
        "--output",
        type=file_or_stdout,
        required=True,
        metavar="POSES.csv",
        help="The file to write, or - for stdout.",
    )
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="tracked",
        metavar="|".join(METHODS),
        help="`tracked`, the default, is the one to drive by. The others are for comparison.",
    )
    parser.add_argument(
        "--no-odometry", dest="odometry", action="store_false", help="Use the camera alone."
    )
    parser.add_argument(
        "--format",
        choices=("csv", "tum"),
        metavar="csv|tum",
        help="`tum` is for evo, and holds only the fixes. Default: csv, or tum for NAME.tum.",
    )
    add_settings(parser, LocalizerSettings)
    add_reading_settings(parser, teaching=False)


def run(arguments: argparse.Namespace) -> None:
    from mapnav_ros.estimate import State
    from mapnav_ros.io import pose_files
    from mapnav_ros.io.map_file import load_map
    from mapnav_ros.pipeline.repeat import repeat

    output, to_stdout = arguments.output, arguments.output == STDOUT
    settings = read_settings(arguments, LocalizerSettings)
    if not to_stdout:
        inputs = [arguments.map, arguments.source, *side_inputs(arguments)]
        check_output(output, inputs, ours=pose_files.SIGNATURES)
    landmarks = load_map(arguments.map)
    features, runtime = prepare_network(arguments)
    source = open_drive(arguments.source, arguments, teaching=False)

    method, odometry = arguments.method, arguments.odometry
    rows = list(repeat(landmarks, source, method, settings, features, runtime, odometry, True))

    as_tum = (arguments.format or output.suffix.lower().lstrip(".")) == "tum"
    text = pose_files.format_tum(rows) if as_tum else pose_files.format_csv(rows)
    if to_stdout:
        print(text, end="", flush=True)
    else:
        write_output(output, text.encode())

    fixes = sum(estimate.state is State.TRACKING for _, estimate in rows)
    where = "stdout" if to_stdout else output
    print(f"{where}: tracking in {fixes:,} of {count(len(rows), 'frame')}", file=sys.stderr)
    if not fixes:
        logger.warning("no fix; %s", NO_MATCH)
