"""launch has no wheel, so its files are held against the real executables here."""

import os
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from rcl_interfaces.srv import GetParameters

from mapnav_ros.nodes.common import topics
from mapnav_ros.nodes.common.parameters import overriding_arguments
from support.ros import command_of

ROOT = Path(__file__).parents[2]
ARGUMENTS = [
    *("image", "camera_info", "odom", "map", "params_file", "namespace", "namespaced_tf"),
    *("use_sim_time", "rviz"),
]
# Its first section makes rcl apply launch's parameters, which are also under /**, too early.
RIVAL_FILE = """
/**: {ros__parameters: {threads: 1}}
/**/*: {ros__parameters: {map_path: other.mapnav, use_sim_time: false, threads: 2}}
"""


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

    given = {"image": "eye", "odom": "wheels", "camera_info": "lens"}
    given |= {"map": str(robot.folder / "m"), "use_sim_time": True}
    nodes = [node for node in launch.iter("node") if node.get("pkg") == "mapnav_ros"]
    assert [node.get("exec") for node in nodes] == executables
    for node in nodes:
        assert os.access(ROOT / "scripts" / node.get("exec"), os.X_OK)
        remaps = {one.get("from"): given[one.get("to")[6:-1]] for one in node.iter("remap")}
        named = [one for one in node.iter("param") if one.get("name")]
        parameters = {one.get("name"): given[one.get("value")[6:-1]] for one in named}
        remaps |= {one.get("from"): one.get("to") for one in launch.iter("set_remap")}
        name = node.get("exec").removesuffix("_node")
        command = [*command_of(name), "--ros-args"]
        as_launch_writes = [{"/**": {"ros__parameters": {k: v}}} for k, v in parameters.items()]
        for number, content in enumerate([RIVAL_FILE, *map(yaml.dump, as_launch_writes)]):
            (robot.folder / f"{number}.yaml").write_text(content)
            command += ["--params-file", robot.folder / f"{number}.yaml"]
        robot.start(name, command=command, remaps=remaps)

        request = GetParameters.Request(names=[*parameters, "threads"])
        path, simulated, threads = robot.call(
            GetParameters, f"{name}_node/get_parameters", request
        ).values
        assert (path.string_value, simulated.bool_value) == (given["map"], True)
        assert threads.integer_value == 2
    for topic in ("eye", "eye/compressed", "wheels"):
        robot.wait(lambda topic=topic: robot.node.count_subscribers(topic), topic)
    if file == "navigation":
        robot.wait(lambda: robot.node.count_publishers("tf"), "the namespace's own tf")


@pytest.mark.parametrize("file", ["mapping", "navigation"])
def test_a_missing_rviz_fails_before_any_node_is_started(file):
    launch = ElementTree.parse(ROOT / "launch" / f"{file}.launch.xml")
    assert next(launch.iter("node")).get("pkg") == "rviz2"


def test_only_the_repeat_launch_file_starts_the_follower():
    files = {path.name: ElementTree.parse(path) for path in ROOT.glob("launch/*.xml")}
    repeat = files.pop("repeat.launch.xml")
    assert not any(
        "follower" in ElementTree.tostring(f.getroot(), "unicode") for f in files.values()
    )
    assert [one.get("name") for one in repeat.iter("arg")] == [*ARGUMENTS, "cmd_vel", "scan"]
    assert next(repeat.iter("include")).get("file").endswith("/launch/navigation.launch.xml")
    (node,) = repeat.iter("node")
    assert os.access(ROOT / "scripts" / node.get("exec"), os.X_OK)
    remaps = {one.get("from"): one.get("to") for one in node.iter("remap")}
    assert remaps == {name: f"$(var {name})" for name in (topics.ODOM, topics.CMD_VEL, topics.SCAN)}


def test_only_the_closing_arguments_for_every_node_are_applied_again():
    words = ["node", "--ros-args", "-p", "a:=1", "-p", "node:a:=2", "-r", "b:=c", "-p", "d:=e:f"]
    assert overriding_arguments(words) == ["--ros-args", "-p", "d:=e:f"]
    later_file = ["--params-file", str(ROOT / "config/indoor.yaml")]
    assert overriding_arguments(words + later_file) == ["--ros-args"]


def test_the_rviz_view_uses_the_nodes_topics():
    manager = yaml.safe_load((ROOT / "config/mapnav.rviz").read_text())["Visualization Manager"]
    used = {
        one["Topic"]["Value"] for one in manager["Displays"] + manager["Tools"] if "Topic" in one
    }
    names = topics.MARKERS, topics.PLAN, topics.POSE, topics.IMAGE, topics.INITIAL_POSE, topics.GOAL
    assert used == {*names, topics.MATCHES, topics.FOLLOWER_PATH}
