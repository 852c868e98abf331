"""Teach a route in a simulated town, and let the nodes drive it.

Records a teach bag by day and plays it to the mapper. Then the localizer and the follower drive
a simulated robot to a goal at dusk, over DDS on this machine only, and the result is drawn.
Without ROS, the same job runs without the nodes.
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
    parser.add_argument("--gif", action="store_true", help="Also draw the drive as demo.gif.")


def run(arguments: argparse.Namespace) -> None:
    picture = arguments.output / "demo.png"
    check_output(picture)

    import numpy as np

    from mapnav_ros.demo.job import Demo, record, run_offline
    from mapnav_ros.demo.picture import animate, draw
    from mapnav_ros.nodes.ros import RosError, require_ros

    _say("This world is simulated: a small rendered town, and wheel odometry that drifts.")
    demo = Demo(arguments.output)
    record(demo.teach, demo.teach_bag)
    _say(f"Recorded {demo.teach_bag}: {len(demo.teach)} frames by day, round a loop.")

    try:
        require_ros()
        without = "as asked" if arguments.no_ros else ""
    except RosError:
        without = "since ROS 2 is not installed"
    if without:
        _say(f"Running the job without the nodes, {without}.")
        outcome = run_offline(demo)
    else:
        from mapnav_ros.demo.live import run_live

        outcome = run_live(demo, _say)

    site, repeat, errors = outcome.site, outcome.repeat, outcome.pose_errors
    record(repeat, demo.repeat_bag)
    _say(f"Recorded {demo.repeat_bag}: {len(repeat)} frames at dusk, as the robot drove.")
    write_output(picture, draw(outcome))
    if arguments.gif:
        write_output(picture.with_suffix(".gif"), animate(outcome))
    rms, worst = outcome.line_errors
    _say(
        f"\nmap       {count(len(site), 'landmark')}, "
        f"{count(len(site.closures), 'loop closure')}, {size(demo.map_path.stat().st_size)} "
        f"with pictures: {demo.map_path}\n"
        f"plan      {outcome.plan_length:.1f} m\n"
        f"tracking  poses for {len(errors)} of {len(repeat)} frames\n"
        f"accuracy  median error {np.median(errors):.2f} m, "
        f"95 % within {np.percentile(errors, 95):.2f} m\n"
        f"driving   {rms:.2f} m RMS off the taught line, {worst:.2f} m at most; "
        f"stopped {outcome.goal_error:.2f} m from the goal\n"
        f"odometry  alone, it strays {outcome.truth.errors(outcome.by_odometry)[1]:.1f} m\n"
        f"picture   {picture}"
    )


def _say(text: str) -> None:
    print(text, flush=True)
