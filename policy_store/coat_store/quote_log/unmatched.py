"""The sales and refunds that no total holds, because the log lacks their quotes.

Each is kept under its quote's id, so that a report which is sent again counts once, and a quote which comes late
takes it off the list.
"""

from datetime import date, datetime

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    FromClause,
    Integer,
    SmallInteger,
    Table,
    Uuid,
    case,
    delete,
    func,
    literal,
    select,
)

from coat_store.quote_log.ids import day_number, first_id_at
from coat_store.quote_log.offers import is_withdrawn
from coat_store.quote_log.outcomes import Unmatched
from coat_store.sql.portable import upsert
from coat_store.sql.schema import Base
from coat_store.sql.script import Script

_FLAGS = "accepted", "refunded"

unmatched_outcomes = Table(
    "unmatched_outcomes",
    Base.metadata,
    Column("quote_id", Uuid(as_uuid=False), primary_key=True),
    *(Column(flag, SmallInteger, nullable=False, info={"merge": "max"}) for flag in (*_FLAGS, "pruned")),
    Column("reported_day", Integer, nullable=False, index=True, info={"merge": "max"}),
)
_ROW = unmatched_outcomes.c


def add_unmatched(
    script: Script, outcomes: FromClause, *conditions: ColumnElement[bool], today: ColumnElement[int], pruned: bool
) -> None:
    """List the sales and refunds among those of some merged outcomes that meet the conditions, and unlist the rest.

    The earlier reports of a pruned quote are gone, so only a correction unlists it.
    """
    outcome = outcomes.c
    accepted = func.coalesce(outcome.accepted, 0).label("accepted")
    given_back = outcome.refunded_quantity >= (1 if pruned else func.coalesce(outcome.quantity, 1))
    refunded = case(((outcome.refunded == 1) | given_back, 1), else_=0).label("refunded")
    replaces = is_withdrawn(outcomes) if pruned else outcome.was_logged > 0
    remove_matched(script, select(outcome.quote_id.label("id")).where(replaces, *conditions).subquery())
    rows = select(
        outcome.quote_id, accepted, refunded, literal(int(pruned)).label("pruned"), today.label("reported_day")
    )
    upsert(script, unmatched_outcomes, rows.where(accepted + refunded > 0, *conditions))


def remove_matched(script: Script, quotes: FromClause) -> None:
    """Take the outcomes of some quotes off the list, as when those have reached the log."""
    script.execute(delete(unmatched_outcomes).where(_ROW.quote_id.in_(select(quotes.c.id))))


def unmatched_between(connection: Connection, since: datetime | None, until: datetime | None) -> Unmatched:
    """Those whose ids say that they were quoted in a period. None sets no limit."""
    conditions = [_ROW.quote_id >= first_id_at(since)] if since else []
    if until:
        conditions.append(_ROW.quote_id < first_id_at(until))
    return _count(connection, *conditions)


def unmatched_reported_since(connection: Connection, day: date) -> Unmatched:
    """Those that were last reported on that UTC day or later, however old their quotes."""
    return _count(connection, _ROW.reported_day >= day_number(day))


def _count(connection: Connection, *conditions: ColumnElement[bool]) -> Unmatched:
    sold, pruned = _ROW.accepted > _ROW.refunded, _ROW.pruned > 0
    query = select(
        func.count().filter(sold & ~pruned).label("sales_without_quote"),
        func.count().filter(sold & pruned).label("sales_after_pruning"),
        func.count().filter(~sold & pruned).label("refunds_after_pruning"),
    )
    return Unmatched(**connection.execute(query.where(*conditions)).mappings().one())
