"""What an offer is, in SQL. The totals and the export both use this one definition.

A quote is *shown* unless it was reported as not shown, and is neither accepted nor refunded. Its *quantity* is what
was bought less what was given back. A reported amount counts only if it can be right, given the quote's markup.

An offer is all the shown quotes of one booking at one markup, or one shown quote that has no booking. It has the
greatest of their quantities. All else about it, its day included, is as in the first of them. A booking that buys in
several units, such as two flights, has a further offer for each further unit.

The totals hold each outcome of release 0.2.0 as that release counted it: with its amount unchecked and taken for the
markup, and with one sale a booking. It keeps that meaning until its quote is reported again.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from sqlalchemy import ColumnElement, Double, FromClause, Select, case, cast, func, select, type_coerce

from coat_store.quote_log.schema import outcome_log
from coat_store.sql.portable import FixedPoint, Target, fixed_point, look_up

Query = Select[*tuple[Any, ...]]

LEAST_AMOUNT, MOST_AMOUNT = 0.25, 2
"""As multiples of the quoted markup: an amount can be right from the first, and up to but not at the second."""
LEAST_TOTAL = 1.6
"""The multiple from which an amount of several items is taken for their total. It is that of two, net of 25% tax."""

OFFER_FACTS = "offered", "amount", "answered", "quantity", "refunded"


def with_outcomes(target: Target, quotes: FromClause, *partitions: ColumnElement[bool]) -> tuple[Query, Any]:
    """Some quotes with what became of each, and the columns of their rows of `outcome_log`.

    Args:
        target: Chooses the dialect.
        quotes: Rows with `id` and `markup`.
        partitions: Conditions on `outcome_log` that all their outcomes meet.

    Returns:
        Every column of the quotes, and:
        `offered`, the markup as a `FixedPoint`; `amount`, a reported one that differs from it and can be right;
        `quantity`, the number that stand; `sale_reports` and `revised_at`, as they are stored; and the flags `shown`;
        `answered`, if a sale, a refusal or a refund was reported; `refunded`, if a whole sale was given back;
        `impossible`, if the reported amount cannot be right; and `unchecked`, if release 0.2.0 stored the outcome.
    """
    joined, found = look_up(target, quotes, outcome_log, outcome_log.c.quote_id == quotes.c.id, *partitions)
    outcome, quoted = found.c, fixed_point(quotes.c.markup)
    unchecked = outcome.quote_id.is_not(None) & outcome.sale_reports.is_(None)
    bought, given_back = func.coalesce(outcome.quantity, 1), func.coalesce(outcome.refunded_quantity, 0)
    all_back = (outcome.refunded == 1) | (outcome.refunded_quantity >= bought)
    withdrawn = is_withdrawn(found)  # What was never sold has no refund and no amount.
    refunded = case((withdrawn, 0), (all_back, 1), else_=0)
    # Rounding makes it a double in SQLite, whose sum of integers would raise an error on overflow.
    reported = func.round(outcome.markup)
    as_quoted = outcome.markup.is_(None) | unchecked | withdrawn | (reported == quoted)
    possible = _is_possible(reported, quoted, bought)
    facts = {
        "offered": type_coerce(case((unchecked, func.coalesce(reported, quoted)), else_=quoted), FixedPoint),
        "amount": type_coerce(case((as_quoted, None), (possible, reported)), FixedPoint),
        "shown": case((outcome.accepted == 1, 1), (outcome.shown == 0, refunded), else_=1),
        "answered": case((outcome.accepted.is_not(None), 1), else_=refunded),
        "quantity": case((all_back, 0), (outcome.accepted == 1, bought - given_back), else_=0),
        "refunded": refunded,
        "sale_reports": func.coalesce(outcome.sale_reports, 0),
        "impossible": case((as_quoted, 0), (possible, 0), else_=1),
        "unchecked": case((unchecked, 1), else_=0),
        "revised_at": outcome.revised_at,
    }
    return select(quotes, *(fact.label(name) for name, fact in facts.items())).select_from(joined), outcome


def is_withdrawn(outcomes: FromClause) -> ColumnElement[bool]:
    """Whether a correction says that the quote was never sold. No other refusal has a stamp."""
    return (outcomes.c.accepted == 0) & outcomes.c.accepted_stamp.is_not(None)


def multiple_of(amount: ColumnElement[Any], quoted: ColumnElement[Any]) -> ColumnElement[float]:
    """An amount over the quoted markup, or null if that is 0."""
    return cast(amount, Double) / func.nullif(cast(quoted, Double), 0, type_=Double)


def _is_possible(
    amount: ColumnElement[Any], quoted: ColumnElement[Any], bought: ColumnElement[int]
) -> ColumnElement[bool]:
    """Whether a discount, a tax or a commission could make one item's amount of the quoted markup."""
    multiple = multiple_of(amount, quoted)
    return (multiple >= LEAST_AMOUNT) & (multiple < case((bought > 1, LEAST_TOTAL), else_=MOST_AMOUNT))


def can_be_right(amount: Decimal, quoted: Decimal, bought: int) -> bool:
    """`_is_possible` in Python, for a sales file's rows before they are stored."""
    most = LEAST_TOTAL if bought > 1 else MOST_AMOUNT
    return amount == quoted or (quoted != 0 and LEAST_AMOUNT <= float(amount) / float(quoted) < most)


def offers_among(quotes: FromClause, carried: Sequence[str], greatest: Sequence[str]) -> Query:
    """Group quotes into offers.

    Args:
        quotes: Rows of `with_outcomes`, with `booking` and `unit`. An offer is right if they hold all the quotes of
            its booking.
        carried: The columns that an offer takes from its first quote.
        greatest: Those of which it takes the greatest among its quotes.

    Returns:
        A row for each offer, with those columns, the `OFFER_FACTS` and `further`, which is 1 for a further unit.
    """
    further_unit = case((quotes.c.id.in_(_further_sales(quotes)), quotes.c.unit)).label("further_unit")
    quote = select(quotes, further_unit).where(quotes.c.shown == 1).subquery().c
    offer = quote.booking, case((quote.booking.is_(None), quote.id)), quote.offered, quote.further_unit
    # One window for all, so that the rows are sorted once.
    window: dict[str, Any] = {"partition_by": offer, "order_by": quote.id, "rows": (None, None)}
    amounts = case((quote.quantity > 0, quote.amount)).label("sale_amount"), quote.amount
    first = (
        select(
            *quote[*carried, "offered"],
            case((quote.further_unit.is_(None), 0), else_=1).label("further"),
            func.row_number().over(**window).label("place"),
            *(
                func.max(column).over(**window).label(column.name)
                for column in (*quote["answered", "quantity", "refunded", *greatest], *amounts)
            ),
        )
        .subquery()
        .c
    )
    facts = {name: first[name] for name in OFFER_FACTS} | {
        "amount": func.coalesce(first.sale_amount, first.amount),
        "refunded": case((first.quantity > 0, 0), else_=first.refunded),
    }
    labelled = (fact.label(name) for name, fact in facts.items())
    return select(*first[*carried, *greatest], *labelled, first.further).where(first.place == 1)


def _further_sales(quotes: FromClause) -> Query:
    """The ids of the quotes that were bought in another unit than the lowest in which their booking bought."""
    quote = quotes.alias().c
    bought = quote.quantity + quote.refunded > 0, quote.unchecked == 0, quote.booking.is_not(None)
    lowest = func.min(quote.unit).over(partition_by=(quote.booking, quote.offered)).label("lowest")
    sale = select(quote.id, quote.unit, lowest).where(*bought).subquery().c
    return select(sale.id).where(sale.unit > sale.lowest)
