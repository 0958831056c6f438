"""How far the totals lag behind the rows that are staged for the rollup."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, Connection, select

from coat_store.quote_log.ids import first_id_at, quoted_at
from coat_store.quote_log.schema import format_1_outcomes, outcome_reports, staged_quotes

REFRESH_ROWS = 2000
"""The size of the step that a reader takes. More leaves fewer quotes uncounted, and makes a page slower."""
_BACKLOG_AGE = timedelta(minutes=1)
"""A busy log always has seconds of rows staged. Longer acts on staler totals, and shorter waits more often."""
STAGED_IDS = staged_quotes.c.id, outcome_reports.c.quote_id, format_1_outcomes.c.quote_id


def counted_until(connection: Connection) -> datetime:
    """The time before which every quote that has reached the database is in the totals."""
    now = datetime.now(UTC)
    oldest = nth_id(connection, staged_quotes.c.id, 1)
    return quoted_at(oldest) if oldest and oldest < first_id_at(now) else now


def has_backlog(connection: Connection) -> bool:
    """Whether more rows of past quotes are staged than a reader's step takes, as after an upgrade or an outage."""
    recent = first_id_at(datetime.now(UTC) - _BACKLOG_AGE)
    return any((nth_id(connection, ids, REFRESH_ROWS) or recent) < recent for ids in STAGED_IDS)


def nth_id(connection: Connection, column: ColumnElement[str], n: int) -> str | None:
    """The nth lowest id of a staging table, or None if it has fewer rows."""
    found = connection.scalar(select(column).order_by(column).offset(n - 1).limit(1))
    return found and found.replace("-", "")
