"""Find a path between two points of a map.

Prints JSON: `length` in metres, the ids of the `landmarks` passed, `poses` as
[x, y, yaw], and the metres run `against` the direction in which the camera
saw the route.
"""

import argparse
import json
from pathlib import Path

from mapnav_ros.cli.flags import add_settings, finite_number, read_settings
from mapnav_ros.settings.planning import PlannerSettings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MAP --start X Y --goal X Y [options]"
    parser.add_argument("map", type=Path, metavar="MAP", help="A file made by `mapnav map`.")
    for end in ("start", "goal"):
        parser.add_argument(
            f"--{end}",
            nargs=2,
            type=finite_number,
            required=True,
            metavar=("X", "Y"),
            help=f"The {end}, in metres in the map's frame.",
        )
        parser.add_argument(
            f"--{end}-height",
            type=finite_number,
            metavar="Z",
            help=f"The {end}'s z, where one level of the map lies over another.",
        )
    add_settings(parser, PlannerSettings)


def run(arguments: argparse.Namespace) -> None:
    from mapnav_ros.io.map_file import load_map
    from mapnav_ros.planning.planner import Planner
    from mapnav_ros.pose import Pose

    planner = Planner(load_map(arguments.map), read_settings(arguments, PlannerSettings))
    start, goal = Pose(*arguments.start), Pose(*arguments.goal)
    plan = planner.plan(start, goal, arguments.start_height, arguments.goal_height)
    answer = {
        "length": float(plan.length),
        "landmarks": [int(landmark) for landmark in plan.landmarks],
        "poses": plan.poses.tolist(),
        "against": float(plan.against),
    }
    print(json.dumps(answer))
