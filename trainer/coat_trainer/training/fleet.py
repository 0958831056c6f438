"""Training on a whole offer log: split it by market, train each, judge them together, and write the run."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from coat_store.errors import CoatError, InputError
from coat_store.policy.ladder import products_on
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.core.names import suggestion
from coat_trainer.demand.outcome_model import DemandModel, require_classifier
from coat_trainer.offers.pages import PagedLog, link_pages
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.runs.checkpoints import Checkpoints, MarketResult
from coat_trainer.runs.folder import Run, check_destination, policies_by_product, priced_markets, write_run
from coat_trainer.runs.summary import MarketSummary, Summary
from coat_trainer.training.plans import LivePolicies, Plan, flat_catch_all, make_plans
from coat_trainer.training.stages import Stages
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
    """Train a policy for each product and market of an offer log, and write the run to a folder.

    Args:
        data: The path of the offer log.
        config: The log's columns, the features, the constraints and the other settings.
        out: The run's folder.
        workers: How many markets train at once; by default one for each core. Several workers are spawned processes, so
            a script that calls this needs the usual `if __name__ == "__main__":` guard.
        progress: Receives reports of progress.
        refine: Earlier policies. A market's new table must beat its earlier one, and differs only where that pays.
            A national table `*` among them is trained too, and a market leaves it only for a table that earns more.
            Those of other products bound the ladder.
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
    live, progress = policies_by_product(refine or ()), progress or Progress()
    check_destination(Path(out))
    checkpoints = Checkpoints(Path(out))
    finished = checkpoints.finished() if resume else {}

    def done(result: MarketResult) -> None:
        if result.summary.fingerprint:
            checkpoints.save(result)
        for each in result.products():
            progress.market_done(each.summary)

    with (
        start_workers(workers, isolate, scheduler) as pool,
        split_log(data, config, rows_read=progress.rows_read, skip_bad_rows=skip_bad_rows, scratch=scratch) as log,
    ):
        config = log.config
        named = [markets] if isinstance(markets, str) else markets
        log.choose(named and [market for market in named if market != CATCH_ALL_MARKET])
        chosen = None if named is None else set(map(value_key, named))
        paged = link_pages(log)
        if not (plans := make_plans(paged, config, live, chosen)) and chosen:
            raise InputError(f'"{CATCH_ALL_MARKET}" is trained only from a live table, on several markets. {_NATIONAL}')
        unseen = _unseen_products(paged, plans, config, live)
        progress.markets_found(sum(plan.size for plan in plans))
        jobs = sum(len(plan.partitions) + plan.trains_national for plan in plans)
        stages = Stages(plans, pool, pool.model_loader(demand_model, jobs), finished, done)
        results, fleet = stages.run()
    products, logged = (
        [config.for_product(name) for name in log.products] or [config],
        [each.market for each in paged.partitions],
    )
    unused = config.unused_overrides([CATCH_ALL_MARKET, *logged], log.products)
    held = {each.name for each in stages.limits}
    idle = (name for own in products for name in own.network_limits(config.currency) if name not in held)
    unused += tuple(f"{name} has no effect: no market in {config.currency} was counted. Set currency." for name in idle)
    foreign = [warning for own in products for warning in _priced_in_another_currency(results, own, live, logged)]
    unrefined = () if refine is None else _unrefined(plans)
    warnings = (*paged.notes, *unseen, *foreign, *stages.warnings, *log.notes, *unused, *unrefined)
    run = _assemble(
        results, Summary(fleet=fleet, limits=tuple(stages.limits), markets=(), warnings=warnings), config, products
    )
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
    results: Sequence[MarketResult], config: Config, live: LivePolicies, markets: Sequence[str]
) -> list[str]:
    """A warning for each market that a recommended national table would answer in a currency not its own."""
    own = [each.summary for each in results if each.summary.product == config.product]
    promoted, earlier = (
        {each.market for each in own if each.recommendation == "promote"},
        live.get(value_key(config.product), {}),
    )
    return [
        f"{market} is in {its.currency}, but the catch-all answers it in {config.currency}. Import a table for it."
        for market in markets
        if CATCH_ALL_MARKET in promoted and market not in promoted and value_key(market) not in earlier
        if (its := config.for_market(market)).currency != config.currency
    ]


def _unrefined(plans: Sequence[Plan]) -> list[str]:
    """A warning for each market that had no earlier policy to refine."""
    return [
        f"{each.market} has no {own.product} policy in {own.currency} to refine, so its grid is the usual one."
        for plan in plans
        for product in plan.trained
        for each in filter(product.is_in, plan.partitions)
        if product.live(each.market) is None
        for own in [product.network.configs[each.market]]
    ]


def _unseen_products(log: PagedLog, plans: Sequence[Plan], config: Config, live: LivePolicies) -> list[str]:
    """Warnings of products that share the log's pages, or its ladder, and of which nothing is known.

    Raises:
        InputError: The ladder of a log of several products names one that is neither in it nor live.
    """
    logged = {
        value_key(name): name
        for name in (*log.trained, *log.given, *(each.name for plan in plans for each in plan.products))
    }
    laddered = products_on(config.ladder)
    warnings = []
    for name in (name for key, name in laddered.items() if key not in live and key not in map(value_key, log.trained)):
        if config.columns.product and value_key(name) not in logged:
            raise InputError(
                f'ladder: the log has no product "{name}", nor is it live; {suggestion(name, logged.values())}'
            )
        if value_key(name) != value_key(config.product):
            warnings.append(
                f'The ladder was not checked against "{name}", as no table of it was given. Use --refine-live.'
            )
    markets = {CATCH_ALL_MARKET, *(value_key(each.market) for each in log.partitions)}
    others = [
        next(iter(tables.values())).product
        for key, tables in live.items()
        if key not in logged and markets & tables.keys()
    ]
    if others and not any(each.products for each in log.partitions):
        warnings.append(
            f"The gain may be another product's loss: the log does not show the offers of {', '.join(others)} beside "
            "its own. Train on `coat log export`, which does."
        )
    return warnings


def _assemble(results: Iterable[MarketResult], summary: Summary, config: Config, products: Sequence[Config]) -> Run:
    """The run: the markets' results in order of name, and last the catch-alls, whether trained or flat."""

    def place(each: MarketSummary) -> tuple[bool, str, str]:
        return each.market == CATCH_ALL_MARKET, value_key(each.market), value_key(each.product)

    in_order = sorted(results, key=lambda each: place(each.summary))
    markets, warnings = tuple(result.summary for result in in_order), list(summary.warnings)
    policies = [result.policy for result in in_order if result.policy]
    is_flat = all(each.market != CATCH_ALL_MARKET for each in markets)
    for own in products if is_flat else ():
        if not (catch_all := flat_catch_all(own)):
            continue
        trained = {
            value_key(each.market) for each in policies if not config.columns.product or each.product == own.product
        }
        untrained = (market for market in own.markets if value_key(market) not in trained)
        if foreign := next((name for name in untrained if own.for_market(name).currency != own.currency), None):
            warnings.append(
                f"The run has no catch-all policy, because it would answer {foreign} in {own.currency} and that "
                f"market is in {own.for_market(foreign).currency}. Train each currency's markets as a product of "
                "its own, or import a rule table for the market."
            )
        else:
            policies.append(catch_all)
    summary = summary.model_copy(update={"markets": markets, "warnings": tuple(dict.fromkeys(warnings))})
    return Run(tuple(policies), summary, config.columns.market, config.columns.product)
