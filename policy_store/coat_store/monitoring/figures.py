"""Figures for the fleet, a market, a version and a rule, summed from the daily totals."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import BigInteger, ColumnElement, Connection, FromClause, Table, cast, func, select

from coat_store.monitoring.expectations import NO_CURRENCY, RuleExpectations, same_version
from coat_store.monitoring.records import ActualAndExpected, CurrencyFigures, DayFigures, RuleFigures, VersionFigures
from coat_store.monitoring.schema import expectations
from coat_store.quote_log.ids import date_of
from coat_store.quote_log.totals import AMOUNTS, COST_COUNTS, COUNTS, NO_RULE, market_totals, rule_totals
from coat_store.sql.portable import among, set_locally
from coat_store.text.money import currency_decimals, to_money

K = TypeVar("K")
Subtotal = dict[str, Any]
"""Some keys and the `_MEASURES`, of days that are all `settled` or not, and versions that are all `trained` or not."""
_MEASURES = *COUNTS, *COST_COUNTS, *AMOUNTS, "expected_sales", "expected_revenue"
_COMPARED = tuple(ActualAndExpected.model_fields)


class TotalsScope(NamedTuple):
    """The totals to read. Days are day numbers, both included. None sets no limit."""

    products: Sequence[str] | None = None
    markets: Sequence[str] | None = None
    first_day: int | None = None
    last_day: int | None = None

    def conditions(self, table: FromClause) -> list[ColumnElement[bool]]:
        names = ("product", self.products), ("market", self.markets)
        conditions: list[ColumnElement[bool]] = [among(table.c[key], kept) for key, kept in names if kept is not None]
        if self.first_day is not None:
            conditions.append(table.c.day >= self.first_day)
        if self.last_day is not None:
            conditions.append(table.c.day <= self.last_day)
        return conditions


def prepare_to_read(connection: Connection, scope: TotalsScope) -> Connection:
    """Make Postgres read a scope's days by key, in one process and without compiling, until the transaction ends.

    Left to itself it scans years of totals in parallel for the sake of the last few weeks.
    """
    if scope.first_day is not None:
        set_locally(connection, enable_seqscan="off", max_parallel_workers_per_gather="0", jit="off")
    return connection


def subtotals(
    connection: Connection, scope: TotalsScope, last_settled: int, *keys: str, table: Table = market_totals
) -> list[Subtotal]:
    """The sums of a table of totals, by currency and by some of its keys."""
    sums = (func.sum(table.c[name]).label(name) for name in (*COUNTS, *COST_COUNTS, *AMOUNTS))
    settled = table.c.day <= last_settled
    if "day" in keys:
        rows = select(table, settled.label("settled")).where(*scope.conditions(table)).subquery()
    else:
        # Days are summed first, so that the join meets two rows of a version and not one for each day.
        own = table.c[*dict.fromkeys(("product", "market", "version", *keys))]
        grouping = *own, settled.label("settled")
        rows = select(*grouping, *sums).where(*scope.conditions(table)).group_by(*grouping).subquery()
    total, expected = rows.c, expectations.c
    groups = *(total[key] for key in keys), total.settled, expected.decimals
    trained = expected.conversion.is_not(None).label("trained")
    query = (
        select(
            *groups,
            trained,
            func.coalesce(expected.currency, NO_CURRENCY).label("currency"),
            *(cast(func.sum(total[name]), BigInteger).label(name) for name in (*COUNTS, *COST_COUNTS)),
            *(func.sum(total[name]).label(name) for name in AMOUNTS),
            func.sum(expected.conversion * total.offers).label("expected_sales"),
            func.sum(expected.revenue_per_offer * total.offers).label("expected_revenue"),
        )
        .select_from(rows.outerjoin(expectations, same_version(rows, expectations)))
        .group_by(*groups, trained, expected.currency)
    )
    result = connection.execute(query)
    names = list(result.keys())
    return [dict(zip(names, row, strict=True)) for row in result.all()]


def figures(currency: str, parts: Sequence[Subtotal]) -> dict[str, Any]:
    """The fields of `Figures` for the sum of some subtotals."""
    total = _summed(parts, _MEASURES)
    compared = _summed([part for part in parts if part["trained"] and part["settled"]], _COMPARED)
    offers, revenue = total["offers"], Decimal(total["revenue"])
    decimals = max((part["decimals"] for part in parts if part["decimals"] is not None), default=None)
    decimals = currency_decimals(currency) if decimals is None else decimals
    costed, margin = total["costed"], Decimal(total["margin"])
    all_expected = offers > 0 and all(part["trained"] for part in parts if part["offers"])
    return {name: total[name] for name in COUNTS} | {
        "currency": currency,
        "revenue": to_money(revenue, currency, decimals),
        "costed_offers": costed,
        "without_cost": total["without_cost"],
        "margin": to_money(margin, currency, decimals) if costed else None,
        "margin_per_offer": float(margin) / costed if costed else None,
        "conversion": total["sales"] / offers if offers else None,
        "revenue_per_offer": float(revenue) / offers if offers else None,
        "expected_conversion": total["expected_sales"] / offers if all_expected else None,
        "expected_revenue_per_offer": total["expected_revenue"] / offers if all_expected else None,
        "comparison": ActualAndExpected(**compared) if compared["offers"] else None,
    }


def _summed(parts: Sequence[Subtotal], names: Sequence[str]) -> dict[str, Any]:
    sums = dict.fromkeys(names, 0)
    for part in parts:
        for name in names:
            sums[name] += part[name] or 0
    return sums


def day_figures(currency: str, parts: Sequence[Subtotal], last_settled: int) -> tuple[DayFigures, ...]:
    """Subtotals that have a day, summed for each day."""
    return tuple(
        DayFigures(day=date_of(day), settled=day <= last_settled, **figures(currency, of_day))
        for day, of_day in sorted(grouped(parts, lambda part: part["day"]).items())
    )


def fleet_figures(connection: Connection, scope: TotalsScope, last_settled: int) -> tuple[CurrencyFigures, ...]:
    """The figures of each currency. Amounts in different currencies are never added."""
    by_currency = grouped(subtotals(connection, scope, last_settled, "day"), lambda part: part["currency"])
    return tuple(
        CurrencyFigures(days=day_figures(currency, parts, last_settled), **figures(currency, parts))
        for currency, parts in sorted(by_currency.items())
    )


def version_figures(
    connection: Connection, scope: TotalsScope, currency: str, parts: Sequence[Subtotal], last_settled: int
) -> tuple[VersionFigures, ...]:
    """One market's subtotals by day and version, summed for each version, with the figures of its rules."""
    of_rules = subtotals(connection, scope, last_settled, "version", "rule", table=rule_totals)
    by_version = grouped(of_rules, lambda part: part["version"])
    stored = select(expectations.c.version, expectations.c.rules).where(
        *TotalsScope(scope.products, scope.markets).conditions(expectations), expectations.c.version.in_(by_version)
    )
    rules = {version: RuleExpectations.parse(text) for version, text in connection.execute(stored)}
    return tuple(
        VersionFigures(
            version=version,
            days=day_figures(currency, of_version, last_settled),
            rules=_rule_figures(currency, rules[version], by_version[version]) if version in rules else (),
            **figures(currency, of_version),
        )
        for version, of_version in sorted(grouped(parts, lambda part: part["version"]).items(), reverse=True)
    )


def _rule_figures(currency: str, rules: RuleExpectations, parts: Sequence[Subtotal]) -> tuple[RuleFigures, ...]:
    by_rule, bookings = grouped(parts, lambda part: part["rule"]), sum(rules.bookings)

    def of_rule(rule: int) -> RuleFigures:
        conversion, revenue = rules.conversions[rule], rules.revenues[rule]
        actual = figures(currency, by_rule.get(rule, []))
        comparison = None
        if (settled := actual["comparison"]) and conversion is not None and revenue is not None:
            expected = {"expected_sales": conversion * settled.offers, "expected_revenue": revenue * settled.offers}
            comparison = settled.model_copy(update=expected)
        own = {
            "rule": rule or None,
            "markup": rules.markups[rule],
            "expected_share": rules.bookings[rule] / bookings if bookings else None,
            "expected_conversion": conversion,
            "expected_revenue_per_offer": revenue,
            "comparison": comparison,
        }
        return RuleFigures(**actual | own)

    return tuple(map(of_rule, [*range(1, len(rules.markups)), *by_rule.keys() & {NO_RULE}]))


def grouped(parts: Iterable[Subtotal], key: Callable[[Subtotal], K]) -> dict[K, list[Subtotal]]:
    """Subtotals in lists by key."""
    groups = defaultdict(list)
    for part in parts:
        groups[key(part)].append(part)
    return dict(groups)
