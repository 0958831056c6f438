"""Reported amounts that are not the quoted markup: whether they are prices that were asked, and their totals.

An engine that changes a price asks it of those who refuse, too. A tax, a commission or a line's total comes only with
sales, and taken for the price it would say that everyone buys at one amount and nobody at the other.

Let x be an offer's amount over its quoted markup, less 1, and 0 where none was reported. If x was asked, the sales are
a reweighting of the refusals. So where no price multiplies the odds of a sale by more than k,

    mean over sales of (x - mean over refusals of x)^2 <= k * variance over refusals of x

and likewise with the two exchanged.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, Column, ColumnElement, Connection, Integer, Table, Text, case, cast, func, select

from coat_store.quote_log.offers import MOST_AMOUNT, multiple_of
from coat_store.quote_log.totals import LogChanges, bounded_quantity, market_totals, pricing_market, quote_day
from coat_store.sql.portable import FixedPoint, upsert
from coat_store.sql.schema import Base
from coat_store.sql.script import Script

_MOST_ODDS_RATIO = 5
"""The k above. More believes steeper discounts, and also more of a tax that is mixed with true changes of price."""
_STRAY_SHARE = 0.02
"""Where an engine changes all prices alike, about this share of the offers may lack the change."""
_FEW_SALES = 10
"""Fewer may miss some of the prices by chance."""
_STEPS = 10_000
"""x is counted in whole ten-thousandths, so that its sums are exact."""


class AmountSums(NamedTuple):
    """A count of the sales whose amount can be right and is not the quoted one, with sums of x and its square."""

    sales: int = 0
    sale_changes: int = 0
    sale_squares: int = 0
    refusal_changes: int = 0
    refusal_squares: int = 0

    @classmethod
    def of(cls, parts: Iterable[Sequence[int]]) -> "AmountSums":
        return cls(*(int(sum(column)) for column in zip(*parts, strict=True)))

    @property
    def mean_change(self) -> float:
        """Of those sales: -0.1 if they are a tenth below their quotes."""
        return self.sale_changes / self.sales / _STEPS

    def were_asked(self, bought: int, refused: int) -> bool:
        """Whether the amounts are prices that were asked, given how many offers in all were bought and refused."""
        if not (self.refusal_squares and refused > 0):
            return False
        if not bought:
            return True
        sales = _Changes(self.sale_changes / bought, self.sale_squares / bought)
        refusals = _Changes(self.refusal_changes / refused, self.refusal_squares / refused)
        return sales.lie_among(refusals) and (bought < _FEW_SALES or refusals.lie_among(sales))


class _Changes(NamedTuple):
    mean: float
    mean_square: float

    def lie_among(self, others: "_Changes") -> bool:
        spread = self.mean_square - 2 * self.mean * others.mean + others.mean**2
        strays = _STRAY_SHARE * others.mean**2 + 1  # And one step, for rounding.
        return spread <= _MOST_ODDS_RATIO * (others.mean_square - others.mean**2) + strays


amount_totals = Table(
    "amount_totals",
    Base.metadata,
    Column("day", Integer, primary_key=True, autoincrement=False),
    Column("period", Integer, primary_key=True, autoincrement=False, index=True),
    *(Column(key, Text, primary_key=True) for key in ("product", "market", "arm")),
    *(Column(name, BigInteger, nullable=False) for name in AmountSums._fields),
    *(Column(name, FixedPoint, nullable=False) for name in ("added_revenue", "added_markups")),
)
"""`AmountSums`, with period 0 and a blank arm outside experiments, and what the amounts would add to an arm's
`bounded_revenue` and `markups`."""


def amount_measures(
    amount: ColumnElement[Any], quoted: ColumnElement[Any], bought: ColumnElement[bool]
) -> dict[str, ColumnElement[Any]]:
    """What one offer with that amount adds to the `AmountSums`."""
    multiple = multiple_of(amount, quoted)
    bounded = case((multiple > MOST_AMOUNT, MOST_AMOUNT), (multiple < 0, 0), else_=multiple)  # If it is `unchecked`.
    change = cast(func.round((bounded - 1) * _STEPS), BigInteger)
    return {
        "sales": case((bought & amount.is_not(None), 1)),
        "sale_changes": case((bought, change)),
        "sale_squares": case((bought, change * change)),
        "refusal_changes": case((~bought, change)),
        "refusal_squares": case((~bought, change * change)),
    }


def add_amount_totals(script: Script, changes: LogChanges) -> None:
    """Add the changed offers whose amounts are not the quoted ones. Most steps have none."""
    offer = changes.offers.c
    measures = {
        **amount_measures(offer.amount, offer.offered, offer.quantity + offer.refunded > 0),
        "added_revenue": bounded_quantity(changes.offers) * (offer.amount - offer.offered),
        "added_markups": offer.amount - offer.offered,
    }
    place = func.coalesce(offer.period, 0).label("period"), func.coalesce(offer.arm, "").label("arm")
    row = (
        select(quote_day(changes.offers), *place, offer.product, pricing_market(changes.offers))
        .add_columns(*((offer.sign * each).label(name) for name, each in measures.items()))
        .where(offer.amount.is_not(None))
        .subquery()
        .c
    )
    keys = row[*amount_totals.primary_key.columns.keys()]
    sums = (func.coalesce(func.sum(row[name]), 0).label(name) for name in measures)
    upsert(script, amount_totals, select(*keys, *sums).group_by(*keys))


class OfferCounts(NamedTuple):
    offers: int
    answered: int
    bought: int
    """Sold, or sold and refunded."""

    def asked(self, amounts: AmountSums) -> bool:
        """Whether these offers' amounts were asked, if those with no outcome are either refusals or still waiting."""
        return any(amounts.were_asked(self.bought, each - self.bought) for each in (self.offers, self.answered))


def market_amounts(connection: Connection, first_day: int, last_day: int) -> dict[tuple[str, str], AmountSums]:
    """By product and market, the sums of those that have any on these days."""
    columns = amount_totals.c[*AmountSums._fields]
    return {
        name: AmountSums(*sums) for name, sums in _by_market(connection, amount_totals, columns, first_day, last_day)
    }


def offer_counts(connection: Connection, first_day: int, last_day: int) -> dict[tuple[str, str], OfferCounts]:
    """By product and market, the counts of these days."""
    total = market_totals.c
    columns = total.offers, total.answered, total.sales + total.refunds
    return {
        name: OfferCounts(*sums) for name, sums in _by_market(connection, market_totals, columns, first_day, last_day)
    }


def _by_market(
    connection: Connection, table: Table, columns: Iterable[ColumnElement[int]], first_day: int, last_day: int
) -> Iterator[tuple[tuple[str, str], Iterator[int]]]:
    names = table.c["product", "market"]
    query = select(*names, *map(func.sum, columns)).where(table.c.day.between(first_day, last_day)).group_by(*names)
    return (((product, market), map(int, sums)) for product, market, *sums in connection.execute(query))
