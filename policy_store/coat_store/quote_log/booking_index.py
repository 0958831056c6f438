"""Upkeep of the index from a booking to its quotes, and the search that finds the few which decide its offers.

Two quotes of a booking are of one *kind* if they have the same markup and the same outcome, and if bought, the same
unit. The later one changes no offer, so the rollup reads only the first of each kind, and its cost does not grow with a
booking's history. Otherwise a robot, or an engine that sends one id for all its shoppers, would bring it to a halt.
"""

import operator
from functools import reduce

from sqlalchemy import ColumnElement, FromClause, Text, case, cast, delete, func, insert, literal, select, tuple_

from coat_store.quote_log.offers import Query, with_outcomes
from coat_store.quote_log.schema import booking_quotes
from coat_store.sql.portable import Target

_ENTRY = booking_quotes.c
_KEY = _ENTRY.booking, _ENTRY.kind, _ENTRY.quote_id


def with_kinds(target: Target, quotes: FromClause, *partitions: ColumnElement[bool]) -> Query:
    """`with_outcomes`, and each quote's `kind`. Kinds are stored, so that of an `unchecked` outcome must not change."""

    def listed(*fields: ColumnElement[object]) -> ColumnElement[str]:
        return reduce(operator.add, (literal(",") + func.coalesce(cast(field, Text), "") for field in fields))

    rows, outcome = with_outcomes(target, quotes, *partitions)
    fact = rows.selected_columns
    first = listed(*outcome["accepted", "shown", "markup", "quantity", "refunded"])
    sale_unit = case(((outcome.accepted == 1) | (fact.refunded == 1), quotes.c.unit))
    is_stamped = case((outcome.accepted_stamp.is_(None), 0), else_=1)  # It tells a withdrawal from a refusal.
    rest = listed(*outcome["refunded_quantity", "sale_reports"], is_stamped, sale_unit)
    said = case((outcome.quote_id.is_(None), "," * 5), (outcome.sale_reports.is_(None), first), else_=first + rest)
    return rows.add_columns((quotes.c.markup + said).label("kind"))


def index_quotes(target: Target, quotes: FromClause) -> None:
    """Add some quotes, as `with_kinds` gives them."""
    target.execute(insert(booking_quotes).from_select(_KEY, _entries(quotes).order_by(quotes.c.booking)))


def unindex_quotes(target: Target, quotes: FromClause) -> None:
    """Remove some quotes, as `with_kinds` gives them, before their outcomes change or are deleted."""
    target.execute(delete(booking_quotes).where(tuple_(*_KEY).in_(_entries(quotes))))


def first_of_each_kind(bookings: FromClause, first_kept: str | ColumnElement[str]) -> Query:
    """The id of the first unpruned quote of each kind in some bookings, or null for a kind that has none.

    This is a loose index scan: https://wiki.postgresql.org/wiki/Loose_indexscan.
    """

    def least(column: ColumnElement[str], *conditions: ColumnElement[bool]) -> ColumnElement[str]:
        return select(column).where(*conditions).order_by(column).limit(1).scalar_subquery()

    start = select(bookings.c.booking, least(_ENTRY.kind, _ENTRY.booking == bookings.c.booking).label("kind"))
    kinds = start.cte("kinds", recursive=True, nesting=True)
    following = least(_ENTRY.kind, _ENTRY.booking == kinds.c.booking, _ENTRY.kind > kinds.c.kind)
    kinds = kinds.union_all(select(kinds.c.booking, following).where(kinds.c.kind.is_not(None)))
    same = _ENTRY.booking == kinds.c.booking, _ENTRY.kind == kinds.c.kind, _ENTRY.quote_id >= first_kept
    return select(least(_ENTRY.quote_id, *same).label("id")).where(kinds.c.kind.is_not(None))


def _entries(quotes: FromClause) -> Query:
    return select(*quotes.c["booking", "kind", "id"]).where(quotes.c.booking.is_not(None))
