"""Runs one job for each market in parallel, so that one market's failure never stops another."""

import ctypes
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, as_completed
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Generic, Literal, Self, TypeVar

from joblib import cpu_count

from coat_store.errors import CoatError, InputError
from coat_trainer.core.errors import InfeasibleError, TooLittleDataError
from coat_trainer.workers.process_pool import ProcessPool

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_SPAWNED_EARLY: ContextVar[ProcessPool | None] = ContextVar("spawned_early", default=None)

# The wait for the scheduler, and again for a first worker. Longer suits a slow cluster but delays a wrong address.
_TIMEOUT_SECONDS = 15


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result: the market's status in the summary, and a message for the user."""

    status: Literal["skipped", "infeasible", "failed"]
    reason: str

    @classmethod
    def of(cls, error: Exception) -> Self:
        """Classify an exception: too little data is "skipped", infeasibility "infeasible", and all else "failed"."""
        reason = str(error) if isinstance(error, CoatError) else f"{type(error).__name__}: {error}"
        if isinstance(error, TooLittleDataError):
            return cls("skipped", reason)
        return cls("infeasible" if isinstance(error, InfeasibleError) else "failed", reason)


@dataclass(frozen=True)
class Attempt(Generic[_Result]):
    """A job's result or failure, and how long it ran."""

    result: _Result | Failure
    seconds: float


@dataclass(frozen=True)
class Workers:
    """Settings for where jobs run: on a cluster, in spawned processes, or in the calling process."""

    count: int | None = None
    """The number of local workers. By default, one for each core, within a container's CPU limit."""
    isolate: bool = False
    """Spawn even a lone worker, so that it can be stopped at once and its crash is survived."""
    scheduler: str | None = None
    """The address of a Dask scheduler, to use in place of local workers."""

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"workers is {self.count}. Give at least 1.")
        if self.count and self.scheduler:
            raise InputError("A Dask cluster has its own workers. Give --workers or --scheduler, not both.")

    @contextmanager
    def start(self) -> Iterator["WorkerPool"]:
        """Yield a pool, and kill its local processes at the end.

        It connects to a cluster at once, so that a wrong address fails before a long log is read.
        """
        with ExitStack() as stack:
            cluster = stack.enter_context(cluster_executor(self.scheduler)) if self.scheduler else None
            local = _SPAWNED_EARLY.get() or ProcessPool(self.count or cpu_count())
            stack.callback(local.shutdown, wait=False)
            yield WorkerPool(self, cluster, local)


@contextmanager
def spawn_early(count: int | None, prepare: Callable[[], None]) -> Iterator[None]:
    """Spawn a process now for the `Workers` of this `count` that start within the block. Each begins with `prepare`.

    A command enters it before its own slow imports, so that the two processes load side by side.
    """
    pool = ProcessPool(count or cpu_count(), prepare)
    with ExitStack() as stack:
        stack.callback(pool.shutdown, wait=False)
        stack.callback(_SPAWNED_EARLY.reset, _SPAWNED_EARLY.set(pool))
        pool.spawn_first()
        yield


@dataclass(frozen=True)
class WorkerPool:
    """Runs jobs as its `Workers` settings say."""

    workers: Workers
    cluster: Executor | None
    local: ProcessPool

    def in_this_process(self, jobs: int) -> bool:
        """Return whether this many jobs would run in the calling process, and so need no pickling."""
        return self.cluster is None and not self.workers.isolate and self._processes(jobs) == 1

    def run(
        self, work: Callable[[_Job, int], _Result], jobs: Sequence[_Job]
    ) -> Iterator[tuple[_Job, Attempt[_Result]]]:
        """Call `work(job, threads)` for each job, and yield each job with its attempt in order of completion.

        `threads` is the job's share of the cores, or 1 on a cluster.
        """
        processes = self._processes(len(jobs))
        attempt = partial(_attempt, work, 1 if self.cluster else max(1, cpu_count() // processes))
        if self.in_this_process(len(jobs)):
            return ((job, attempt(job)) for job in jobs)
        return _run_on(self.cluster or self.local, attempt, jobs)

    def _processes(self, jobs: int) -> int:
        return max(1, min(self.workers.count or cpu_count(), jobs))


def _run_on(
    executor: Executor, attempt: Callable[[_Job], Attempt[_Result]], jobs: Sequence[_Job]
) -> Iterator[tuple[_Job, Attempt[_Result]]]:
    """Submit every job, and yield each as it completes. A crashed or cancelled job yields a `Failure`."""
    # The job is bound with `partial` because Dask traverses a task's arguments in search of its own collections.
    futures = {executor.submit(partial(attempt, job)): job for job in jobs}
    for future in as_completed(futures):
        try:
            completed = future.result()
        except CancelledError:
            completed = Attempt(
                Failure("failed", "The cluster dropped its job. Check the scheduler, and run again."), 0.0
            )
        except Exception as error:
            completed = Attempt(Failure.of(error), seconds=0.0)
        yield futures[future], completed


def _attempt(work: Callable[[_Job, int], _Result], threads: int, job: _Job) -> Attempt[_Result]:
    """Run and time one job, turning any exception into a `Failure`."""
    started = time.perf_counter()
    result: _Result | Failure
    try:
        result = work(job, threads)
    except Exception as error:
        result = Failure.of(error)
    release_free_memory()
    return Attempt(result, round(time.perf_counter() - started, 2))


def release_free_memory() -> None:
    """Give freed heap memory back to the operating system with glibc's `malloc_trim`. Without glibc, do nothing.

    glibc keeps much of what a large market's arrays used. Polars has an allocator of its own, so it could not reuse
    that memory to read the next market, and the worker would hold both.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


@contextmanager
def cluster_executor(scheduler: str) -> Iterator[Executor]:
    """Yield an executor on the cluster at `scheduler`. Leaving the block cancels the jobs that have not started.

    Raises:
        InputError: Dask is not installed, no scheduler answers, or it has no workers.
    """
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. In COAT's folder, run `pip install '.[dask]'`.") from error
    try:
        client = Client(scheduler, timeout=_TIMEOUT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f'No Dask scheduler answers at "{scheduler}". Give the address that it printed, such as tcp://host:8786.'
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_TIMEOUT_SECONDS)
        except TimeoutError as error:
            raise InputError(f"The Dask scheduler at {scheduler} has no workers. Start at least one.") from error
        yield client.get_executor(pure=False)
