"""Training on a whole offer log: split it by market, train each, judge them together, and write the run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from coat_store.errors import CoatError, InputError
from coat_store.policy.evidence import Provenance
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy, Rule
from coat_store.text.money import currency_decimals
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.demand.outcome_model import DemandModel, require_classifier
from coat_trainer.evaluation.pooling.fleet_gain import MarketSize, fleet_gain
from coat_trainer.evaluation.pooling.pools import judge_fleet, judged_alone
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.partitions.partition import Partition, logged_earnings, logged_offers, weeks_logged
from coat_trainer.offers.peers import choose_peers
from coat_trainer.runs.checkpoints import Checkpoints, MarketResult
from coat_trainer.runs.folder import Run, check_destination, policies_by_market, priced_markets, write_run
from coat_trainer.runs.provenance import code_hash, provenance, software
from coat_trainer.runs.summary import FleetSummary, MarketSummary, Summary, summarise
from coat_trainer.training.jobs import Job, Trained, run_job
from coat_trainer.workers.pool import Attempt, Failure, start_workers


class Progress:
    """Callbacks that report the progress of `train`. They do nothing; a subclass overrides those that it needs."""

    def rows_read(self, rows: int) -> None:
        """Called while the log is read, with the number of rows so far."""

    def markets_found(self, markets: int) -> None:
        """Called once the log has been read and checked, with the number of markets to train."""

    def market_done(self, summary: MarketSummary) -> None:
        """Called as each market finishes, with or without a policy. Pooling may yet change its recommendation."""


def train(
    data: str | Path,
    config: Config,
    out: str | Path,
    *,
    workers: int | None = None,
    progress: Progress | None = None,
    refine: Run | Iterable[Policy] | None = None,
    demand_model: DemandModel | None = None,
    markets: Sequence[str] | None = None,
    resume: bool = False,
    skip_bad_rows: bool = False,
    scheduler: str | None = None,
    scratch: str | Path | None = None,
    isolate: bool = False,
    report: Callable[[Run], str] | None = None,
) -> Run:
    """Train a policy for each market of an offer log, and write the run to a folder.

    Args:
        data: The path of the offer log.
        config: The log's columns, the features, the constraints and the other settings.
        out: The run's folder.
        workers: How many markets train at once; by default one for each core. Several workers are spawned processes, so
            a script that calls this needs the usual `if __name__ == "__main__":` guard.
        progress: Receives reports of progress.
        refine: Earlier policies. A market's new table must beat its earlier one, and differs only where that pays.
        demand_model: A classifier to replace the built-in outcome model. It is cloned for each fit.
        markets: Train only these markets. They get the tables that the whole run would give them, but their evidence
            is pooled only with each other's.
        resume: Keep each policy already trained for `out` whose inputs are unchanged.
        skip_bad_rows: Leave out rows that cannot be read, instead of refusing the log.
        scheduler: The address of a Dask cluster to use instead of local workers.
        scratch: The folder for temporary files. A cluster's workers must be able to read it.
        isolate: Spawn a process even for a lone worker.
        report: Renders the folder's report.html. `coat.train` gives the usual one, unless it is passed None.

    Returns:
        The run. A market that is skipped, infeasible or failed has its reason in the summary, and stops no other.

    Raises:
        InputError: If the log cannot be read or lacks one of `markets`, `out` holds files that are not a run's, or
            `demand_model` is unusable or combined with `resume`.
        CoatError: If `out` holds an earlier run, and either no market was trained or one of that run's failed.
    """
    require_classifier(demand_model)
    if resume and demand_model is not None:
        raise InputError("resume cannot tell whether a demand_model has changed. Leave one of them out.")
    earlier, progress = policies_by_market(refine or ()), progress or Progress()
    check_destination(Path(out))
    checkpoints = Checkpoints(Path(out))
    finished = checkpoints.finished() if resume else {}
    with (
        start_workers(workers, isolate, scheduler) as pool,
        split_log(data, config, rows_read=progress.rows_read, skip_bad_rows=skip_bad_rows, scratch=scratch) as log,
    ):
        config = log.config
        chosen = log.choose([markets] if isinstance(markets, str) else markets)
        model = pool.model_loader(demand_model, len(chosen))
        jobs = _jobs(log.partitions, chosen, config, earlier, model, finished)
        progress.markets_found(len(jobs))
        results = []
        for job, attempt in pool.run(run_job, jobs):
            results.append(result := _result(job.partition, attempt, finished))
            if result.summary.fingerprint:
                checkpoints.save(result)
            progress.market_done(result.summary)
        results, fleet, warnings = _judge_together(results, chosen, config)
    unused = config.unused_overrides([partition.market for partition in log.partitions])
    run = _assemble(
        results, fleet, config, (*warnings, *log.notes, *unused, *(() if refine is None else _unrefined(jobs)))
    )
    _check_nothing_is_lost(run, Path(out))
    write_run(run, Path(out), report(run) if report else None)
    checkpoints.discard(None if markets is None else [partition.market for partition in chosen])
    return run


def _check_nothing_is_lost(run: Run, out: Path) -> None:
    """Raise `CoatError` if an empty run would replace an earlier one's tables, or a failure one of them."""
    earlier, markets = priced_markets(out), run.summary.markets
    if any(each.status == "trained" for each in markets):
        lost = [each for each in markets if each.status == "failed" and value_key(each.market) in earlier]
    else:
        lost = list(markets) if earlier else []
    if lost:
        more = f" and {len(lost) - 1:,} more" if len(lost) > 1 else ""
        raise CoatError(
            f"The earlier run in {out} stays as it was, because {lost[0].market}{more} got no table this time. "
            f"{lost[0].reason} Train again with --resume once that is mended, or give --out a new folder."
        )


def _jobs(
    partitions: Sequence[Partition],
    chosen: Sequence[Partition],
    config: Config,
    earlier: Mapping[str, Policy],
    model: Callable[[], DemandModel] | None,
    finished: Mapping[str, MarketResult],
) -> list[Job]:
    """A job for each chosen market, with its config, its peers, its live policy and its checkpoints' fingerprints."""
    configs = {partition.market: config.for_market(partition.market) for partition in partitions}
    # Peers come from the whole log, so that choosing markets changes no policy. Only the built-in model can borrow.
    peers = choose_peers(partitions, configs) if model is None else {}
    fingerprints: dict[str, set[str]] = {}
    for fingerprint, result in finished.items():
        fingerprints.setdefault(result.summary.market, set()).add(fingerprint)
    jobs, shared = [], _imported_catch_all(earlier, config)
    for partition in chosen:
        market = partition.market
        own, live = configs[market], earlier.get(value_key(market), shared)
        if live and (value_key(live.product), live.currency) != (value_key(own.product), own.currency):
            live = None
        known = frozenset(fingerprints.get(market, ()))
        jobs.append(Job(partition, own, peers.get(market, ()), live, model, software(), code_hash(), known))
    return jobs


def _imported_catch_all(earlier: Mapping[str, Policy], config: Config) -> Policy | None:
    """The table to beat in a market that has none of its own. The flat one of `prices.default` is no such table."""
    policy = earlier.get(CATCH_ALL_MARKET)
    if policy is None or not policy.provenance.config:  # Import always records its config.
        return None
    return policy if {rule.markup for rule in policy.rules} != {config.prices.default} else None


def _result(partition: Partition, attempt: Attempt[Trained], finished: Mapping[str, MarketResult]) -> MarketResult:
    """A market's result from a worker's attempt: a failure, a new policy, or the checkpoint that still holds."""
    if isinstance(attempt.result, Failure):
        failure = attempt.result
        summary = MarketSummary(
            market=partition.market,
            status=failure.status,
            rows=logged_offers(partition).offers,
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
    assert kept.policy is not None
    # An earlier run's verdict may have rested on markets that have since changed.
    return kept.with_policy(judged_alone(kept.policy, DecisionParameters()), resumed=True)


def _judge_together(
    results: Sequence[MarketResult], partitions: Sequence[Partition], config: Config
) -> tuple[list[MarketResult], FleetSummary, list[str]]:
    """The results with their recommendations after pooling, the gain from following those, and any warnings."""
    verdict = judge_fleet([result.policy for result in results if result.policy], DecisionParameters())
    revised = verdict.revised
    judged = [each.with_policy(policy) if (policy := revised.get(each.summary.market)) else each for each in results]
    sizes = {each.market: _size(each, config.for_market(each.market)) for each in partitions}
    policies = [each.policy for each in judged if each.policy]
    return judged, fleet_gain(verdict.pools, sizes, weeks_logged(partitions), policies), verdict.warnings


def _size(partition: Partition, config: Config) -> MarketSize:
    return MarketSize(config.currency, logged_offers(partition).offers, *logged_earnings(partition, config))


def _unrefined(jobs: Sequence[Job]) -> list[str]:
    """A warning for each market that had no earlier policy to refine."""
    return [
        f"{job.partition.market} has no {job.config.product} policy in {job.config.currency} to refine, "
        "so its grid is the usual one."
        for job in jobs
        if job.live is None
    ]


def _assemble(results: Iterable[MarketResult], fleet: FleetSummary, config: Config, warnings: Sequence[str]) -> Run:
    """The run: the markets' results in order of name, then the catch-all policy."""
    in_order = sorted(results, key=lambda result: value_key(result.summary.market))
    markets = tuple(result.summary for result in in_order)
    policies = [result.policy for result in in_order if result.policy]
    if catch_all := _catch_all(config):
        trained = {value_key(policy.market) for policy in policies}
        untrained = (market for market in config.markets if value_key(market) not in trained)
        if foreign := next((name for name in untrained if config.for_market(name).currency != config.currency), None):
            warning = (
                f"The run has no catch-all policy, because it would answer {foreign} in {config.currency} and that "
                f"market is in {config.for_market(foreign).currency}. Train each currency's markets as a product of "
                "its own, or import a rule table for the market."
            )
            warnings = (*warnings, warning)
        else:
            policies.append(catch_all)
    return Run(tuple(policies), Summary(fleet=fleet, markets=markets, warnings=tuple(warnings)), config.columns.market)


def _catch_all(config: Config) -> Policy | None:
    """The one-rule policy for markets without their own, or None if `prices.default` is not set."""
    if config.prices.default is None:
        return None
    return Policy(
        product=config.product,
        market=CATCH_ALL_MARKET,
        currency=config.currency,
        decimals=currency_decimals(config.currency),
        rules=(Rule(markup=config.prices.default),),
        default_markup=config.prices.default,
        # An experiment's arms take their endings and their largest move from the config.
        provenance=provenance(config)
        if config.prices.endings or config.prices.move_limit
        else Provenance(software=software()),
    )
