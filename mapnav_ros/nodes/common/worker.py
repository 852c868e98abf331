"""A thread for slow work, so that callbacks never wait on a network, a solver or a disk."""

import queue
import threading
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from rclpy.executors import Executor
from rclpy.task import Future

Result = TypeVar("Result")


class Worker:
    """Runs jobs one at a time, in the order given. Jobs must not touch the node."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def run(self, job: Callable[..., Result], *arguments: Any) -> Awaitable[Result]:
        """Queue a job. Awaiting it gives what it returned or raised, on the executor's thread."""
        future = Future(executor=self._executor)

        def run_and_answer() -> None:
            try:
                future.set_result(job(*arguments))
            except Exception as error:
                future.set_exception(error)
            self._executor.wake()

        self._jobs.put(run_and_answer)
        return future

    def finish(self, seconds: float) -> bool:
        """Block until the jobs given so far are done; return whether they were in time."""
        done = threading.Event()
        self._jobs.put(done.set)
        return done.wait(seconds)

    def _serve(self) -> None:
        while True:
            self._jobs.get()()
