"""`coat experiment`: split a market's units among whole price tables, and see what each earns."""

from typing import Annotated

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, Product, Reason, Url
from coat.cli.output import answer, warn
from coat_store.errors import ConflictError

experiment = typer.Typer(
    name="experiment",
    no_args_is_help=True,
    help="Try other prices on a share of flights.\n\nExample: coat experiment start JFK-LAX --vary 0.2",
)

MarketUnlessAll = Annotated[str | None, typer.Argument(help="The market's name, unless --all is given.")]
AllMarkets = Annotated[bool, typer.Option("--all", help="Every live market, in one transaction.")]
TriedVersion = Annotated[int | None, typer.Option(help="Try this version. With --share alone, the newest.")]
VersionShare = Annotated[
    float | None, typer.Option(help="Of the units, for that version: 0.2 at first. 0 removes its arm.")
]
Vary = Annotated[float | None, typer.Option(help="Move the live table up and down by at most this: 0.2.")]
VaryShare = Annotated[
    float | None, typer.Option(help="Of the units, for the moved tables: 0.4 at first. 0 removes them.")
]


@experiment.command()
def plan(
    market: MarketUnlessAll = None,
    all_markets: AllMarkets = False,
    version: TriedVersion = None,
    share: VersionShare = None,
    vary: Vary = None,
    vary_share: VaryShare = None,
    lift: Annotated[float, typer.Option(help="The gain in revenue per offer to detect.")] = 0.07,
    offers_per_week: Annotated[float | None, typer.Option(help="By default, as in the last four weeks.")] = None,
    offers_per_unit: Annotated[
        float | None, typer.Option(help="1 if a unit is a booking. By default, as in the last experiment, or 100.")
    ] = None,
    product: Product = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show what an experiment would cost, and how long it would take. Nothing changes.

    Example: coat experiment plan JFK-LAX --version 4 --share 0.5 --lift 0.1
    """
    from coat.cli.terminal.experiments import plans_in_words
    from coat_service.wording.formats import market_name
    from coat_store.experiments.plans import PlanRequest

    with open_admin(url) as admin:
        request = PlanRequest(
            market=market,
            all_markets=all_markets,
            product=product,
            version=version,
            share=share,
            vary=vary,
            vary_share=vary_share,
            lift=lift,
            offers_per_week=offers_per_week,
            offers_per_unit=offers_per_unit,
        )
        plans = admin.plan_experiment(request)
    left_out = [f"{market_name(each)} cannot take part: {each.reason}" for each in plans.skipped]
    answer(plans, "\n\n".join(filter(None, [plans_in_words(plans), *left_out])), as_json)
    if not plans.markets:
        raise ConflictError("No market can take part. The reason for each is listed.")


@experiment.command()
def start(
    market: MarketUnlessAll = None,
    all_markets: AllMarkets = False,
    version: TriedVersion = None,
    share: VersionShare = None,
    vary: Vary = None,
    vary_share: VaryShare = None,
    max_loss: Annotated[
        str | None,
        typer.Option(
            metavar="FRACTION|off", help="Close an arm shown to earn over this much less than live: 0.1 at first."
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Split a new experiment's units repeatably, in a simulation.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would happen, and change nothing.")] = False,
    product: Product = None,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Start an experiment, or change the running one: what you leave out stays as it is.

    Example: coat experiment start JFK-LAX --version 4 --share 0.2 --max-loss 0.05
    """
    from coat.cli.terminal.experiments import plans_in_words, started_in_words
    from coat_store.experiments.plans import PlanRequest
    from coat_store.experiments.requests import ExperimentStart

    with open_admin(url) as admin:
        request = ExperimentStart(
            market=market,
            all_markets=all_markets,
            product=product,
            reason=reason,
            version=version,
            share=share,
            vary=vary,
            vary_share=vary_share,
            max_loss=max_loss,
            seed=seed,
            dry_run=dry_run,
        )
        planned = "" if as_json else plans_in_words(admin.plan_experiment(PlanRequest(**dict(request))))
        started = admin.start_experiment(request)
    answer(started, "\n\n".join(filter(None, [started_in_words(started), planned])), as_json)
    if not started.markets:
        raise ConflictError("No market can take part. The reason for each is listed.")


@experiment.command()
def stop(
    market: MarketUnlessAll = None,
    all_markets: AllMarkets = False,
    product: Product = None,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Give every unit the live table again. The results are kept.

    Example: coat experiment stop JFK-LAX
    """
    from coat_service.wording.formats import market_name
    from coat_store.experiments.requests import ExperimentScope

    with open_admin(url) as admin:
        scope = ExperimentScope(market=market, all_markets=all_markets, product=product, reason=reason)
        stopped = admin.stop_experiment(scope)
    lines = [f"{market_name(each)}: the experiment is stopped." for each in stopped.markets]
    answer(stopped, "\n".join(lines) or "No experiment was running.", as_json)


@experiment.command()
def results(
    market: Annotated[str | None, typer.Argument(help="One market. Default: all, and all together.")] = None,
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show each arm's revenue and margin, and its uplift over the live table. It is safe to look every day.

    Example: coat experiment results JFK-LAX
    """
    from coat.cli.terminal.experiments import results_in_words
    from coat_service.wording.results import lag_warnings
    from coat_store.experiments.results.records import ResultsQuery

    with open_admin(url, catch_up=True) as admin:
        query = ResultsQuery(market=market, product=product)
        found = admin.experiment_results(query)
    warn(lag_warnings(found.counted_until))
    answer(found, results_in_words(found), as_json)
