"""Merging the reports of a quote, with the same result in any order and after any repeats.

Each fact is a last-writer-wins register (Shapiro, Preguica, Baquero and Zawirski, 2011): of the reports that give it,
the one with the greatest stamp wins. A false flag has no stamp unless it is a correction, and nor has anything that
release 0.2.0 stored. Such a value loses to any that has one, and among themselves the greatest wins.
"""

from collections.abc import Collection, Iterator
from decimal import Decimal
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    FromClause,
    Text,
    case,
    cast,
    func,
    literal,
    null,
    or_,
    select,
    type_coerce,
    union,
    union_all,
)

from coat_store.document import Document
from coat_store.quote_log.offers import Query
from coat_store.quote_log.outcomes import STAMP_LENGTH
from coat_store.quote_log.schema import FACTS, FLAGS, outcome_log, outcome_reports
from coat_store.sql.portable import BYTEWISE_TEXT, FixedPoint, among

MOST_SALE_REPORTS = 10
"""The count stops here, so that one quote which is retried without end has a bounded influence."""


def merged_outcomes(reports: FromClause, logged: FromClause, now: ColumnElement[int]) -> Query:
    """A row of `outcome_log` for each quote that has a report, with `was_logged`, which is 1 if it replaces one.

    Args:
        reports: Rows of `outcome_reports`.
        logged: The rows of `outcome_log` for their quotes.
        now: The Unix time in milliseconds, for the outcomes that change.
    """
    report, stored = reports.c, logged.c
    row = (
        union_all(
            select(
                *report["quote_id", *FACTS, "sale_reports"],
                *(_stamp_of(reports, fact).label(f"{fact}_stamp") for fact in FACTS),
                cast(null(), outcome_log.c.revised_at.type).label("revised_at"),
                literal(0).label("was_logged"),
            ),
            select(
                *stored["quote_id", *FACTS, "sale_reports", *(f"{fact}_stamp" for fact in FACTS), "revised_at"],
                literal(1),
            ),
        )
        .subquery()
        .c
    )
    merged = dict(_winners(row))
    is_logged, reported = row.was_logged == 1, func.sum(row.sale_reports)
    before = {fact: func.max(case((is_logged, row[fact]))) for fact in FACTS}
    differs = or_(
        *((merged[fact] != was) | (merged[fact].is_not(None) & was.is_(None)) for fact, was in before.items())
    )
    merged |= {
        "sale_reports": case((reported > MOST_SALE_REPORTS, MOST_SALE_REPORTS), else_=reported),
        "revised_at": case((func.max(row.was_logged) == 0, None), (differs, now), else_=func.max(row.revised_at)),
        "was_logged": func.max(row.was_logged),
    }
    return select(row.quote_id, *(each.label(name) for name, each in merged.items())).group_by(row.quote_id)


def _stamp_of(reports: FromClause, fact: str) -> ColumnElement[str]:
    report = reports.c
    stamped: ColumnElement[bool] = report[fact].is_not(None)
    if fact in FLAGS:
        stamped &= (report[fact] == 1) | (report.correction == 1)
    return case((stamped, report.stamp))


def _winners(row: Any) -> Iterator[tuple[str, ColumnElement[Any]]]:
    """Each fact's winning value and stamp. Stamps have one length, so a value that follows its stamp sorts with it."""
    for fact in FACTS:
        stamped = func.max(cast(row[f"{fact}_stamp"] + cast(row[fact], Text), BYTEWISE_TEXT))
        latest = cast(func.substr(stamped, STAMP_LENGTH + 1), outcome_log.c[fact].type)
        yield fact, func.coalesce(latest, func.max(row[fact]))
        yield f"{fact}_stamp", func.substr(stamped, 1, STAMP_LENGTH, type_=Text)


class StoredOutcome(Document):
    """The facts of a sale that win so far, with the stamps of two."""

    accepted: int | None = None
    quantity: int | None = None
    markup: Decimal | None = None
    markup_stamp: str | None = None
    refunded_quantity: int | None = None
    refunded_quantity_stamp: str | None = None


def stored_outcomes(connection: Connection, quote_ids: Collection[str]) -> dict[str, StoredOutcome]:
    """The outcome of each that has one. It is one statement, so a report that the rollup moves meanwhile is seen."""
    if not quote_ids:
        return {}
    reports, logged = (
        select(table).where(among(table.c.quote_id, quote_ids)).subquery() for table in (outcome_reports, outcome_log)
    )
    merged = merged_outcomes(reports, logged, literal(0)).subquery().c
    facts: dict[str, Any] = {name: merged[name] for name in StoredOutcome.model_fields}
    facts["markup"] = type_coerce(merged.markup, FixedPoint)
    rows = connection.execute(select(merged.quote_id, *facts.values()))
    return {key.replace("-", ""): StoredOutcome(**dict(zip(facts, row, strict=True))) for key, *row in rows}


def several_items(connection: Connection, quote_ids: Collection[str]) -> dict[str, int]:
    """The quantity of each whose quantity is over 1. Only those that ever had such a report are merged."""
    candidates = union(
        *(
            select(table.c.quote_id).where(among(table.c.quote_id, quote_ids), table.c.quantity > 1)
            for table in (outcome_reports, outcome_log)
        )
    )
    stored = stored_outcomes(connection, [key.replace("-", "") for key in connection.scalars(candidates)])
    return {key: outcome.quantity for key, outcome in stored.items() if outcome.quantity and outcome.quantity > 1}
