"""`coat monitor` and `coat shadow`: watch the live prices, and a second version's that customers never see."""

from typing import Annotated

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, Market, Product, Reason, Url, parse_time
from coat.cli.output import answer, warn

shadow = typer.Typer(
    name="shadow",
    no_args_is_help=True,
    help="Price and log a version beside the live one, unseen.\n\nExample: coat shadow start JFK-LAX",
)


def monitor(
    market: Annotated[str | None, typer.Argument(help="One market, with its versions and rules. Default: all.")] = None,
    product: Annotated[str | None, typer.Option(help="Only this product.")] = None,
    since: Annotated[str | None, typer.Option(help="From the UTC day of this date or time. Default: all.")] = None,
    until: Annotated[str | None, typer.Option(help="Up to this date, or to the end of this time's UTC day.")] = None,
    wait_hours: Annotated[float, typer.Option(min=0, help="How late an outcome may come, for alerts.")] = 24,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 if there is an alert.")] = False,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Show quotes, offers, sales, revenue and margin beside what training expected, and any alerts.

    Example: coat monitor JFK-LAX --since 2026-03-01
    """
    from coat.cli.terminal.monitoring import report_in_words
    from coat_service.wording.results import lag_warnings
    from coat_store.monitoring.records import MonitorQuery

    start, end = parse_time("--since", since), parse_time("--until", until)
    with open_admin(url, catch_up=True) as admin:
        query = MonitorQuery(market=market, product=product, since=start, until=end, wait_hours=wait_hours)
        report = admin.monitor(query)
    warn(lag_warnings(report.counted_until))
    answer(report, report_in_words(report), as_json)
    if check and (report.alerts or any(each.alerts for each in report.markets)):
        raise typer.Exit(1)


@shadow.command()
def start(
    market: Market,
    version: Annotated[int | None, typer.Option(help="By default the newest.")] = None,
    product: Product = None,
    reason: Reason = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Run a version in shadow, until it is stopped or the live version changes.

    Example: coat shadow start JFK-LAX --version 4
    """
    from coat_service.wording.formats import market_name
    from coat_store.versions.records import ShadowStart

    with open_admin(url) as admin:
        move = admin.start_shadow(ShadowStart(market=market, product=product, version=version, reason=reason))
    text = f"{market_name(move)}: version {move.version} is in shadow."
    answer(move, text, as_json)


@shadow.command()
def stop(
    market: Market, product: Product = None, reason: Reason = None, url: Url = None, as_json: AsJson = False
) -> None:
    """End a market's shadow. Its results are kept.

    Example: coat shadow stop JFK-LAX
    """
    from coat_service.wording.formats import market_name
    from coat_store.versions.records import MarketChange

    with open_admin(url) as admin:
        move = admin.stop_shadow(MarketChange(market=market, product=product, reason=reason))
    done = f"version {move.previous_version} is no longer" if move.previous_version else "no version was"
    answer(move, f"{market_name(move)}: {done} in shadow.", as_json)


@shadow.command()
def results(market: Market, product: Product = None, url: Url = None, as_json: AsJson = False) -> None:
    """Compare the shadow's markups with the live ones, on the quotes that both priced.

    Example: coat shadow results JFK-LAX
    """
    from coat_service.wording.formats import market_name
    from coat_store.versions.records import MarketChoice

    with open_admin(url) as admin:
        found = admin.shadow_results(MarketChoice(market=market, product=product))
    if not found.quotes:
        text = f"{market_name(found)}: no quote has been logged with a shadow yet."
    else:
        decimals = max(2, *(len(str(pair.live).partition(".")[2]) for pair in found.pairs))
        live, tried = (f"{mean:.{decimals}f}" for mean in (found.mean_live_markup, found.mean_shadow_markup))
        text = (
            f"{market_name(found)}: version {found.shadow_version} in shadow, {found.quotes:,} quotes\n"
            f"Dearer in {found.dearer:,}, cheaper in {found.cheaper:,}, the same in {found.same:,}.\n"
            f"Mean markup: {live} live, {tried} in shadow."
        )
    answer(found, text, as_json)
