"""Looking up what has been reported of some quotes, whether or not it has been rolled up."""

from collections.abc import Collection
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, literal, select, type_coerce, union

from coat_store.document import Document
from coat_store.quote_log.merging import merged_outcomes
from coat_store.quote_log.schema import outcome_log, outcome_reports
from coat_store.sql.portable import FixedPoint, among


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
