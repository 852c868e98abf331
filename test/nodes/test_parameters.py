import os
import subprocess
from pathlib import Path

import pytest
import yaml
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters

from support.ros import Robot, command_of
from support.settings_page import parameters_of

CONFIG = Path(__file__).parents[2] / "config"
NODES = ("mapper", "planner", "localizer", "follower")


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parameters")
    with Robot(folder) as robot:
        for name in NODES:
            command = [*command_of(name), "--ros-args", "--params-file", CONFIG / "indoor.yaml"]
            robot.launch(name, command=command, map_path=folder / "map", top_sped=1)
        for name in NODES:
            robot.meet(name)
        yield robot


def described(robot, node):
    listed = robot.call(ListParameters, f"{node}/list_parameters", ListParameters.Request())
    request = DescribeParameters.Request(names=listed.result.names)
    descriptors = robot.call(DescribeParameters, f"{node}/describe_parameters", request).descriptors
    return dict(zip(listed.result.names, descriptors, strict=True))


def value_of(robot, node, name):
    request = GetParameters.Request(names=[name])
    return robot.call(GetParameters, f"{node}/get_parameters", request).values[0]


@pytest.mark.parametrize("name", NODES)
def test_every_parameter_is_described_and_every_config_file_names_real_ones(nodes, name):
    descriptors = described(nodes, f"{name}_node")
    for key, one in descriptors.items():
        if key not in ("use_sim_time", "start_type_description_service"):  # rclpy's own
            assert one.description, key
        if one.additional_constraints.startswith(("a number", "a whole number")):
            assert one.integer_range or one.floating_point_range, key
    for file in CONFIG.glob("*.yaml"):
        for pattern, section in yaml.safe_load(file.read_text()).items():
            assert pattern in ("/**", *(f"/**/{node}_node" for node in NODES))
            if pattern in ("/**", f"/**/{name}_node"):
                assert section["ros__parameters"].keys() <= descriptors.keys(), file


@pytest.mark.parametrize("name", NODES)
def test_the_settings_page_lists_the_real_parameters(nodes, name):
    changeable = {
        key: not one.read_only
        for key, one in described(nodes, f"{name}_node").items()
        if key not in ("use_sim_time", "start_type_description_service") and "." not in key
    }
    assert parameters_of(name) == changeable


def test_a_config_file_reaches_nodes_in_a_namespace(nodes):
    assert value_of(nodes, "mapper_node", "keep_distance").double_value == 0.05
    assert value_of(nodes, "localizer_node", "threads").integer_value == 1
    assert value_of(nodes, "mapper_node", "close_loops").bool_value is True


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", -1.0),
        ("alpha", -1),
        ("alpha", float("nan")),
        ("alpha", "wide"),
        ("landmarks", -5),
        ("landmarks", 2.5),
        ("method", "best"),
        ("keep_distance", 1.0),  # good, but read only at the start
    ],
)
def test_a_bad_value_is_refused_by_name_while_running(nodes, name, value):
    before = value_of(nodes, "mapper_node", name)
    result = nodes.set("mapper_node", name, value)
    assert not result.successful
    assert name in result.reason
    assert value_of(nodes, "mapper_node", name) == before
    assert described(nodes, "mapper_node")[name].type == before.type


def test_a_misspelt_parameter_is_named_by_the_node_that_it_was_meant_for(nodes):
    nodes.await_status("localizer_node", "did you mean top_speed?")
    assert "top_sped" not in nodes.status("planner_node")["message"]


def test_a_whole_number_will_do_for_a_real_one(nodes):
    assert nodes.set("mapper_node", "alpha", 6).successful


@pytest.mark.parametrize(
    ("name", "words", "reason"),
    [
        ("localizer", ["-p", "window:=0"], "window must be a whole number from 1 to 200, not 0"),
        ("planner", ["-p", "refuse_against:=maybe"], "refuse_against must be true or false"),
        ("planner", ["--params-file", "absent.yaml"], "absent.yaml"),
        ("follower", ["-p", "max_sped:=0.1"], "did you mean max_speed?"),
        ("mapper", ["-p", f"map_path:={os.devnull}/map"], "cannot write the journal"),
    ],
)
def test_a_bad_start_gives_the_reason_and_no_traceback(name, words, reason, tmp_path):
    command = [*command_of(name), "--ros-args", *words]
    result = subprocess.run(command, capture_output=True, text=True, timeout=180, cwd=tmp_path)
    assert result.returncode == 1
    assert reason in result.stderr
    assert "Traceback" not in result.stderr
