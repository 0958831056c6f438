"""The alerts that rest on recorded events, and not on a market's `History`: closed arms, amounts, unmatched sales."""

from collections import defaultdict
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection, exists, func, select
from sqlalchemy.orm import aliased

from coat_store.monitoring.records import HISTORY_DAYS, WEEK_DAYS, Alert, MarketName
from coat_store.quote_log.amount_faults import amount_faults, as_fault
from coat_store.quote_log.amounts import market_amounts, offer_counts
from coat_store.quote_log.ids import day_number, first_id_on
from coat_store.quote_log.totals import market_totals
from coat_store.quote_log.unmatched import unmatched_reported_since
from coat_store.versions.schema import AuditRow, MarketRow

_ALERT_AGE = timedelta(days=7)
"""How long the alert stands if the experiment is left to run on. It outlasts a weekend and a daily check."""
_LEAST_SALES, _LEAST_SHARE = 10, 0.05
"""The sales with another amount that raise it, if those can be right. Fewer may be an agent's goodwill."""
_LEAST_UNMATCHED = 0.01
"""Of the week's sales. A busy service always has a few sales that were written a moment before their quotes."""


def event_alerts(connection: Connection) -> dict[MarketName, tuple[Alert, ...]]:
    """Each market's `arm_closed` and `amounts` alerts."""
    closures, amounts = _closure_alerts(connection), _amount_alerts(connection)
    return {name: tuple(each[name] for each in (closures, amounts) if name in each) for name in closures | amounts}


def _closure_alerts(connection: Connection) -> dict[MarketName, Alert]:
    """The loss guard has recently closed an arm, and no admin has stopped or changed the experiment since."""
    later = aliased(AuditRow)
    answered = exists().where(
        later.market_id == AuditRow.market_id,
        later.id > AuditRow.id,
        later.action.in_(["change_experiment", "stop_experiment"]),
    )
    query = (
        select(MarketRow.product, MarketRow.market, AuditRow.at, AuditRow.details)
        .join(AuditRow.market)
        .where(AuditRow.action == "close_arm", AuditRow.at > datetime.now(UTC) - _ALERT_AGE, ~answered)
        .order_by(AuditRow.id)
    )
    closures = defaultdict(list)
    for product, market, at, details in connection.execute(query):
        closures[product, market].append(f"Closed at {at:%Y-%m-%d %H:%M} UTC: {details}.")
    cause = "The arm's prices earn less than the live table's. Its units get the live table."
    cure = "Read `coat experiment results`. Then stop or change the experiment, or let the other arms run on."
    return {
        name: Alert(code="arm_closed", detail=" ".join(details), cause=cause, cure=cure)
        for name, details in closures.items()
    }


def _amount_alerts(connection: Connection) -> dict[MarketName, Alert]:
    """Reported amounts of the last five weeks disagree with their quotes."""
    today = day_number(datetime.now(UTC).date())
    first_day = today - HISTORY_DAYS + 1
    impossible, unasked = _impossible(connection, first_day), _only_with_sales(connection, first_day, today)
    return {
        name: Alert(
            code="amounts",
            detail=" ".join(each[name] for each in (impossible, unasked) if name in each),
            cause="Amounts are net of tax or commission, in cents, a line's total, or mistyped.",
            cure="Report each item's amount as the customer saw it. Reporting a quote again corrects it.",
        )
        for name in impossible | unasked
    }


def _impossible(connection: Connection, first_day: int) -> dict[MarketName, str]:
    fault = amount_faults.c
    market = fault.product, fault.market
    ranks = (
        func.count().over(partition_by=market).label("total"),
        func.row_number().over(partition_by=market, order_by=fault.quote_id).label("place"),
    )
    ranked = select(amount_faults, *ranks).where(fault.quote_id >= first_id_on(first_day)).subquery()
    details = {}
    for row in connection.execute(select(ranked).where(ranked.c.place == 1)):
        first = as_fault(row)
        details[first.product, first.market] = (
            f"Amounts that cannot be right, and count at the quoted markup: {row.total:,}. The first is "
            f"{first.reported:,} for a quote of {first.quoted:,} ({first.quote_id}). `coat log amounts` lists them."
        )
    return details


def _only_with_sales(connection: Connection, first_day: int, last_day: int) -> dict[MarketName, str]:
    amounts = {
        name: each
        for name, each in market_amounts(connection, first_day, last_day).items()
        if each.sales >= _LEAST_SALES
    }
    counts = offer_counts(connection, first_day, last_day) if amounts else {}
    return {
        name: f"{sums.sales:,} of {count.bought:,} sales have another amount than their quote, {sums.mean_change:+.1%} "
        "on average, and the refusals do not. They count as revenue, but training and verdicts go by the quotes."
        for name, sums in amounts.items()
        if sums.sales >= _LEAST_SHARE * (count := counts[name]).bought and not count.asked(sums)
    }


def unmatched_alerts(connection: Connection) -> tuple[Alert, ...]:
    """Enough of the last week's sales lack their quotes to matter. This is of the whole log, and not of a market."""
    since = datetime.now(UTC).date() - timedelta(days=WEEK_DAYS - 1)
    unmatched = unmatched_reported_since(connection, since)
    if not unmatched.total:
        return ()
    sales = connection.scalar(select(func.sum(market_totals.c.sales)).where(market_totals.c.day >= day_number(since)))
    if unmatched.total <= _LEAST_UNMATCHED * int(sales or 0):
        return ()
    alert = Alert(
        code="unmatched_sales",
        detail=" ".join([f"Some outcomes reported since {since} are in no figure.", *unmatched.in_words()]),
        cause="Quotes were pruned too soon, wait in a spill, or were lost in a crash or a restore; or ids are wrong.",
        cure="Keep more days than an outcome takes. Check `/readyz`, and that the engine reports this service's ids.",
    )
    return (alert,)
