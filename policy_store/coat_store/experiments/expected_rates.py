"""The traffic and rates that a plan expects: from a policy's demand curves, or from the recent daily totals."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from coat_store.monitoring.expectations import same_version
from coat_store.monitoring.schema import expectations
from coat_store.policy.policy import Policy
from coat_store.quote_log.totals import market_totals
from coat_store.sql.portable import among

RECENT_DAYS = 28
"""Whole weeks, so that each weekday counts alike."""
_MIN_SALES = 20
"""With fewer, the logged conversion is too rough to plan by."""


class Rates(NamedTuple):
    """Sales and revenue, for each offer."""

    conversion: float
    revenue: float


def expected_rates(policy: Policy, markups: Sequence[Decimal] | None = None) -> Rates | None:
    """The rates with these markups for the rules, or else their own, at the mix of bookings in training.

    None if a rule that had bookings has no curve, or none had any.
    """
    if policy.evidence is None or policy.evidence.estimation is None:
        return None
    grid = [float(markup) for markup in policy.evidence.estimation.grid]
    bookings, sales, revenue = 0, 0.0, 0.0
    for rule, markup in zip(policy.rules, markups or [rule.markup for rule in policy.rules], strict=True):
        if rule.evidence is None or not rule.evidence.bookings:
            continue
        curve = rule.evidence.curve
        if curve is None or not grid or len(curve.conversion) != len(grid):
            return None
        sold = rule.evidence.bookings * min(_at(float(markup), grid, curve.conversion), 1)
        bookings += rule.evidence.bookings
        sales += sold
        revenue += sold * float(markup) * (_at(float(markup), grid, curve.quantity) if curve.quantity else 1)
    return Rates(sales / bookings, revenue / bookings) if bookings else None


def _at(markup: float, grid: Sequence[float], values: Sequence[float]) -> float:
    """Linear interpolation. Past the grid's ends the last line goes on, since a level one would reward any rise."""
    if len(grid) == 1:
        return values[0]
    right = min(max(bisect_left(grid, markup), 1), len(grid) - 1)
    slope = (values[right] - values[right - 1]) / (grid[right] - grid[right - 1])
    return max(values[right] + slope * (markup - grid[right]), 0)


class RecentTraffic(NamedTuple):
    """A market's offers a week, and their rates if they had enough sales to tell."""

    offers_per_week: float
    rates: Rates | None


class _DayTotals(NamedTuple):
    offers: int
    sales: int
    revenue: float


def recent_traffic(
    connection: Connection, markets: Collection[str], today: int
) -> dict[tuple[str, str, str], RecentTraffic]:
    """The traffic of those markets that had any, by product, market and currency. `today` is the day being counted."""
    total = market_totals.c
    keys = total.product, total.market, expectations.c.currency, total.day
    query = (
        select(*keys, func.sum(total.offers), func.sum(total.sales), func.sum(total.revenue))
        .join_from(market_totals, expectations, same_version(market_totals, expectations))
        .where(total.day.between(today - RECENT_DAYS - 1, today), among(total.market, markets), total.offers > 0)
        .group_by(*keys)
    )
    days: defaultdict[tuple[str, str, str], dict[int, _DayTotals]] = defaultdict(dict)
    for product, market, currency, day, offers, sales, revenue in connection.execute(query):
        days[product, market, currency][day] = _DayTotals(int(offers), int(sales), float(revenue))
    return {name: _traffic(by_day, today) for name, by_day in days.items()}


def _traffic(by_day: dict[int, _DayTotals], today: int) -> RecentTraffic:
    """Return a market's mean offers per week and, if it had enough sales, its conversion and revenue per offer.

    Today and the first day may be partial, so they count only where no day between them had offers.
    """
    span = range(min(by_day) + 1, today)
    if not any(day in by_day for day in span):
        span = range(min(by_day), today + 1)
    offers, sales, revenue = map(sum, zip(*(by_day[day] for day in span if day in by_day), strict=True))
    rates = Rates(sales / offers, revenue / offers) if sales >= _MIN_SALES and revenue > 0 else None
    return RecentTraffic(7 * offers / len(span), rates)
