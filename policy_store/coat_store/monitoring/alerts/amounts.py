"""The `amounts` alert: reported amounts disagree with their quotes."""

from datetime import UTC, datetime

from sqlalchemy import Connection, func, select

from coat_store.monitoring.alerts.history import HISTORY_DAYS
from coat_store.monitoring.records import Alert
from coat_store.monitoring.rule_mixes import MarketName
from coat_store.quote_log.amount_faults import amount_faults, as_fault
from coat_store.quote_log.amounts import market_amounts, offer_counts
from coat_store.quote_log.ids import day_number, first_id_on

_LEAST_SALES, _LEAST_SHARE = 10, 0.05
"""The sales with another amount that raise it, if those can be right. Fewer may be an agent's goodwill."""


def amount_alerts(connection: Connection) -> dict[MarketName, tuple[Alert, ...]]:
    """An alert for each market whose quotes of the last five weeks raise it."""
    today = day_number(datetime.now(UTC).date())
    first_day = today - HISTORY_DAYS + 1
    impossible, unasked = _impossible(connection, first_day), _only_with_sales(connection, first_day, today)
    return {
        name: (
            Alert(
                code="amounts",
                detail=" ".join(each[name] for each in (impossible, unasked) if name in each),
                cause="Amounts are net of tax or commission, in cents, a line's total, or mistyped.",
                cure="Report each item's amount as the customer saw it. Reporting a quote again corrects it.",
            ),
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
    for *row, total, _ in connection.execute(select(ranked).where(ranked.c.place == 1)):
        first = as_fault(*row)
        details[first.product, first.market] = (
            f"Amounts that cannot be right, and count at the quoted markup: {total:,}. The first is {first.reported:,} "
            f"for a quote of {first.quoted:,} ({first.quote_id}). `coat log amounts` lists them."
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
