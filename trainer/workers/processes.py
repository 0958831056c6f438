"""An executor of spawned processes. Unlike `ProcessPoolExecutor`, it outlives a crash and can be stopped at once."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, ParamSpec, TypeVar

from policy_store.collector import collect_seldom
from policy_store.errors import CoatError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_SPAWN = multiprocessing.get_context("spawn")  # Forking a process that has used OpenMP can hang.


class _Worker:
    def __init__(self) -> None:
        self._pipe, theirs = _SPAWN.Pipe()
        self.process = _SPAWN.Process(target=_serve, args=(theirs,))
        self.process.start()
        theirs.close()

    def call(self, function: Callable[[], Any]) -> Any:
        try:
            self._pipe.send(function)
            if self._pipe in wait([self._pipe, self.process.sentinel]):
                return self._pipe.recv()
        except (EOFError, OSError):
            pass
        self.process.join()
        raise CoatError(
            f"Its worker process died (exit code {self.process.exitcode}). "
            "If memory ran out, run again with fewer --workers."
        )

    def close(self) -> None:
        self.process.join()
        self._pipe.close()


class Processes(Executor):
    """Each of `count` threads minds one process, and replaces it if it dies. A call that raises ends its process."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count, initializer=_shield_children_from_ctrl_c)
        self._workers: dict[int, _Worker] = {}
        self._lock = threading.Lock()
        self._stopped = False

    def submit(
        self, fn: Callable[_Arguments, _Result], /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> Future[_Result]:
        return self._threads.submit(lambda: self._own_worker().call(partial(fn, *args, **kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Without `wait`, calls under way are killed. Either way, no process is left."""
        if wait:
            self._threads.shutdown(cancel_futures=cancel_futures)
        with self._lock:
            self._stopped = True
        for worker in self._workers.values():
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            worker.close()

    def _own_worker(self) -> _Worker:
        thread = threading.get_ident()
        with self._lock:
            if self._stopped:
                raise CancelledError
            if thread in self._workers and not self._workers[thread].process.is_alive():
                self._workers.pop(thread).close()
            if thread not in self._workers:
                self._workers[thread] = _Worker()
            return self._workers[thread]


def _shield_children_from_ctrl_c() -> None:
    """A terminal signals the whole group, and a child that is still importing would print a traceback."""
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # Starting it would unblock the signal again.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_seldom()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    while True:
        try:
            function = pipe.recv()
        except EOFError:
            return
        pipe.send(function())


def _end_with_parent() -> None:
    """A parent that is killed outright cannot stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
