"""Data flows one way through the package, and only the nodes know of ROS."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "mapnav_ros"
LAYERS = (
    *(
        "",
        "settings",
        "features",
        "multiview",
        "calibration",
        "mapping",
        "planning",
        "localization",
        "control",
        "io",
    ),
    *("evaluation", "sim", "pipeline", "export", "nodes", "demo", "cli", "__main__"),
)
ROS_PACKAGES = ("rclpy", "rcl_interfaces", "builtin_interfaces", "tf2_ros", "rosidl_runtime_py")


def layer_of(module):
    first = [*module.split("."), ""][1]
    return first if first == "__main__" or (PACKAGE / first).is_dir() else ""


def imports_of(path):
    """Every module that a file imports, at its top or inside a function."""
    package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def imports():
    """(module, what it imports), for the whole package."""
    return [
        (".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts), imported)
        for path in sorted(PACKAGE.rglob("*.py"))
        for imported in imports_of(path)
    ]


def test_imports_point_only_up_the_layout(imports):
    inner = [pair for pair in imports if pair[1].startswith("mapnav_ros.")]
    assert ("mapnav_ros.cli.plan", "mapnav_ros.planning.planner.Planner") in inner
    downward = [
        (module, imported)
        for module, imported in inner
        if LAYERS.index(layer_of(imported)) > LAYERS.index(layer_of(module))
    ]
    assert downward == []


def test_only_the_nodes_import_ros(imports):
    def is_ros(name):
        return name in ROS_PACKAGES or name.endswith(("_msgs", "_srvs"))

    users = {module for module, imported in imports if is_ros(imported.partition(".")[0])}
    assert {layer_of(module) for module in users} == {"nodes"}, users


def test_settings_need_only_the_standard_library(imports):
    ours = ("mapnav_ros.settings.", "mapnav_ros.errors.")
    outside = [
        (module, imported)
        for module, imported in imports
        if layer_of(module) == "settings"
        and not imported.startswith(ours)
        and imported.partition(".")[0] not in sys.stdlib_module_names
    ]
    assert outside == []
