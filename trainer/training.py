"""From a whole offer log to a run: split it by market, train each market, and write the folder."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from policy_store.errors import InputError
from policy_store.evidence import Provenance
from policy_store.policy import CATCH_ALL_MARKET, Policy, Rule
from policy_store.values import value_key
from trainer.config.config import Config
from trainer.jobs import Job, Trained, run_job
from trainer.offers.partition import Partition
from trainer.offers.peers import choose_peers
from trainer.offers.splitting import split_log
from trainer.runs.folder import check_destination, write_run
from trainer.runs.provenance import build, software
from trainer.runs.resuming import Checkpoints, MarketResult
from trainer.runs.run import Run, policies_by_market
from trainer.runs.summary import MarketSummary, Summary, summarise
from trainer.workers.crew import Attempt, Failure, Workers
from trainer.workers.packed_model import PackedModel

if TYPE_CHECKING:
    from trainer.demand.own_model import DemandModel


class Progress:
    """Hears how training goes. This one says nothing; a subclass overrides what it wants to show."""

    def rows_read(self, rows: int) -> None:
        """So many rows have been read in all."""

    def markets_found(self, markets: int) -> None:
        """The log is sound, and training starts."""

    def market_done(self, summary: MarketSummary) -> None:
        """A market has ended, with or without a policy."""


def train(
    data: str | Path,
    config: Config,
    out: str | Path,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    refine: Run | Iterable[Policy] | None = None,
    demand_model: "DemandModel | None" = None,
    markets: Sequence[str] | None = None,
    resume: bool = False,
    skip_bad_rows: bool = False,
    scheduler: str | None = None,
    scratch: str | Path | None = None,
    isolate: bool = False,
    report: Callable[[Run], str] | None = None,
) -> Run:
    """Train a policy for each market of the offer log `data`, and write the run to the folder `out`.

    `workers` markets train at once, by default one for each core. Several workers are spawned processes, so a script
    that calls this needs the usual `if __name__ == "__main__":` guard. With `isolate` a lone worker is spawned too.
    `scheduler` is the address of a Dask cluster to use instead, whose workers must be able to read `scratch`.

    `markets` trains only those named. `resume` keeps each policy already trained for `out` whose inputs are unchanged.

    A market with a policy in `refine` gets a grid that is finer round that policy's markups. `demand_model` replaces
    the built-in model of the chance of a sale; it is cloned for each fit.

    `report` draws the folder's report.html. `coat.train` gives the usual one, unless it is passed None.
    """
    _check_demand_model(demand_model, resume)
    earlier, progress = policies_by_market(refine or ()), progress or Progress()
    check_destination(Path(out))
    checkpoints = Checkpoints(Path(out))
    finished = checkpoints.finished() if resume else {}
    with (
        Workers(workers, isolate, scheduler).start() as crew,
        split_log(data, config, rows_read=progress.rows_read, skip_bad_rows=skip_bad_rows, scratch=scratch) as log,
    ):
        chosen = log.choose([markets] if isinstance(markets, str) else markets)
        travels = not crew.in_this_process(len(chosen))
        model = PackedModel.of(demand_model) if demand_model is not None and travels else demand_model
        jobs = _jobs(log.partitions, chosen, config, earlier, model, finished)
        progress.markets_found(len(jobs))
        results = []
        with crew.run(run_job, jobs) as attempts:
            for job, attempt in attempts:
                results.append(result := _result(job.partition, attempt, finished))
                if result.summary.fingerprint:
                    checkpoints.keep(result)
                progress.market_done(result.summary)
    unused = config.unused_overrides([partition.market for partition in log.partitions])
    run = _assemble(results, config, (*log.notes, *unused, *(() if refine is None else _unrefined(jobs))))
    write_run(run, Path(out), report(run) if report else None)
    checkpoints.discard(None if markets is None else [partition.market for partition in chosen])
    return run


def _check_demand_model(model: "DemandModel | None", resume: bool) -> None:
    if model is None:
        return
    if not (hasattr(model, "fit") and hasattr(model, "predict_proba")):
        raise InputError("demand_model must have fit and predict_proba. Give a classifier in scikit-learn's style.")
    if resume:
        raise InputError("resume cannot tell whether a demand_model has changed. Leave one of them out.")


def _jobs(
    partitions: Sequence[Partition],
    chosen: Sequence[Partition],
    config: Config,
    earlier: Mapping[str, Policy],
    model: "DemandModel | PackedModel | None",
    finished: Mapping[str, MarketResult],
) -> list[Job]:
    configs = {partition.market: config.for_market(partition.market) for partition in partitions}
    # Peers come from the whole log, so that choosing markets changes no policy. Only the built-in model can borrow.
    peers = choose_peers(partitions, configs) if model is None else {}
    fingerprints: dict[str, set[str]] = {}
    for fingerprint, result in finished.items():
        fingerprints.setdefault(result.summary.market, set()).add(fingerprint)
    jobs = []
    for partition in chosen:
        market = partition.market
        own, live = configs[market], earlier.get(value_key(market))
        if live and (value_key(live.product), live.currency) != (value_key(own.product), own.currency):
            live = None
        known = frozenset(fingerprints.get(market, ()))
        jobs.append(Job(partition, own, peers.get(market, ()), live, model, software(), build(), known))
    return jobs


def _result(partition: Partition, attempt: Attempt[Trained], finished: Mapping[str, MarketResult]) -> MarketResult:
    if isinstance(attempt.result, Failure):
        failure = attempt.result
        summary = MarketSummary(
            market=partition.market,
            status=failure.status,
            rows=partition.rows,
            seconds=attempt.seconds,
            reason=failure.reason,
        )
        return MarketResult(summary=summary)
    fingerprint, policy = attempt.result
    if policy:
        summary = summarise(policy, status="trained", seconds=attempt.seconds, fingerprint=fingerprint)
        return MarketResult(summary=summary, policy=policy)
    assert fingerprint is not None
    kept = finished[fingerprint]
    return MarketResult(summary=kept.summary.model_copy(update={"resumed": True}), policy=kept.policy)


def _unrefined(jobs: Sequence[Job]) -> list[str]:
    return [
        f"{job.partition.market} has no {job.config.product} policy in {job.config.currency} to refine, "
        "so its grid is the usual one."
        for job in jobs
        if job.live is None
    ]


def _assemble(results: Iterable[MarketResult], config: Config, warnings: Sequence[str]) -> Run:
    in_order = sorted(results, key=lambda result: value_key(result.summary.market))
    markets = tuple(result.summary for result in in_order)
    policies = (*(result.policy for result in in_order), _catch_all(config))
    summary = Summary(markets=markets, warnings=tuple(warnings))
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
        provenance=Provenance(software=software()),
    )
