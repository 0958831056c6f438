"""Working on many markets at once, such that one market's failure never stops another."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from functools import partial
from typing import Generic, Literal, Self, TypeVar

from policy_store.errors import CoatError, InputError
from trainer.errors import InfeasibleError, TooLittleDataError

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
    processes: int
    """One stands for the calling process itself."""
    threads: int
    """Of each process."""

    @classmethod
    def for_jobs(cls, jobs: int, asked: int | None) -> Self:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        processes = max(1, min(asked or cores, jobs))
        return cls(processes, max(1, cores // processes))

    def run(
        self, work: Callable[[_Job, int], _Result], jobs: Sequence[_Job]
    ) -> Iterator[tuple[_Job, Attempt[_Result]]]:
        """Each job with what came of `work(job, threads)`. Jobs start in order, and are given as they end."""
        attempt = partial(_attempt, work, self.threads)
        if self.processes == 1:
            yield from ((job, attempt(job)) for job in jobs)
        else:
            # Forking a process that has used OpenMP can hang.
            with ProcessPoolExecutor(self.processes, mp_context=multiprocessing.get_context("spawn")) as executor:
                yield from _run_on(executor, attempt, jobs)


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Give at least 1.")


def _run_on(
    executor: Executor, attempt: Callable[[_Job], Attempt[_Result]], jobs: Sequence[_Job]
) -> Iterator[tuple[_Job, Attempt[_Result]]]:
    futures = {executor.submit(attempt, job): job for job in jobs}
    try:
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], Attempt(Failure.of(error), seconds=0.0)
    finally:
        for future in futures:
            future.cancel()


def _attempt(work: Callable[[_Job, int], _Result], threads: int, job: _Job) -> Attempt[_Result]:
    started = time.perf_counter()
    result: _Result | Failure
    try:
        result = work(job, threads)
    except Exception as error:
        result = Failure.of(error)
    return Attempt(result, round(time.perf_counter() - started, 2))
