"""`coat monitor`: what the live prices earn, and what is wrong."""

from typing import Annotated

import typer

from coat.admin.connection import catch_up, open_admin
from coat.cli.options import AsJson, Url, parse_time
from coat.cli.output import answer, warn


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
    from coat.cli.terminal.monitoring import describe_report, lag_warnings
    from coat_store.admin import Admin
    from coat_store.monitoring.records import MonitorQuery

    start = None if since is None else parse_time("--since", since)
    end = None if until is None else parse_time("--until", until)
    with open_admin(url) as admin:
        query = MonitorQuery(market=market, product=product, since=start, until=end, wait_hours=wait_hours)
        if url is None:
            catch_up()
        report = admin.call(Admin.monitor, query)
    warn(lag_warnings(report.counted_until))
    answer(report, describe_report(report), as_json)
    if check and (report.alerts or any(each.alerts for each in report.markets)):
        raise typer.Exit(1)
