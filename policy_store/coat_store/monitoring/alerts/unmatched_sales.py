"""The `unmatched_sales` alert: enough sales lack their quotes to matter. It is of the whole log, not of a market."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection, func, select

from coat_store.monitoring.alerts.history import WEEK_DAYS
from coat_store.monitoring.records import Alert
from coat_store.quote_log.ids import day_number
from coat_store.quote_log.totals import market_totals
from coat_store.quote_log.unmatched import unmatched_reported_since

_LEAST_SHARE = 0.01
"""Of the week's sales. A busy service always has a few sales that were written a moment before their quotes."""


def unmatched_alerts(connection: Connection) -> tuple[Alert, ...]:
    """The alert, if the last week's unmatched outcomes raise it."""
    since = datetime.now(UTC).date() - timedelta(days=WEEK_DAYS - 1)
    unmatched = unmatched_reported_since(connection, since)
    if not unmatched.total:
        return ()
    sales = connection.scalar(select(func.sum(market_totals.c.sales)).where(market_totals.c.day >= day_number(since)))
    if unmatched.total <= _LEAST_SHARE * int(sales or 0):
        return ()
    alert = Alert(
        code="unmatched_sales",
        detail=" ".join([f"Some outcomes reported since {since} are in no figure.", *unmatched.in_words()]),
        cause="Quotes were pruned too soon, wait in a spill, or were lost in a crash or a restore; or ids are wrong.",
        cure="Keep more days than an outcome takes. Check `/readyz`, and that the engine reports this service's ids.",
    )
    return (alert,)
