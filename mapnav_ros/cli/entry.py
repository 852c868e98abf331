"""Running a subcommand, and turning each way that it can end into a line and an exit code."""

import contextlib
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence

from mapnav_ros.cli.parser import parse
from mapnav_ros.errors import MapnavError, SettingError
from mapnav_ros.interpreter import enter_virtual_environment, explain_missing

FAILED, MISUSED = 1, 2
INTERRUPTED, PIPE_CLOSED = 130, 141  # what a shell reports for SIGINT and SIGPIPE


def main(words: Sequence[str] | None = None) -> int:
    """Run `mapnav` with these arguments, or with the process's own; return the exit code."""
    if words is None:
        enter_virtual_environment()
    try:
        with _warnings_on_stderr():
            code = _run(sys.argv[1:] if words is None else list(words))
        print(end="", flush=True)  # a full disk or a closed pipe shows here, not after we return
    except BrokenPipeError:
        _discard_stdout()
        return PIPE_CLOSED
    except MapnavError as error:
        _say(f"error: {error}")
        return MISUSED if isinstance(error, SettingError) else FAILED
    except OSError as error:
        _say(f"error: {error.filename or 'input or output failed'}: {error.strerror or error}")
        _discard_stdout()
        return FAILED
    except ModuleNotFoundError as error:
        _say(f"error: {explain_missing(error)}")
        return FAILED
    except MemoryError:
        _say("error: out of memory; close other programs, or split the drive")
        return FAILED
    except BaseException as error:
        if not _stems_from_ctrl_c(error):
            raise
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second one ends the clean-up silently
        _say("interrupted")
        return INTERRUPTED
    return code


def _run(words: list[str]) -> int:
    try:
        command, arguments = parse(words)
    except SystemExit as ending:  # argparse has printed the help, the version or the mistake
        return int(ending.code or 0)
    command.run(arguments)
    return 0


def _stems_from_ctrl_c(error: BaseException | None) -> bool:
    """A library that is interrupted while it loads raises an error of its own on top."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _say(message: str) -> None:
    wipe_progress_bar = "\r\033[K" if sys.stderr.isatty() else ""
    print(f"{wipe_progress_bar}mapnav: {message}", file=sys.stderr)


def _discard_stdout() -> None:
    """If stdout is what failed, keep Python from failing on it again as it exits."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _WarningPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(f"{record.levelname.lower()}: {record.getMessage()}")


@contextlib.contextmanager
def _warnings_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("mapnav_ros"), _WarningPrinter(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
