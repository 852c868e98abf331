"""Settings as flags."""

import argparse
import math
from collections.abc import Collection
from functools import partial
from typing import Any, TypeVar

from mapnav_ros.errors import SettingError
from mapnav_ros.settings.base import Setting, Settings

Group = TypeVar("Group", bound=Settings)

PLACEHOLDERS = {int: "N", float: "X", str: "TEXT"}
PLACEHOLDERS_BY_UNIT = {"m": "M", "m/s": "M/S", "rad": "RAD", "s": "S", "Hz": "HZ"}
MOST_CHOICES_SHOWN = 5  # a longer list is left to the error message
PLACEHOLDERS_BY_NAME = {"model": "FILE", "file": "FILE", "topic": "TOPIC"}  # its last word


def add_settings(
    parser: argparse.ArgumentParser,
    group: type[Settings],
    common: Collection[str] = (),
    without: Collection[str] = (),
) -> None:
    """Give each setting a flag. The `common` ones are listed first, the rest under a heading."""
    title = (group.__doc__ or "").partition("\n")[0].rstrip(".")
    rare = parser.add_argument_group(title[:1].lower() + title[1:])
    for name, setting in group.described().items():
        if name not in without:
            (parser if name in common else rare).add_argument(
                setting.flag(name),
                dest=name,
                default=argparse.SUPPRESS,
                help=_help(setting).replace("%", "%%"),
                **_reading(name, setting),
            )


def add_ros_arguments(parser: argparse.ArgumentParser, example: str) -> None:
    """Take all that follows --ros-args."""
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help=f"The rest is for ROS, as in {example}.",
    )


def read_settings(arguments: argparse.Namespace, group: type[Group]) -> Group:
    """Return the settings that the flags gave, with defaults for the others."""
    given = vars(arguments)
    return group(**{name: given[name] for name in group.described() if name in given})


def finite_number(text: str) -> float:
    """Read a coordinate, as an argument's `type`."""
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number such as -12.5, not {text!r}")


def _reading(name: str, setting: Setting) -> dict[str, Any]:
    if isinstance(setting.default, bool):
        return {"action": "store_false" if setting.default else "store_true"}
    placeholder = (
        ("|".join(setting.choices) if len(setting.choices) <= MOST_CHOICES_SHOWN else "NAME")
        or PLACEHOLDERS_BY_UNIT.get(setting.unit)
        or PLACEHOLDERS_BY_NAME.get(name.rpartition("_")[2])
        or PLACEHOLDERS[type(setting.default)]
    )
    return {"type": partial(_value, setting), "metavar": placeholder}


def _value(setting: Setting, text: str) -> Any:
    refusal = f"must be {setting.allowed}, not {text!r}"
    try:
        value = setting.checked("", type(setting.default)(text))
    except (ValueError, OverflowError, SettingError):
        raise argparse.ArgumentTypeError(refusal) from None
    # A parameter file needs zero to say "derive it". Typed as a flag, it is a mistake.
    if setting.derived and value == 0 and (setting.low or 0) > 0:
        raise argparse.ArgumentTypeError(f"{refusal}; leave it out to have it derived")
    return value


def _help(setting: Setting) -> str:
    if setting.default is True:
        return f"Do not {setting.meaning[:1].lower()}{setting.meaning[1:]}"
    if setting.default is False or setting.default == "" or setting.derived:
        return setting.meaning
    return f"{setting.meaning} Default: {f'{setting.default} {setting.unit}'.strip()}."
