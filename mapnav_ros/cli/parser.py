"""The list of subcommands, and the parser that is built from their modules."""

import argparse
import importlib
import re
from types import ModuleType
from typing import Any, NoReturn

COMMANDS = (
    "demo",
    "sim",
    "check",
    "map",
    "info",
    "plan",
    "localize",
    "evaluate",
    "export",
    "replay",
    "model",
)

DESCRIPTION = "Teach a route once with a camera, then plan and localize on a landmark map."
EPILOG = """\
a first run:
  mapnav check test_bag
  mapnav map teach_bag -o site.mapnav
  mapnav plan site.mapnav --start 0 0 --goal 12 -3.5
  mapnav localize site.mapnav repeat_bag -o poses.csv

`mapnav COMMAND --help` describes a command and its settings."""


class Parser(argparse.ArgumentParser):
    """A parser that reports a mistake in one line, and takes -1e-3 for a number."""

    def __init__(self, **options: Any) -> None:
        options.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        # An abbreviation that works today would break when a flag is added.
        super().__init__(**{**options, "allow_abbrev": False})
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see `{self.prog} --help`)\n")


class _ShowVersion(argparse.Action):
    """Looks the version up only when asked, since that searches the whole of `sys.path`."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from importlib import metadata

        try:
            print("mapnav", metadata.version("mapnav_ros"))
        except metadata.PackageNotFoundError:
            print("mapnav, from a checkout that is not installed")
        parser.exit()


def parse(words: list[str]) -> tuple[ModuleType, argparse.Namespace]:
    """Return the module of the subcommand that `words` name, and its arguments."""
    if not words or words[0] not in COMMANDS:
        _answer_without_command(words)
    parser = command_parser(words[0])
    # Flags may stand between sources, but argparse cannot allow that beside nested commands.
    read = parser.parse_args if parser._subparsers else parser.parse_intermixed_args
    return _module(words[0]), read(words[1:])


def command_parser(name: str) -> Parser:
    """Return the parser of one subcommand."""
    module = _module(name)
    parser = Parser(prog=f"mapnav {name}", description=module.__doc__)
    module.add_arguments(parser)
    return parser


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"mapnav_ros.cli.{name}")


def _answer_without_command(words: list[str]) -> NoReturn:
    summaries = (
        f"  {name:<10}{(_module(name).__doc__ or '').partition(chr(10))[0]}" for name in COMMANDS
    )
    parser = Parser(
        prog="mapnav",
        usage="mapnav COMMAND ...",
        description="\n".join([DESCRIPTION, "", "commands:", *summaries]),
        epilog=EPILOG,
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    parser.parse_known_args(words)
    problem = f"{words[0]!r} is not a command" if words else "a command is missing"
    parser.error(f"{problem}; choose from {', '.join(COMMANDS)}")
