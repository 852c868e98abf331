"""launch has no wheel, so its files are held against the real executables here."""

import os
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from rcl_interfaces.srv import GetParameters

from mapnav_ros.nodes.common import topics

ROOT = Path(__file__).parents[2]
ARGUMENTS = ["image", "odom", "map", "params_file", "namespace", "use_sim_time", "rviz"]


@pytest.mark.parametrize(
    ("file", "executables"),
    [("mapping", ["mapper_node"]), ("navigation", ["planner_node", "localizer_node"])],
)
def test_a_launch_file_starts_real_nodes_with_real_parameters_and_topics(robot, file, executables):
    text = (ROOT / "launch" / f"{file}.launch.xml").read_text()
    launch = ElementTree.fromstring(text)
    assert [argument.get("name") for argument in launch.iter("arg")] == ARGUMENTS
    assert set(re.findall(r"\$\(var (\w+)\)", text)) == set(ARGUMENTS)
    for path in re.findall(r"\$\(find-pkg-share mapnav_ros\)/([\w./]+)", text):
        assert (ROOT / path).is_file()
    for node in launch.iter("node"):  # launch splits the text between substitutions piece by piece
        assert not set(node.get("args", "")) & set("'\"")

    given = {"image": "eye", "odom": "wheels", "map": robot.folder / "m", "use_sim_time": True}
    nodes = [node for node in launch.iter("node") if node.get("pkg") == "mapnav_ros"]
    assert [node.get("exec") for node in nodes] == executables
    for node in nodes:
        assert os.access(ROOT / "scripts" / node.get("exec"), os.X_OK)
        remaps = {one.get("from"): given[one.get("to")[6:-1]] for one in node.iter("remap")}
        named = [one for one in node.iter("param") if one.get("name")]
        parameters = {one.get("name"): given[one.get("value")[6:-1]] for one in named}
        robot.start(node.get("exec").removesuffix("_node"), remaps=remaps, **parameters)

        request = GetParameters.Request(names=list(parameters))
        path, simulated = robot.call(
            GetParameters, f"{node.get('exec')}/get_parameters", request
        ).values
        assert (path.string_value, simulated.bool_value) == (str(given["map"]), True)
    for topic in ("eye", "eye/compressed", "wheels"):
        robot.wait(lambda topic=topic: robot.node.count_subscribers(topic), topic)


@pytest.mark.parametrize("file", ["mapping", "navigation"])
def test_a_missing_rviz_fails_before_any_node_is_started(file):
    launch = ElementTree.parse(ROOT / "launch" / f"{file}.launch.xml")
    assert next(launch.iter("node")).get("pkg") == "rviz2"


def test_the_rviz_view_uses_the_nodes_topics():
    manager = yaml.safe_load((ROOT / "config/mapnav.rviz").read_text())["Visualization Manager"]
    used = {
        one["Topic"]["Value"] for one in manager["Displays"] + manager["Tools"] if "Topic" in one
    }
    names = topics.MARKERS, topics.PLAN, topics.POSE, topics.IMAGE, topics.INITIAL_POSE, topics.GOAL
    assert used == set(names)
