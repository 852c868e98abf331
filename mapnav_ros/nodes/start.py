"""The nodes' executables: start, run until told to stop, and exit promptly."""

import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from mapnav_ros.errors import MapnavError
from mapnav_ros.interpreter import enter_virtual_environment, explain_missing
from mapnav_ros.nodes.ros import RosError, require_ros, use_profile

CLEAN_UP_SECONDS = 4.0  # launch escalates to SIGTERM after five
SOCKET_BUFFERS = Path(__file__).with_name("socket_buffers.xml")


def mapper() -> NoReturn:
    """Run mapper_node."""
    _run("mapper", "mapper.node")


def planner() -> NoReturn:
    """Run planner_node."""
    _run("planner", "planner")


def localizer() -> NoReturn:
    """Run localizer_node."""
    _run("localizer", "localizer")


def follower() -> NoReturn:
    """Run follower_node."""
    _run("follower", "follower.node")


def _run(name: str, module: str) -> NoReturn:
    _on_stop(lambda: os._exit(0))  # the imports take a while, and leave nothing to clean up
    if {"-h", "--help"} & set(sys.argv[1:]):
        sys.stdout.write(
            f"usage: {name}_node [--ros-args -p map_path:=FILE --params-file YAML -r FROM:=TO]\n"
            f"While it runs, `ros2 param list /{name}_node` lists its parameters.\n"
        )
        _exit(0)
    enter_virtual_environment()
    try:
        require_ros()
        _spin(getattr(importlib.import_module(f"mapnav_ros.nodes.{module}"), f"{name.title()}Node"))
    except MapnavError as error:
        sys.stderr.write(f"{name}_node: {error}\n")
        _exit(1)
    except ModuleNotFoundError as error:
        sys.stderr.write(f"{name}_node: {explain_missing(error)}\n")
        _exit(1)
    _exit(0)


def _spin(node_class: Any) -> None:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    # A flag, where rclpy's own handler raises: a second Ctrl-C must not break the clean-up.
    stopping = False

    def stop() -> None:
        nonlocal stopping
        if not stopping:
            stopping = True
            threading.Timer(CLEAN_UP_SECONDS, _exit, [0]).start()

    _on_stop(stop)
    use_profile(SOCKET_BUFFERS)
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise RosError(f"ROS refused the arguments or the parameter file: {error}") from None
    executor = SingleThreadedExecutor()
    try:
        node = node_class(executor)
        while not stopping:
            executor.spin_once()  # the node's timers end each wait within a fraction of a second
        node.close()
    finally:
        for made in executor.get_nodes():  # even half made, or its shared memory would stay behind
            made.destroy_node()
        rclpy.shutdown()


def _on_stop(action: Callable[[], object]) -> None:
    """A closed terminal counts too, unless under nohup: a robot must not be left driving."""
    hangup = [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN)
    for number in (signal.SIGINT, signal.SIGTERM, *hangup):
        signal.signal(number, lambda *_: action())


def _exit(code: int) -> NoReturn:
    """Skip the interpreter's teardown, which aborts if a worker is still inside a network."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)
