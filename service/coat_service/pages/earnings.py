"""The view models of what live prices earn: charts by day, and actual figures against expected ones."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta
from statistics import NormalDist
from typing import NamedTuple, TypeVar

from coat_service.pages.charts import FEWEST_DAYS, Axis, Json, Series, days_between, time_series_chart
from coat_store.monitoring.records import CurrencyFigures, DayFigures, Figures, MarketFigures, RuleFigures
from coat_store.policy.evidence import Estimate
from coat_store.text.money import currency_decimals
from coat_store.versions.records import AuditEntry

T = TypeVar("T")

_ALPHA = 0.05


class DayRange(NamedTuple):
    """The UTC days that a page covers, both included."""

    first: date
    last: date

    @property
    def length(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def start(self) -> datetime:
        return datetime.combine(self.first, time(), UTC)


class RuleConversion(NamedTuple):
    """A rule's actual conversion, and whether chance can hardly explain its distance from the expected one."""

    rule: RuleFigures
    actual: Estimate | None
    differs: bool


class RuleConversions(NamedTuple):
    """The rules of a version, and an axis that holds all their intervals and expectations."""

    rows: Sequence[RuleConversion]
    axis: Axis


def fleet_chart(fleet: CurrencyFigures, period: DayRange) -> Json:
    """Plot one currency's revenue by day, beside what training expected of the same offers."""
    calendar = _Calendar(fleet.days, period)
    revenue = Series("Revenue", calendar.values(lambda day: float(day.revenue)), "bars")
    expected = Series("Expected", calendar.values(_expected_revenue), "reference")
    return calendar.chart([revenue, expected], {"hoverformat": f",.{currency_decimals(fleet.currency)}f"}, height=260)


def revenue_chart(market: MarketFigures, period: DayRange, changes: Sequence[AuditEntry]) -> Json:
    """Plot a market's revenue per offer by day, marking each change of its live version."""
    calendar = _Calendar(market.days, period)
    expected = Series("Expected", calendar.values(lambda day: day.expected_revenue_per_offer), "reference")
    actual = Series("Actual", calendar.values(lambda day: day.revenue_per_offer))
    y_axis = {"hoverformat": f",.{max(2, currency_decimals(market.currency))}f"}
    return calendar.chart([expected, actual], y_axis, changes)


def conversion_chart(market: MarketFigures, period: DayRange, changes: Sequence[AuditEntry]) -> Json:
    """The same for its conversion, with the interval of each day that is settled."""
    calendar = _Calendar(market.days, period)
    intervals = calendar.values(lambda day: wilson_interval(day.sales, day.offers) if day.settled else None)
    bands = [(each.low, each.high) if each else None for each in intervals]
    expected = Series("Expected", calendar.values(lambda day: day.expected_conversion), "reference")
    actual = Series("Actual", calendar.values(lambda day: day.conversion), intervals=bands)
    return calendar.chart([expected, actual], {"tickformat": ".1~%", "hoverformat": ".1%"}, changes)


def revenue_gap(figures: Figures) -> float | None:
    """The share by which comparable offers earned more than training expected. None if it expected no revenue."""
    compared = figures.comparison
    return compared.revenue / compared.expected_revenue - 1 if compared and compared.expected_revenue > 0 else None


def rule_conversions(rules: Sequence[RuleFigures]) -> RuleConversions:
    """Each rule's conversion against its expectation, over its comparable offers if it has any.

    The test of a difference is Bonferroni-corrected, or one rule in twenty would stand out by chance.
    """

    def row(rule: RuleFigures) -> RuleConversion:
        counts, expected = rule.comparison or rule, rule.expected_conversion
        wide = wilson_interval(counts.sales, counts.offers, _ALPHA / len(rules)) if rule.comparison else None
        differs = wide is not None and expected is not None and not wide.low <= expected <= wide.high
        return RuleConversion(rule, wilson_interval(counts.sales, counts.offers), differs)

    rows = [row(rule) for rule in rules]
    ends = [each.actual.high for each in rows if each.actual] + [rule.expected_conversion or 0 for rule in rules]
    return RuleConversions(rows, Axis(0, max(ends, default=0) or 1))


def wilson_interval(sales: int, offers: int, alpha: float = _ALPHA) -> Estimate | None:
    """Conversion with its score interval (Wilson, 1927), which holds for small counts. None without offers.

    (sales + z^2 / 2 +- z * sqrt(sales * (offers - sales) / offers + z^2 / 4)) / (offers + z^2)
    """
    if not offers:
        return None
    z = NormalDist().inv_cdf(1 - alpha / 2)
    centre, spread = sales + z**2 / 2, z * math.sqrt(sales * (offers - sales) / offers + z**2 / 4)
    low, high = ((centre + sign * spread) / (offers + z**2) for sign in (-1, 1))
    return Estimate(estimate=sales / offers, low=max(low, 0), high=min(high, 1))


class _Calendar:
    """Every day of a period from its first quote on, including those that had none."""

    def __init__(self, figures: Sequence[DayFigures], period: DayRange) -> None:
        self._by_day = {each.day: each for each in figures}
        first = min([*self._by_day, period.last - timedelta(days=FEWEST_DAYS - 1)])
        self.days = days_between(first, period.last)
        self.unsettled_from = min((each.day for each in figures if not each.settled), default=None)

    def values(self, measure: Callable[[DayFigures], T | None]) -> list[T | None]:
        return [measure(self._by_day[day]) if day in self._by_day else None for day in self.days]

    def chart(self, series: list[Series], y_axis: Json, changes: Sequence[AuditEntry] = (), height: int = 280) -> Json:
        return time_series_chart(self.days, series, y_axis, changes, self.unsettled_from, height)


def _expected_revenue(day: DayFigures) -> float | None:
    """A day's expected revenue. Tables with no expectation count at what they earned, so they open no gap."""
    if day.expected_revenue_per_offer is not None:
        return day.expected_revenue_per_offer * day.offers
    compared = day.comparison
    return float(day.revenue) - compared.revenue + compared.expected_revenue if compared else None
