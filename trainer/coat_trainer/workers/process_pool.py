"""A process pool in which a worker's death, at any moment, fails only that worker's job.

It is written by hand because the libraries lose other jobs when a worker is killed, as one is when memory runs out:

- `ProcessPoolExecutor` (Python 3.11) and loky 3.7 fail every pending job. With a one-worker executor for each job,
  both hang if the worker dies while sending its result.
- Pebble 5.2 survives a death inside a job. Its workers share one locked channel, so a death while loading a job or
  sending a result stalls the other jobs.

Here each worker has a pipe of its own, and the parent closes its copy of the worker's end, so a death always reads as
end of file.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar, cast

from coat_store.errors import CoatError
from coat_store.gc_tuning import tune_garbage_collector

_Result = TypeVar("_Result")
_SPAWN = multiprocessing.get_context("spawn")  # Forking a process that has used OpenMP can hang.


class _WorkerProcess:
    """One spawned process, and the parent's end of the pipe to it."""

    def __init__(self, prepare: Callable[[], None] | None) -> None:
        self._pipe, child_end = _SPAWN.Pipe()
        self.process = _SPAWN.Process(target=_worker_loop, args=(child_end, prepare))
        self.process.start()
        child_end.close()

    def call(self, function: Callable[[], Any]) -> Any:
        """Run `function` in the process and return its result, or raise `CoatError` if the process dies."""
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


class ProcessPool:
    """A pool of up to `count` processes. A thread supervises each call, and a process that has died is replaced.

    A call that raises ends its process, so callers catch their own exceptions. Each process begins with `prepare`.
    """

    def __init__(self, count: int, prepare: Callable[[], None] | None = None) -> None:
        self._prepare = prepare
        self._threads = ThreadPoolExecutor(count, initializer=_block_sigint)
        self._workers: list[_WorkerProcess] = []
        self._idle: list[_WorkerProcess] = []  # Those that may still be starting come last.
        self._lock = threading.RLock()
        self._stopped = False

    def spawn(self, count: int) -> None:
        """Have `count` processes before there are calls for them. Any others are spawned as calls arrive."""
        self._threads.submit(self._spawn, count).result()

    def submit(self, function: Callable[[], _Result]) -> Future[_Result]:
        return self._threads.submit(self._call, function)

    def close(self) -> None:
        """Kill every process, and cancel the calls that have not started."""
        with self._lock:
            self._stopped = True
        for worker in self._workers:
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()

    def _call(self, function: Callable[[], _Result]) -> _Result:
        """Run `function` in an idle process, or else in a new one."""
        with self._lock:
            for dead in [each for each in self._idle if not each.process.is_alive()]:
                self._idle.remove(dead)
                self._workers.remove(dead)
                dead.close()
            self._spawn(len(self._workers) + (not self._idle))
            worker = self._idle.pop(0)
        try:
            return cast(_Result, worker.call(function))
        finally:
            with self._lock:
                self._idle.insert(0, worker)

    def _spawn(self, count: int) -> None:
        with self._lock:
            if self._stopped:
                raise CancelledError
            while len(self._workers) < count:
                self._workers.append(worker := _WorkerProcess(self._prepare))
                self._idle.append(worker)


def _block_sigint() -> None:
    """Block SIGINT in this thread, and so in the processes that it spawns.

    Ctrl-C signals the whole process group, and a child that is still importing would print a traceback.
    """
    if sys.platform != "win32":
        resource_tracker.ensure_running()  # Starting it would unblock the signal again.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _worker_loop(pipe: Connection, prepare: Callable[[], None] | None) -> None:
    """Run the functions that arrive on `pipe` and send back their results, until the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tune_garbage_collector()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    if prepare:
        prepare()
    while True:
        try:
            function = pipe.recv()
        except EOFError:
            return
        pipe.send(function())


def _exit_with_parent() -> None:
    """Exit this process when its parent ends, since a parent killed by SIGKILL cannot stop its workers."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
