"""Working on many markets at once, such that one market's failure never stops another."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, as_completed
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Generic, Literal, Self, TypeVar

from policy_store.errors import CoatError, InputError
from trainer.errors import InfeasibleError, TooLittleDataError
from trainer.workers.cluster import cluster_executor
from trainer.workers.processes import Processes

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Failure:
    status: Literal["skipped", "infeasible", "failed"]
    reason: str

    @classmethod
    def of(cls, error: Exception) -> Self:
        reason = str(error) if isinstance(error, CoatError) else f"{type(error).__name__}: {error}"
        if isinstance(error, TooLittleDataError):
            return cls("skipped", reason)
        return cls("infeasible" if isinstance(error, InfeasibleError) else "failed", reason)


@dataclass(frozen=True)
class Attempt(Generic[_Result]):
    result: _Result | Failure
    seconds: float


@dataclass(frozen=True)
class Workers:
    """Where markets are worked on: on a cluster, in spawned processes, or in the calling process."""

    asked: int | None = None
    isolate: bool = False
    """Spawn even a lone worker, so that it can be stopped at once and its crash is survived."""
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.asked is not None and self.asked < 1:
            raise InputError(f"workers is {self.asked}. Give at least 1.")
        if self.asked and self.scheduler:
            raise InputError("A Dask cluster has its own workers. Give --workers or --scheduler, not both.")

    @contextmanager
    def start(self) -> Iterator["Crew"]:
        """A cluster is reached at once, so that a wrong address shows before a long log is read."""
        with ExitStack() as stack:
            cluster = stack.enter_context(cluster_executor(self.scheduler)) if self.scheduler else None
            yield Crew(self, cluster)


@dataclass(frozen=True)
class Crew:
    """Workers that are ready for jobs."""

    workers: Workers
    cluster: Executor | None

    def in_this_process(self, jobs: int) -> bool:
        return self.cluster is None and not self.workers.isolate and self._processes(jobs) == 1

    @contextmanager
    def run(
        self, work: Callable[[_Job, int], _Result], jobs: Sequence[_Job]
    ) -> Iterator[Iterable[tuple[_Job, Attempt[_Result]]]]:
        """Each job with what came of `work(job, threads)`, as it ends. Leaving the block stops local processes."""
        processes = self._processes(len(jobs))
        attempt = partial(_attempt, work, 1 if self.cluster else max(1, _cores() // processes))
        if self.cluster:
            yield _run_on(self.cluster, attempt, jobs)
        elif self.in_this_process(len(jobs)):
            yield ((job, attempt(job)) for job in jobs)
        else:
            executor = Processes(processes)
            try:
                yield _run_on(executor, attempt, jobs)
            finally:
                executor.shutdown(wait=False)

    def _processes(self, jobs: int) -> int:
        return max(1, min(self.workers.asked or _cores(), jobs))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_on(
    executor: Executor, attempt: Callable[[_Job], Attempt[_Result]], jobs: Sequence[_Job]
) -> Iterator[tuple[_Job, Attempt[_Result]]]:
    # Bound beforehand, as Dask would take a job that is an argument apart in search of its own objects.
    futures = {executor.submit(partial(attempt, job)): job for job in jobs}
    for future in as_completed(futures):
        try:
            ended = future.result()
        except CancelledError:
            ended = Attempt(Failure("failed", "The cluster dropped its job. Check the scheduler, and run again."), 0.0)
        except Exception as error:
            ended = Attempt(Failure.of(error), seconds=0.0)
        yield futures[future], ended


def _attempt(work: Callable[[_Job, int], _Result], threads: int, job: _Job) -> Attempt[_Result]:
    started = time.perf_counter()
    result: _Result | Failure
    try:
        result = work(job, threads)
    except Exception as error:
        result = Failure.of(error)
    return Attempt(result, round(time.perf_counter() - started, 2))
