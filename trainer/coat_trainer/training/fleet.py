"""Training on a whole offer log: split it by market, train each, judge them together, and write the run."""

from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from coat_store.errors import CoatError, InputError
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy, Rule
from coat_store.text.money import currency_decimals
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.demand.outcome_model import DemandModel, require_classifier
from coat_trainer.offers.network import find_networks
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.runs.checkpoints import Checkpoints, MarketResult
from coat_trainer.runs.folder import Run, check_destination, policies_by_market, priced_markets, write_run
from coat_trainer.runs.provenance import provenance
from coat_trainer.runs.summary import FleetSummary, MarketSummary, NetworkLimit, Summary
from coat_trainer.training.stages import Plan, Stages
from coat_trainer.workers.pool import start_workers

_NATIONAL = "Import one, and train with --refine-live or --refine."


class Progress:
    """Callbacks that report the progress of `train`. They do nothing; a subclass overrides those that it needs."""

    def rows_read(self, rows: int) -> None:
        """Called while the log is read, with the number of rows so far."""

    def markets_found(self, markets: int) -> None:
        """Called once the log has been read and checked, with the number of markets to train."""

    def market_done(self, summary: MarketSummary) -> None:
        """Called as each market finishes, with or without a policy. Its network's test may yet change its verdict."""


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
            A national table `*` among them is trained too, and a market leaves it only for a table that earns more.
        demand_model: A classifier to replace the built-in outcome model. It is cloned for each fit.
        markets: Train only these markets. They get the tables that the whole run would give them, but they are
            tested only with each other, and share only what the others leave of a network's limits.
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

    def done(result: MarketResult) -> None:
        if result.summary.fingerprint:
            checkpoints.save(result)
        progress.market_done(result.summary)

    with (
        start_workers(workers, isolate, scheduler) as pool,
        split_log(data, config, rows_read=progress.rows_read, skip_bad_rows=skip_bad_rows, scratch=scratch) as log,
    ):
        config = log.config
        named = [markets] if isinstance(markets, str) else markets
        log.choose(named and [market for market in named if market != CATCH_ALL_MARKET])
        chosen = None if named is None else set(map(value_key, named))
        plans = [Plan(network, config, earlier, chosen) for network in find_networks(log.partitions, config)]
        if not (plans := [plan for plan in plans if plan.size]) and chosen:
            raise InputError(f'"{CATCH_ALL_MARKET}" is trained only from a live table, on several markets. {_NATIONAL}')
        progress.markets_found(tables := sum(plan.size for plan in plans))
        stages = Stages(plans, pool, pool.model_loader(demand_model, tables), finished, done)
        results, fleet = stages.run()
    unused = config.unused_overrides([CATCH_ALL_MARKET, *(partition.market for partition in log.partitions)])
    held = {each.name for each in stages.limits}
    idle = (name for name in config.network_limits(config.currency) if name not in held)
    unused += tuple(f"{name} has no effect: no market in {config.currency} was counted. Set currency." for name in idle)
    foreign = _priced_in_another_currency(results, config, earlier, log.partitions)
    warnings = (*foreign, *stages.warnings, *log.notes, *unused, *(() if refine is None else _unrefined(plans)))
    run = _assemble(results, fleet, stages.limits, config, warnings)
    _check_nothing_is_lost(run, Path(out))
    write_run(run, Path(out), report(run) if report else None)
    checkpoints.discard(None if markets is None else [result.summary.market for result in results])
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


def _priced_in_another_currency(
    results: Sequence[MarketResult], config: Config, earlier: Collection[str], partitions: Sequence[Partition]
) -> list[str]:
    """A warning for each market that a recommended national table would answer in a currency not its own."""
    promoted = {each.summary.market for each in results if each.summary.recommendation == "promote"}
    tableless = (each.market for each in partitions if value_key(each.market) not in earlier)
    return [
        f"{market} is in {own.currency}, but the catch-all answers it in {config.currency}. Import a table for it."
        for market in tableless
        if CATCH_ALL_MARKET in promoted and market not in promoted
        if (own := config.for_market(market)).currency != config.currency
    ]


def _unrefined(plans: Sequence[Plan]) -> list[str]:
    """A warning for each market that had no earlier policy to refine."""
    return [
        f"{market} has no {own.product} policy in {own.currency} to refine, so its grid is the usual one."
        for plan in plans
        for market, own in ((each.market, plan.network.configs[each.market]) for each in plan.partitions)
        if plan.live(market) is None
    ]


def _assemble(
    results: Iterable[MarketResult],
    fleet: FleetSummary,
    limits: Sequence[NetworkLimit],
    config: Config,
    warnings: Sequence[str],
) -> Run:
    """The run: the markets' results in order of name, and last the catch-all, whether trained or flat."""
    in_order = sorted(
        results, key=lambda each: (each.summary.market == CATCH_ALL_MARKET, value_key(each.summary.market))
    )
    markets = tuple(result.summary for result in in_order)
    policies = [result.policy for result in in_order if result.policy]
    if all(each.market != CATCH_ALL_MARKET for each in markets) and (catch_all := _catch_all(config)):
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
    summary = Summary(fleet=fleet, limits=tuple(limits), markets=markets, warnings=tuple(warnings))
    return Run(tuple(policies), summary, config.columns.market)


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
        provenance=provenance(config),  # An experiment's arms and the export need it.
    )
