"""Settings as ROS parameters: described, ranged, and refused by name."""

import dataclasses
import difflib
import importlib
import itertools
import os
import pkgutil
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import yaml
from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

import mapnav_ros.settings
from mapnav_ros.errors import SettingError
from mapnav_ros.settings.base import Setting, Settings

Group = TypeVar("Group", bound=Settings)

LARGEST = {int: 2**63 - 1, float: sys.float_info.max}
ALIKE = 0.8  # difflib's ratio, from which one name is taken for a misspelling of another


class Parameters:
    """A node's groups of settings. `parameters[Group]` is a group's current value."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._groups: dict[type[Settings], Settings] = {}
        self.given: set[str] = set()  # the names that the user set, to whatever value
        node.add_on_set_parameters_callback(self._change)

    def __getitem__(self, group: type[Group]) -> Group:
        return cast(Group, self._groups[group])

    def declare(self, group: type[Group], changeable: bool = False, **replaced: Setting) -> Group:
        """Declare a group's settings, some perhaps described anew. Raises SettingError."""
        described = group.described() | replaced
        settings = group(**{name: self._initial(name, one) for name, one in described.items()})
        for name, setting in described.items():
            self._node.declare_parameter(
                name, getattr(settings, name), _describe(setting, changeable), ignore_override=True
            )
        self._groups[group] = settings
        return settings

    def misspellings(self) -> str:
        """Name the parameters that were given, and are nearly a declared one; or return nothing.

        ROS ignores them in silence. Other unknown names may be for other nodes, under `/**`.
        """
        declared = [name for group in self._groups for name in group.described()]
        unknown = sorted(self._node._parameter_overrides.keys() - _every_setting())
        return "; ".join(
            f"there is no parameter {name}, so it sets nothing: did you mean {meant}?"
            for name in unknown
            for meant in difflib.get_close_matches(name, declared, 1, ALIKE)
        )

    def _initial(self, name: str, setting: Setting) -> Any:
        """Return the user's value, whatever its type, or else the default."""
        untyped = ParameterDescriptor(dynamic_typing=True)
        value = self._node.declare_parameter(name, None, untyped).value
        self._node.undeclare_parameter(name)
        if value is None:
            return setting.default
        self.given.add(name)
        return value

    def _change(self, parameters: list[Parameter]) -> SetParametersResult:
        changed = {}
        names = set()
        for group, settings in self._groups.items():
            values = {one.name: one.value for one in parameters if one.name in group.described()}
            for name in values:  # rclpy has just described it as of the offered value's type
                kind = Parameter(name, value=getattr(settings, name)).type_
                self._node.describe_parameter(name).type = kind.value
            if values:
                try:
                    changed[group] = dataclasses.replace(settings, **values)
                except SettingError as error:
                    return SetParametersResult(successful=False, reason=str(error))
                names |= set(values)
        self._groups |= changed
        self.given |= names
        return SetParametersResult(successful=True)


def overriding_arguments(words: Sequence[str]) -> list[str]:
    """Return the closing parameter arguments that address every node, to be applied once more.

    rcl merges all that is given under `/**` into the first such section, so that a file's later
    section for one node beats both `-p` and launch's `<param>`. Passed as the node's own
    `cli_args`, they come last again.
    """
    closing: list[str] = []
    for_ros = False
    for flag, value in itertools.pairwise(words):
        for_ros = flag == "--ros-args" or (for_ros and flag != "--")
        if for_ros and flag in ("-p", "--param"):
            for_all = ":" not in value.partition(":=")[0]
        elif for_ros and flag == "--params-file":
            for_all = _sections_of(value) == {"/**"}
        else:
            continue
        closing = [*closing, flag, value] if for_all else []
    return ["--ros-args", *closing]


def path_of(value: str) -> Path | None:
    """Read a parameter that names a file, or none. No shell has expanded its `~`."""
    return Path(os.path.expanduser(value)).absolute() if value else None  # noqa: PTH111


@cache
def _every_setting() -> set[str]:
    modules = pkgutil.iter_modules(mapnav_ros.settings.__path__, "mapnav_ros.settings.")
    values = (each for one in modules for each in vars(importlib.import_module(one.name)).values())
    groups = (each for each in values if isinstance(each, type) and issubclass(each, Settings))
    return {name for group in groups for name in group.described()}


def _sections_of(file: str) -> set[str]:
    try:
        return set(yaml.load(Path(file).read_bytes(), yaml.BaseLoader) or ())
    except (OSError, yaml.YAMLError):  # rcl has the last word on what is a parameter file
        return set()


def _describe(setting: Setting, changeable: bool) -> ParameterDescriptor:
    kind = type(setting.default)
    descriptor = ParameterDescriptor(
        description=setting.meaning,
        additional_constraints=setting.allowed + (", or 0 to derive it" if setting.derived else ""),
        read_only=not changeable,
        dynamic_typing=True,  # rclpy's own check refuses 6 for 6.0, and names no parameter
    )
    if kind in LARGEST:
        low = -LARGEST[kind] if setting.low is None else setting.low
        high = LARGEST[kind] if setting.high is None else setting.high
        low = min(low, 0) if setting.derived else low
        if kind is int:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        else:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(low), to_value=float(high))
            ]
    return descriptor
