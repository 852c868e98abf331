"""Teach, plan and localize in a simulated town.

Records a teach bag by day and a repeat at dusk, plays them to the three nodes over DDS on this
machine only, and draws the result. Without ROS, the same job runs without the nodes.
"""

import argparse
from pathlib import Path

from mapnav_ros.cli.outputs import check_output, write_output
from mapnav_ros.cli.words import count, size


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("out"),
        metavar="FOLDER",
        help="Where demo.png, demo.mapnav and the two bags go. Default: out.",
    )
    parser.add_argument("--no-ros", action="store_true", help="Run the job without the nodes.")


def run(arguments: argparse.Namespace) -> None:
    picture = arguments.output / "demo.png"
    check_output(picture)

    from mapnav_ros.demo.job import record, run_offline
    from mapnav_ros.demo.picture import draw
    from mapnav_ros.nodes.ros import RosError, require_ros

    _say("This world is simulated: a small rendered town, and wheel odometry that drifts.")
    job = record(arguments.output)
    _say(f"Recorded {job.teach_bag}: {len(job.teach)} frames by day, round a loop.")
    _say(f"Recorded {job.repeat_bag}: {len(job.repeat)} frames at dusk, off the taught line.")

    try:
        require_ros()
        without = "as asked" if arguments.no_ros else ""
    except RosError:
        without = "since ROS 2 is not installed"
    if without:
        _say(f"Running the job without the nodes, {without}.")
        outcome = run_offline(job)
    else:
        from mapnav_ros.demo.live import run_live

        outcome = run_live(job, _say)

    site, errors = outcome.site, outcome.errors
    write_output(picture, draw(job, outcome))
    _say(
        f"\nmap       {count(len(site), 'landmark')}, "
        f"{count(len(site.closures), 'loop closure')}, {size(job.map_path.stat().st_size)} "
        f"with pictures: {job.map_path}\n"
        f"plan      {outcome.plan_length:.1f} m\n"
        f"tracking  poses for {len(errors)} of {len(job.repeat)} frames\n"
        f"accuracy  median error {outcome.error(50):.2f} m, 95 % within {outcome.error(95):.2f} m\n"
        f"picture   {picture}"
    )


def _say(text: str) -> None:
    print(text, flush=True)
