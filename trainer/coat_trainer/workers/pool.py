"""Runs one job for each market in parallel, so that one market's failure never stops another."""

import ctypes
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, as_completed
from contextlib import ExitStack, closing, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, Literal, Self, TypeVar

from joblib import cpu_count

from coat_store.errors import CoatError, InputError
from coat_trainer.core.errors import InfeasibleError, SkippedError
from coat_trainer.workers.process_pool import ProcessPool

_Job = TypeVar("_Job")
_Model = TypeVar("_Model")
_Result = TypeVar("_Result")
_SPAWNED_EARLY: ContextVar[ProcessPool | None] = ContextVar("spawned_early", default=None)

# The wait for the scheduler, and again for a first worker. Longer suits a slow cluster but delays a wrong address.
_TIMEOUT_SECONDS = 15
_PICKLING_CURE = "Define its class at the top of a module that can be imported, or pass workers=1."


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result: the market's status in the summary, and a message for the user."""

    status: Literal["skipped", "infeasible", "failed"]
    reason: str

    @classmethod
    def of(cls, error: Exception) -> Self:
        """A `SkippedError` is "skipped", an `InfeasibleError` is "infeasible", and any other exception is "failed"."""
        reason = str(error) if isinstance(error, CoatError) else f"{type(error).__name__}: {error}"
        if isinstance(error, SkippedError):
            return cls("skipped", reason)
        return cls("infeasible" if isinstance(error, InfeasibleError) else "failed", reason)


@dataclass(frozen=True)
class Attempt(Generic[_Result]):
    """A job's result or failure, and how long it ran."""

    result: _Result | Failure
    seconds: float


@dataclass(frozen=True)
class WorkerPool:
    """Runs jobs on a cluster, in spawned processes, or in the calling process."""

    count: int
    isolate: bool
    cluster: Executor | None
    local: ProcessPool

    def run(
        self, work: Callable[[_Job, int], _Result], jobs: Sequence[_Job]
    ) -> Iterator[tuple[_Job, Attempt[_Result]]]:
        """Call `work(job, threads)` for each job, and yield each job with its attempt in order of completion.

        `threads` is the job's share of the cores, or 1 on a cluster.
        """
        processes = max(1, min(self.count, len(jobs)))
        attempt = partial(_attempt, work, 1 if self.cluster else max(1, cpu_count() // processes))
        if self._in_this_process(len(jobs)):
            return ((job, attempt(job)) for job in jobs)
        return _run_on(self.cluster or self.local, attempt, jobs)

    def expect(self, jobs: int) -> None:
        """Spawn the local processes that this many jobs will need, so that they load while earlier work is done."""
        if self.cluster is None and not self._in_this_process(jobs):
            self.local.spawn(min(self.count, jobs))

    def model_loader(self, model: _Model | None, jobs: int) -> Callable[[], _Model] | None:
        """A function by which each of this many jobs gets the user's demand model, if there is one.

        The model is pickled apart from the job. A worker that cannot unpickle a job dies without a message, whereas
        unpickling the model inside the job gives a clear error.
        """
        if model is None:
            return None
        if self._in_this_process(jobs):
            return lambda: model
        try:
            return partial(_unpickle_model, pickle.dumps(model))
        except Exception as error:
            raise InputError(f"demand_model cannot be pickled for the workers ({error}). {_PICKLING_CURE}") from error

    def _in_this_process(self, jobs: int) -> bool:
        return self.cluster is None and not self.isolate and min(self.count, jobs) <= 1


@contextmanager
def start_workers(count: int | None, isolate: bool = False, scheduler: str | None = None) -> Iterator[WorkerPool]:
    """Yield a pool, and kill its local processes at the end.

    Args:
        count: The number of local workers. By default, one for each core, within a container's CPU limit.
        isolate: Spawn even a lone worker, so that it can be stopped at once and its crash is survived.
        scheduler: The address of a Dask scheduler, to use in place of local workers. It is connected to at once, so
            that a wrong address fails before a long log is read.
    """
    if count is not None and count < 1:
        raise InputError(f"workers is {count}. Give at least 1.")
    if count and scheduler:
        raise InputError("A Dask cluster has its own workers. Give --workers or --scheduler, not both.")
    with (
        cluster_executor(scheduler) if scheduler else nullcontext() as cluster,
        closing(_SPAWNED_EARLY.get() or ProcessPool(count or cpu_count())) as local,
    ):
        yield WorkerPool(count or cpu_count(), isolate, cluster, local)


@contextmanager
def spawn_early(count: int | None, prepare: Callable[[], None]) -> Iterator[None]:
    """Spawn a process now for the `start_workers` of this `count` within the block. Each begins with `prepare`.

    A command enters it before its own slow imports, so that the two processes load side by side.
    """
    with closing(ProcessPool(count or cpu_count(), prepare)) as pool, ExitStack() as stack:
        stack.callback(_SPAWNED_EARLY.reset, _SPAWNED_EARLY.set(pool))
        pool.spawn(1)
        yield


def _unpickle_model(pickled: bytes) -> Any:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise InputError(f"A worker cannot load the pickled demand_model ({error}). {_PICKLING_CURE}") from error


def _run_on(
    executor: Executor | ProcessPool, attempt: Callable[[_Job], Attempt[_Result]], jobs: Sequence[_Job]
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
