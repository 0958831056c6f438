"""The monitor's report: the figures of a period, and the alerts of the present."""

import logging
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta

from sqlalchemy import Connection, select

from coat_store.errors import UnavailableError
from coat_store.monitoring.alerts.default_share import check_default_share
from coat_store.monitoring.alerts.demand import check_booking_mix, check_conversion
from coat_store.monitoring.alerts.events import event_alerts, unmatched_alerts
from coat_store.monitoring.alerts.silence import check_outcomes, check_quotes
from coat_store.monitoring.expectations import NO_CURRENCY, backfill_expectations
from coat_store.monitoring.figures import (
    TotalsScope,
    day_figures,
    figures,
    fleet_figures,
    grouped,
    prepare_to_read,
    subtotals,
    version_figures,
)
from coat_store.monitoring.recent_history import History, last_settled_day, read_histories, unmatched_share
from coat_store.monitoring.records import Alert, MarketFigures, MarketName, MonitorQuery, MonitorReport
from coat_store.monitoring.schema import expectations
from coat_store.quote_log.amount_faults import AmountFaults, AmountQuery, amount_faults, read_faults
from coat_store.quote_log.ids import day_number
from coat_store.quote_log.staging import counted_until
from coat_store.quote_log.unmatched import unmatched_between
from coat_store.sql.database import Database
from coat_store.versions.queries import chosen_markets
from coat_store.versions.schema import MarketRow

log = logging.getLogger(__name__)

_CHECKS = check_default_share, check_conversion, check_booking_mix, check_outcomes, check_quotes


def monitor_report(database: Database, query: MonitorQuery) -> MonitorReport:
    """The report on the chosen markets. Raises `NotFoundError` if nothing is published under a name in the query."""
    first_day, last_day = query.since and query.since.date(), query.until and _last_day_before(query.until)
    with database.transaction() as session:
        markets, now = chosen_markets(session, query.market, query.product), counted_until(session.connection())
        session.expunge_all()  # So that the markets outlast the transaction.
        scope = _scope_of(markets, query)
    settled = last_settled_day(_hours(now), query.wait_hours)
    histories = _histories(database, scope, now, query.wait_hours)
    start, end = (day_number(day) if day else None for day in (first_day, last_day))
    scope = scope._replace(first_day=start, last_day=end)
    since = datetime.combine(first_day, time.min, UTC) if first_day else None
    until = datetime.combine(last_day, time.max, UTC) if last_day else None
    with database.transaction() as session:
        connection = prepare_to_read(session.connection(), scope)
        return MonitorReport(
            first_day=first_day,
            last_day=last_day,
            wait_hours=query.wait_hours,
            counted_until=now,
            fleet=fleet_figures(connection, scope, settled),
            markets=tuple(_market_figures(connection, scope, markets, histories, settled)),
            unmatched=unmatched_between(connection, since, until),
            alerts=unmatched_alerts(connection),
        )


def fleet_alerts(database: Database, wait_hours: float) -> tuple[dict[MarketName, tuple[Alert, ...]], timedelta]:
    """The alerts of every live market, the rest under blank names, and how far the totals are behind."""
    with database.transaction() as session:
        now, events = counted_until(session.connection()), event_alerts(session.connection())
        of_no_market = {("", ""): unmatched_alerts(session.connection())}
    lag = datetime.now(UTC) - now
    histories = _histories(database, TotalsScope(), now, wait_hours)
    of_markets = {name: find_alerts(history) + events.get(name, ()) for name, history in histories.items()}
    return of_markets | of_no_market, lag


def find_alerts(history: History) -> tuple[Alert, ...]:
    """A market's alerts. None is remembered, so each clears when its evidence does."""
    return tuple(alert for check in _CHECKS if (alert := check(history)))


def amount_report(database: Database, query: AmountQuery) -> AmountFaults:
    """The chosen markets' amounts that cannot be right."""
    with database.transaction() as session:
        scope = _scope_of(chosen_markets(session, query.market, query.product), query)
        return read_faults(session.connection(), query.limit, *scope.conditions(amount_faults))


def _scope_of(markets: Sequence[MarketRow], query: MonitorQuery | AmountQuery) -> TotalsScope:
    return TotalsScope(
        products=list({row.product for row in markets}) if query.product or query.market else None,
        markets=[row.market for row in markets] if query.market else None,
    )


def _histories(database: Database, scope: TotalsScope, now: datetime, wait_hours: float) -> dict[MarketName, History]:
    """The histories up to the time at which the totals are complete, so that a backlog is not taken for silence."""
    try:
        backfill_expectations(database)
    except UnavailableError as error:  # As on a read-only replica.
        log.warning("Versions that release 0.1.0 published may lack their currency. %s", error)
    return read_histories(database, scope, _hours(now), last_settled_day(_hours(now), wait_hours))


def _hours(moment: datetime) -> float:
    return moment.timestamp() / 3600


def _last_day_before(until: datetime) -> date:
    return (until - timedelta(microseconds=1)).date() if until.date() > date.min else date.min


def _market_figures(
    connection: Connection,
    scope: TotalsScope,
    markets: Sequence[MarketRow],
    histories: dict[MarketName, History],
    last_settled: int,
) -> Iterator[MarketFigures]:
    """An entry for each market and currency. Days, versions and rules are given only where a market was named."""
    detailed = scope.markets is not None
    parts = subtotals(connection, scope, last_settled, "product", "market", *(("day", "version") if detailed else ()))
    by_market = grouped(parts, lambda part: (part["product"], part["market"]))
    current, events = _current_currencies(connection), event_alerts(connection)
    for row in markets:
        name = row.product, row.market
        by_currency = grouped(by_market.get(name, []), lambda part: part["currency"])
        if row.live_version or (detailed and not by_currency):
            by_currency = {current.get(name, NO_CURRENCY): []} | by_currency
        own = scope._replace(products=[row.product], markets=[row.market])
        for place, (currency, of_currency) in enumerate(by_currency.items()):
            history = None if place else histories.get(name)
            yield MarketFigures(
                product=row.product,
                market=row.market,
                live_version=row.live_version,
                default_share=unmatched_share(history.latest_quotes) if history else None,
                alerts=find_alerts(history) + events.get(name, ()) if history else (),
                days=day_figures(currency, of_currency, last_settled) if detailed else (),
                versions=version_figures(connection, own, currency, of_currency, last_settled) if detailed else (),
                **figures(currency, of_currency),
            )


def _current_currencies(connection: Connection) -> dict[MarketName, str]:
    """The currency of each market's live version, or else of its newest."""
    stored = expectations.c
    query = (
        select(stored.product, stored.market, stored.currency)
        .join(MarketRow, (MarketRow.product == stored.product) & (MarketRow.market == stored.market))
        .where(MarketRow.live_version.is_(None) | (MarketRow.live_version == stored.version))
        .order_by(stored.version)
    )
    return {(product, market): currency for product, market, currency in connection.execute(query)}
