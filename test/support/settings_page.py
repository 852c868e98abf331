"""The tables of docs/settings.md. To rewrite them: `cd test && python -m support.settings_page`.

A node's parameters are read from the `declare` calls in its source, so this needs no ROS.
"""

import ast
import importlib
import pkgutil
from collections import defaultdict
from pathlib import Path

import mapnav_ros.settings
from mapnav_ros.settings.base import Settings

ROOT = Path(__file__).resolve().parents[2]
PAGE = ROOT / "docs" / "settings.md"
MARKER = "<!-- The rest is generated: cd test && python -m support.settings_page -->\n"
MODULE_ORDER = ("nodes", "mapping", "localization", "planning", "features", "sources")
NODES = ("mapper", "planner", "localizer", "follower")
DEFAULTS = {"close_loops": "`true` if poses are odometry; as a flag, `false`"}
MOST_CHOICES = 8  # a longer list is left to the error message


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


def parameters_of(node):
    """Whether each of a node's parameters can be changed while it runs, by name."""
    groups = {group.__name__: group for group in settings_classes()}
    module = f"mapnav_ros.nodes.{node}"
    found, seen, waiting = {}, set(), [module, f"{module}.node"]
    while waiting:
        path = ROOT.joinpath(*waiting.pop().split(".")).with_suffix(".py")
        if path in seen or not path.is_file():
            continue
        seen.add(path)
        for part in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(part, ast.ImportFrom) and part.module.startswith("mapnav_ros.nodes."):
                waiting.append(part.module)
            elif isinstance(part, ast.Call) and getattr(part.func, "attr", "") == "declare":
                changeable = "changeable" in [keyword.arg for keyword in part.keywords]
                found |= dict.fromkeys(groups[part.args[0].id].described(), changeable)
    return found


def current_page():
    introduction, _, _ = PAGE.read_text(encoding="utf-8").partition(MARKER)
    settings = {n: one for group in settings_classes() for n, one in own_settings(group).items()}
    return introduction + MARKER + "\n".join(by_node(settings)) + "\n"


def by_node(settings):
    """One table for each set of nodes, so that every setting stands once."""
    nodes = {node: parameters for node in NODES if (parameters := parameters_of(node))}
    tables = defaultdict(list)
    for name, setting in settings.items():
        takers = tuple(node for node in nodes if name in nodes[node])
        changeable = any(nodes[node][name] for node in takers)
        tables[takers].append(row(name, setting, changeable))
    titles = {tuple(nodes): "Every node", (): "Commands only"}
    for takers in sorted(tables, key=lambda t: (not t, -len(t), list(map(NODES.index, t)))):
        title = titles.get(takers) or ", ".join(f"`{node}_node`" for node in takers)
        yield f"\n## {title}\n\n| name | default | values | meaning |\n| --- | --- | --- | --- |"
        yield from tables[takers]


def row(name, setting, changeable):
    if setting.derived and not setting.default:
        default = "derived"
    elif isinstance(setting.default, bool):
        default = f"`{str(setting.default).lower()}`"
    else:
        default = f"`{setting.default}`" if setting.default != "" else "empty"
    label = f"`{name}`" + "†" * changeable
    cells = (label, DEFAULTS.get(name, default), values(setting), setting.meaning)
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def values(setting):
    if len(setting.choices) > MOST_CHOICES:
        return ", ".join([*setting.choices[:3], "..."])
    if setting.low is not None and setting.high is not None:
        return f"{setting.low:,.12g} to {setting.high:,.12g} {setting.unit}".strip()
    return "" if isinstance(setting.default, bool) else setting.allowed.removeprefix("one of ")


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
