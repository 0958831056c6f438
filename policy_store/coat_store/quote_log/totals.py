"""Running totals of the quote log, which the rollup keeps. Pages read these, and they outlive pruning."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    FromClause,
    Integer,
    Table,
    Text,
    case,
    func,
    literal,
    select,
    union_all,
)

from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.quote_log.offers import Query
from coat_store.quote_log.sql_ids import IdMilliseconds
from coat_store.sql.portable import FixedPoint, upsert
from coat_store.sql.schema import Base
from coat_store.sql.script import Script
from coat_store.text.times import HOURS_IN_A_DAY

NO_RULE = 0
"""Stands in a key for the default action, since a key cannot be null."""
COUNTS = ("quotes", "offers", "answered", "sales", "refunds", "quantity")
"""Of the offers, `answered` have an outcome, `sales` are sold and `refunds` were sold and refunded."""
COST_COUNTS = ("costed", "without_cost")
"""The `costed` offers are those that `margin` is of. Among them, those `without_cost` were given the usual one."""
AMOUNTS = ("revenue", "margin")
LARGEST_PARTY = 9
"""The most items that one offer counts for in a comparison. Airlines book ten or more as a group."""


class LogChanges(NamedTuple):
    """What one step of the rollup changed, as temporary tables. Each row has its quote's `hour`, counted from 1970."""

    quotes: FromClause
    """The quotes that are new to the log, with all their columns."""
    offers: FromClause
    """Each offer that may have changed, as `offers_among` gives it: as it was, with a `sign` of -1, and as it is, with
    a `sign` of 1. So a total changes by the sum of `sign` times its measure. The context is left out."""


def quote_day(rows: FromClause) -> ColumnElement[int]:
    """The `day_of` each of a step's quotes or offers."""
    return (rows.c.hour // HOURS_IN_A_DAY).label("day")


def _daily_totals(name: str, *keys: str) -> Table:
    return Table(
        name,
        Base.metadata,
        *(Column(key, Text if key in {"product", "market"} else Integer, primary_key=True) for key in keys),
        *(Column(count, BigInteger, nullable=False) for count in (*COUNTS, *COST_COUNTS)),
        *(Column(amount, FixedPoint, nullable=False) for amount in AMOUNTS),
    )


market_totals = _daily_totals("market_totals", "day", "product", "market", "version")
rule_totals = _daily_totals("rule_totals", "product", "market", "day", "version", "rule")

shadow_totals = Table(
    "shadow_totals",
    Base.metadata,
    Column("product", Text, primary_key=True),
    Column("market", Text, primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("shadow_version", Integer, primary_key=True),
    Column("markup", Text, primary_key=True),
    Column("shadow_markup", Text, primary_key=True),
    Column("quotes", BigInteger, nullable=False),
    Column("last_milliseconds", BigInteger, nullable=False, info={"merge": "max"}),
)


def pricing_market(quotes: FromClause) -> ColumnElement[str]:
    """The market whose table priced a quote. The catch-all's quotes are logged under the market that was asked for."""
    return case((quotes.c.reason == "default_market", CATCH_ALL_MARKET), else_=quotes.c.market).label("market")


def market_first(keys: Iterable[ColumnElement[Any]]) -> list[ColumnElement[Any]]:
    """The keys of a grouping, with the market first. A sort is quickest when its first key tells most rows apart."""
    return sorted(keys, key=lambda key: key.name != "market")


def earned(offers: FromClause) -> ColumnElement[Any]:
    """What each item of a changed offer earned."""
    return func.coalesce(offers.c.amount, offers.c.offered)


def bounded_quantity(offers: FromClause) -> ColumnElement[int]:
    """The quantity of each changed offer, as it counts in a comparison."""
    return case(
        ((offers.c.quantity > LARGEST_PARTY) & (offers.c.unchecked == 0), LARGEST_PARTY), else_=offers.c.quantity
    )


def margin_measures(offers: FromClause) -> dict[str, ColumnElement[Any]]:
    """What each changed offer adds to `margin` and the `COST_COUNTS`: nothing, unless its market had a cost."""
    offer = offers.c
    return {
        "costed": case((offer.cost.is_(None), 0), else_=offer.sign),
        "without_cost": case((offer.cost_assumed > 0, offer.sign), else_=0),
        "margin": offer.sign * offer.quantity * func.coalesce(earned(offers) - offer.cost, 0),
    }


def add_daily_totals(script: Script, changes: LogChanges) -> None:
    """Add the changes to the totals of each rule and each version, under the UTC day of the quote."""
    offer, zero = changes.offers.c, literal(0)
    of_offers = {
        "offers": offer.sign,
        "answered": offer.sign * offer.answered,
        "sales": case((offer.quantity > 0, offer.sign), else_=0),
        "refunds": offer.sign * offer.refunded,
        "quantity": offer.sign * offer.quantity,
        "revenue": offer.sign * offer.quantity * earned(changes.offers),
        **margin_measures(changes.offers),
    }
    labelled = (each.label(name) for name, each in of_offers.items())
    rows = union_all(
        select(*_keys(changes.offers), zero.label("quotes"), *labelled),
        select(*_keys(changes.quotes), literal(1), *(zero for _ in of_offers)),
    ).subquery()
    # Summed once by rule, because that reads every changed row. The sums by version then read only the result.
    by_rule = script.table("changed_rules", _sums_for(rule_totals, rows))
    upsert(script, rule_totals, select(by_rule))
    upsert(script, market_totals, _sums_for(market_totals, by_rule))


def _sums_for(table: Table, rows: FromClause) -> Query:
    """The sums of some rows' counts and amounts, by the table's key."""
    keys = rows.c[*table.primary_key.columns.keys()]
    sums = (func.sum(rows.c[name]).label(name) for name in (*COUNTS, *COST_COUNTS, *AMOUNTS))
    return select(*keys, *sums).group_by(*market_first(keys))


def add_shadow_totals(script: Script, changes: LogChanges) -> None:
    """Count the new quotes that a shadow also priced, by the two versions and their two markups."""
    quote = changes.quotes.c
    priced = quote["product", "version", "shadow_version", "markup", "shadow_markup"]
    rows = (
        select(*priced, pricing_market(changes.quotes), IdMilliseconds(quote.id).label("milliseconds"))
        .where(quote.shadow_version.is_not(None), quote.shadow_markup.is_not(None))
        .subquery()
    )
    keys = rows.c[*shadow_totals.primary_key.columns.keys()]
    measures = func.count().label("quotes"), func.max(rows.c.milliseconds).label("last_milliseconds")
    upsert(script, shadow_totals, select(*keys, *measures).group_by(*keys))


def _keys(rows: FromClause) -> list[ColumnElement[Any]]:
    rule = func.coalesce(rows.c.rule, NO_RULE).label("rule")
    return [quote_day(rows), rows.c.product, pricing_market(rows), rows.c.version, rule]
