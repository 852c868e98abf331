"""The `mapnav` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`. Its docstring is
its help, and it imports what is slow to load inside `run`.
"""

from mapnav_ros.cli.entry import main

__all__ = ["main"]
