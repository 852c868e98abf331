"""Compare the methods on your own drives, with tables and plots.

Builds maps of TEACH, localizes each REPEAT in them by every method, and
scores the estimates. The truth is a truth.csv in the repeat's folder, or a
pose topic of its bag, in the same frame as the poses of TEACH. The tables are
printed too.
"""

import argparse
import json
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from mapnav_ros.cli.flags import add_settings, read_settings
from mapnav_ros.cli.outputs import check_output, write_output
from mapnav_ros.cli.reading import add_reading_settings, open_drive, prepare_network
from mapnav_ros.errors import SettingError
from mapnav_ros.settings.evaluation import ScoreSettings
from mapnav_ros.settings.localization import LocalizerSettings
from mapnav_ros.settings.mapping import MapSettings

# Evaluation varies the first four itself. The last would move the map out of the truth's frame.
FIXED = ("method", "use_flow", "use_anchors", "use_sensitivity", "close_loops")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s TEACH REPEAT... [-o FOLDER] [options]"
    parser.add_argument("teach", type=Path, metavar="TEACH", help="The drive to map.")
    parser.add_argument(
        "repeats", nargs="+", type=Path, metavar="REPEAT", help="A drive to localize and score."
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("evaluation"),
        metavar="FOLDER",
        help="Where the tables and plots go. Default: evaluation.",
    )
    parser.add_argument(
        "--ablations",
        action="store_true",
        help="Also run the default method with each of its parts left out in turn.",
    )
    parser.add_argument(
        "--whole-sequence",
        action="store_true",
        help="Also run the paper's Algorithm 2 as written: each repeat at once, without centring.",
    )
    parser.add_argument(
        "--matches",
        type=int,
        nargs="+",
        default=[],
        metavar="FRAME",
        help="Draw the matches of these frames of each repeat, from 0, beside their landmarks.",
    )
    parser.add_argument(
        "--teach-topic",
        metavar="TOPIC",
        help="The topic of the poses in the bag TEACH, if it is not the repeats' odometry topic.",
    )
    add_settings(parser, MapSettings, common=["landmarks", "alpha"], without=FIXED)
    add_settings(parser, ScoreSettings, common=["truth_topic", "truth_file"])
    add_settings(parser, LocalizerSettings)
    add_reading_settings(parser, teaching=True)


def run(arguments: argparse.Namespace) -> None:
    from mapnav_ros.evaluation import curves, frames, report, style
    from mapnav_ros.pipeline.evaluate import evaluate

    folder, names = arguments.output, _short_names(arguments.repeats)
    plots = {
        "accuracy": curves.plot_accuracy,
        "matrix": frames.plot_matrix,
        "route": frames.plot_route,
        "worst": frames.plot_worst,
    }
    pictures = [f"{name}-{kind}.png" for name in names for kind in plots]
    matches = [f"{name}-matches-{frame}.png" for name in names for frame in arguments.matches]
    for file in ("results.md", "results.json", "landmarks.png", *pictures, *matches):
        check_output(folder / file)
    _check_is_no_drive(folder, [arguments.teach, *arguments.repeats])

    features, runtime = prepare_network(arguments)
    teach_topic = {"odom_topic": arguments.teach_topic} if arguments.teach_topic else {}
    evaluation = evaluate(
        open_drive(arguments.teach, arguments, teaching=True, **teach_topic),
        {
            name: open_drive(path, arguments, teaching=False, pose_file="")
            for name, path in zip(names, arguments.repeats, strict=True)
        },
        read_settings(arguments, MapSettings),
        read_settings(arguments, LocalizerSettings),
        read_settings(arguments, ScoreSettings),
        features,
        runtime,
        ablations=arguments.ablations,
        whole_sequence=arguments.whole_sequence,
        matches=arguments.matches,
        progress=True,
    )

    tables, facts = report.as_markdown(evaluation), report.as_facts(evaluation)
    write_output(folder / "results.md", tables.encode(errors="replace"))
    write_output(folder / "results.json", (json.dumps(facts, indent=1) + "\n").encode())
    write_output(folder / "landmarks.png", style.as_png(curves.plot_distributions(evaluation)))
    for repeat in evaluation.repeats:
        for kind, plot in plots.items():
            picture = style.as_png(plot(evaluation, repeat))
            write_output(folder / f"{repeat.name}-{kind}.png", picture)
        for frame, image in repeat.matches.items():
            write_output(folder / f"{repeat.name}-matches-{frame}.png", style.image_as_png(image))
    print(tables, end="", flush=True)
    print(f"{folder}: results.md, results.json and {1 + len(pictures)} plots", file=sys.stderr)


def _check_is_no_drive(folder: Path, drives: Sequence[Path]) -> None:
    if any(folder.resolve() == drive.resolve() for drive in drives):  # plots would pass for frames
        raise SettingError(f"{folder} is an input; give the results a folder of their own")


def _short_names(paths: Sequence[Path]) -> list[str]:
    """Name each repeat by its file or folder, with a number where two would be the same."""
    stems = [re.sub(r"[^\w.-]+", "_", path.resolve().name)[:100] for path in paths]
    if len({stem.lower() for stem in stems}) == len(stems):
        return stems
    return [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
