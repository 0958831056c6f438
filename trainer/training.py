"""From a whole offer log to a run: split it by market, train each market, and write the folder."""

import multiprocessing
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from policy_store.errors import CoatError, InputError
from policy_store.evidence import Provenance
from policy_store.policy import CATCH_ALL_MARKET, Policy, Rule
from policy_store.values import value_key
from trainer.config import Config
from trainer.errors import InfeasibleError, TooLittleDataError
from trainer.offers.binning import bin_offers
from trainer.offers.hashing import data_hash
from trainer.offers.partitions import Partition, partition_log
from trainer.offers.reading import Batch, read_batches
from trainer.runs import MarketSummary, Run, Status, Summary, check_destination, write_run
from trainer.settings import suggestion

_STATUSES: dict[type[Exception], Status] = {TooLittleDataError: "skipped", InfeasibleError: "infeasible"}


class Progress:
    """Hears how training goes. This one says nothing; a subclass overrides what it wants to show."""

    def rows_read(self, rows: int) -> None:
        """So many rows have been read in all."""

    def markets_found(self, markets: int) -> None:
        """The log is sound, and training starts."""

    def market_done(self, summary: MarketSummary) -> None:
        """A market has ended, with or without a policy."""


@dataclass(frozen=True)
class _Job:
    """All that a worker needs. It must be able to read the partition's files."""

    partition: Partition
    config: Config
    threads: int


@dataclass(frozen=True)
class _Outcome:
    summary: MarketSummary
    policy: Policy | None = None


def train(
    data: str | Path, config: Config, out: str | Path, *, workers: int | None = None, progress: Progress | None = None
) -> Run:
    """Train a policy for each market of the offer log `data`, and write the run to the folder `out`.

    `workers` markets train at once, by default one for each core. Several workers are spawned processes, so a script
    that calls this needs the usual `if __name__ == "__main__":` guard.
    """
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Give at least 1.")
    progress = progress or Progress()
    check_destination(Path(out))
    with TemporaryDirectory(prefix="coat-") as scratch:
        partitions = partition_log(_counted(read_batches(Path(data)), progress), config, Path(scratch))
        if not partitions:
            raise InputError(f"{data} has only empty rows. Give a log with at least one offer.")
        progress.markets_found(len(partitions))
        outcomes = []
        for outcome in _train_markets(partitions, config, workers):
            progress.market_done(outcome.summary)
            outcomes.append(outcome)
    run = _assemble(outcomes, config)
    write_run(run, Path(out))
    return run


def _counted(batches: Iterable[Batch], progress: Progress) -> Iterator[Batch]:
    rows = 0
    for batch in batches:
        yield batch
        rows += len(batch)
        progress.rows_read(rows)


def _train_markets(partitions: Sequence[Partition], config: Config, workers: int | None) -> Iterator[_Outcome]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(workers or cores, len(partitions))
    # Largest first, so that no worker is left with a long market at the end.
    jobs = [
        _Job(partition, config.for_market(partition.market), threads=max(1, cores // workers))
        for partition in sorted(partitions, key=lambda partition: -partition.rows)
    ]
    if workers == 1:
        yield from map(_run_job, jobs)
    else:
        # Forking a process that has used OpenMP can hang.
        with ProcessPoolExecutor(workers, mp_context=multiprocessing.get_context("spawn")) as executor:
            yield from _run_on(executor, jobs)


def _run_on(executor: Executor, jobs: Sequence[_Job]) -> Iterator[_Outcome]:
    futures = {executor.submit(_run_job, job): job for job in jobs}
    try:
        for future in as_completed(futures):
            try:
                yield future.result()
            except Exception as error:
                yield _untrained(futures[future].partition, error, seconds=0.0)
    finally:
        for future in futures:
            future.cancel()


def _run_job(job: _Job) -> _Outcome:
    # Imported here so that bad input is reported without waiting for the models and the solver to load.
    from trainer.market import Aids, train_market

    started = time.perf_counter()
    try:
        offers = bin_offers(job.partition.market, job.partition.read(), job.config)
        provenance = Provenance(
            software=_software(),
            data_hash=data_hash(offers),
            config=job.config.model_dump(mode="json", exclude={"markets"}),
        )
        policy = train_market(offers, job.config, provenance, job.threads, Aids())
        return _trained(job.partition, policy, time.perf_counter() - started)
    except Exception as error:  # One market never stops another.
        return _untrained(job.partition, error, time.perf_counter() - started)


def _trained(partition: Partition, policy: Policy, seconds: float) -> _Outcome:
    evidence = policy.evidence
    assert evidence is not None
    summary = MarketSummary(
        market=partition.market,
        status="trained",
        rows=partition.rows,
        rules=len(policy.rules),
        objective=evidence.objective,
        bound=evidence.bound,
        gap=evidence.gap,
        timed_out=evidence.timed_out,
        constraints=evidence.constraints,
        uplift=evidence.uplift,
        recommendation=evidence.recommendation,
        warnings=evidence.warnings,
        seconds=round(seconds, 2),
    )
    return _Outcome(summary, policy)


def _untrained(partition: Partition, error: Exception, seconds: float) -> _Outcome:
    summary = MarketSummary(
        market=partition.market,
        status=next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), "failed"),
        rows=partition.rows,
        seconds=round(seconds, 2),
        reason=str(error) if isinstance(error, CoatError) else f"{type(error).__name__}: {error}",
    )
    return _Outcome(summary)


def _assemble(outcomes: Iterable[_Outcome], config: Config) -> Run:
    in_order = sorted(outcomes, key=lambda outcome: value_key(outcome.summary.market))
    markets = tuple(outcome.summary for outcome in in_order)
    policies = (*(outcome.policy for outcome in in_order), _catch_all(config))
    summary = Summary(markets=markets, warnings=_unused_overrides(config, [market.market for market in markets]))
    return Run(tuple(policy for policy in policies if policy), summary, config.columns.market)


def _catch_all(config: Config) -> Policy | None:
    if config.prices.default is None:
        return None
    return Policy(
        product=config.product,
        market=CATCH_ALL_MARKET,
        currency=config.currency,
        rules=(Rule(markup=config.prices.default),),
        default_markup=config.prices.default,
        provenance=Provenance(software=_software()),
    )


def _unused_overrides(config: Config, markets: Sequence[str]) -> tuple[str, ...]:
    keys = {value_key(market) for market in markets}
    return tuple(
        f'markets."{name}" names no market in the log, so it has no effect; {suggestion(name, markets)}'
        for name in config.markets
        if value_key(name) not in keys
    )


def _software() -> str:
    return f"coat {version('coat-pricing')}"
