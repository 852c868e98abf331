"""The tables of docs/settings.md. To rewrite them: `cd test && python -m support.settings_page`."""

import importlib
import pkgutil
from pathlib import Path

import mapnav_ros.settings
from mapnav_ros.cli.flags import flag_of
from mapnav_ros.cli.parser import COMMANDS, command_parser
from mapnav_ros.settings.base import Settings

PAGE = Path(__file__).resolve().parents[2] / "docs" / "settings.md"
MARKER = "<!-- The rest is generated: cd test && python -m support.settings_page -->\n"
MODULE_ORDER = ("mapping", "localization", "planning", "features", "sources", "evaluation", "nodes")


def settings_classes():
    names = {module.name for module in pkgutil.iter_modules(mapnav_ros.settings.__path__)}
    ordered = [name for name in MODULE_ORDER if name in names] + sorted(names - set(MODULE_ORDER))
    for name in ordered:
        module = importlib.import_module(f"mapnav_ros.settings.{name}")
        for value in vars(module).values():
            is_settings = isinstance(value, type) and issubclass(value, Settings)
            if is_settings and value.__module__ == module.__name__ and own_settings(value):
                yield value


def own_settings(group):
    return {
        name: setting
        for name, setting in group.described().items()
        if name in vars(group).get("__annotations__", {})
    }


def current_page():
    introduction, _, _ = PAGE.read_text(encoding="utf-8").partition(MARKER)
    helps = {name: command_parser(name).format_help() for name in COMMANDS}
    return introduction + MARKER + "".join(section(group, helps) for group in settings_classes())


def section(group, helps):
    title = group.__doc__.partition("\n")[0].rstrip(".")
    settings = own_settings(group)
    commands = [
        f"`mapnav {command}`"
        for command, text in helps.items()
        if any(has_flag(text, name, setting) for name, setting in settings.items())
    ]
    lines = [
        f"\n## {title}\n",
        f"`{group.__name__}`" + (f"; flags of {', '.join(commands)}.\n" if commands else ".\n"),
        "| name | default | values | meaning |",
        "| --- | --- | --- | --- |",
        *(row(name, setting) for name, setting in settings.items()),
    ]
    return "\n".join(lines) + "\n"


def has_flag(help_text, name, setting):
    """The meaning tells a setting's flag from another flag of the same name."""
    squeezed = "".join(help_text.split())
    return flag_of(name, setting) in squeezed and "".join(setting.meaning[1:].split()) in squeezed


def row(name, setting):
    if setting.derived and not setting.default:
        default = "derived"
    elif isinstance(setting.default, bool):
        default = f"`{str(setting.default).lower()}`"
    else:
        default = f"`{setting.default}`" if setting.default != "" else "empty"
    cells = (f"`{name}`", default, setting.allowed, setting.meaning)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
