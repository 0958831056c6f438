"""The log's staging tables: writing batches to them, and how far the rollup is behind in emptying them."""

import logging
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, Connection, Double, SmallInteger, Table, TextClause, Uuid, exc, select, text
from sqlalchemy.types import TypeEngine

from coat_store.quote_log.batches import QUOTE_CELLS, LogBatch, OutcomeEntry, escape_text, halves
from coat_store.quote_log.ids import first_id_at, quoted_at
from coat_store.quote_log.schema import format_1_outcomes, outcome_reports, staged_quotes
from coat_store.sql.database import Database, UnstorableTextError
from coat_store.sql.portable import FixedPoint
from coat_store.text.money import MAX_DECIMALS

log = logging.getLogger(__name__)

_CELL_COLUMNS = {
    staged_quotes: tuple("id" if name == "quote_id" else name for name in QUOTE_CELLS),
    outcome_reports: OutcomeEntry._fields,
}
"""The column of each cell in a batch's row."""
_CELLS = {"postgresql": "value ->> {}", "sqlite": "json_extract(value, '$[{}]')"}
_ROWS = {
    # The ORDER BY keeps two writers from deadlock.
    "postgresql": "jsonb_array_elements(CAST(:rows AS jsonb)) ORDER BY 1",
    # `json_each` writes a row's text anew for each cell that reads it. The OFFSET keeps the subquery apart, so that it
    # does so once. The WHERE tells ON CONFLICT from a join.
    "sqlite": "(SELECT value FROM json_each(:rows) ORDER BY 1 LIMIT -1 OFFSET 0) WHERE true",
}
REFRESH_ROWS = 2000
"""The size of the step that a reader takes. More leaves fewer quotes uncounted, and makes a page slower."""
_BACKLOG_AGE = timedelta(minutes=1)
"""A busy log always has seconds of rows staged. Longer acts on staler totals, and shorter waits more often."""
STAGED_IDS = staged_quotes.c.id, outcome_reports.c.quote_id, format_1_outcomes.c.quote_id


@cache
def _insert_from_json(table: Table, dialect: str) -> TextClause:
    """The INSERT of a JSON array of a batch's rows. Cells missing at the end of a row are null.

    The database unpacks the batch itself, so Python does no work for each row and releases the GIL once.
    """
    names = _CELL_COLUMNS[table]
    cells = [_cast(_CELLS[dialect].format(place), table.c[name].type, dialect) for place, name in enumerate(names)]
    return text(
        f"INSERT INTO {table.name} ({', '.join(names)}) SELECT {', '.join(cells)} "
        f"FROM {_ROWS[dialect]} ON CONFLICT DO NOTHING"
    )


def _cast(cell: str, column_type: TypeEngine[Any], dialect: str) -> str:
    """The SQL that converts a JSON cell to a column's type."""
    match column_type:
        case FixedPoint():
            return f"round(CAST({cell} AS NUMERIC) * {10**MAX_DECIMALS})"
        case SmallInteger():
            return f"CAST(CAST({cell} AS BOOLEAN) AS INTEGER)"
        case Uuid() if dialect == "postgresql":
            return f"CAST({cell} AS UUID)"
        case Double():
            return f"CAST({cell} AS DOUBLE PRECISION)"
        case Uuid():
            return cell
    return f"CAST({cell} AS {column_type})"


def write_batch(database: Database, batch: LogBatch) -> int:
    """Store a batch, and return the number of rows that the database refused.

    A refused batch is bisected, so only the bad rows are lost. Batches may be written in any order and any number of
    times, because the rollup ignores what the log already has.
    """
    try:
        _insert_or_escape(database, batch)
    except (exc.DataError, exc.IntegrityError, UnstorableTextError) as error:
        if batch.rows > 1:
            return sum(write_batch(database, half) for half in halves(batch))
        # The error's own text would put a customer's booking in the service's log.
        cause = error if isinstance(error, UnstorableTextError) else type(error.orig).__name__
        log.error("The database refused a row of the quote log (%s), and it is dropped.", cause)
        return 1
    return 0


def _insert_or_escape(database: Database, batch: LogBatch) -> None:
    """Insert a batch, escaping as little as the database's encoding allows.

    Names are escaped only in a lone row, so that a name which the encoding has is never changed. One that it lacks
    cannot be a published market's: the catch-all answered for it.
    """
    with suppress(UnstorableTextError):
        return _insert(database, batch)
    try:
        _insert(database, escape_text(batch, names=False))
    except UnstorableTextError:
        if batch.rows > 1:
            raise
        _insert(database, escape_text(batch, names=True))


def _insert(database: Database, batch: LogBatch) -> None:
    with database.transaction(writing=True) as session:
        dialect = session.get_bind().dialect.name
        # In the order in which `pg_restore --clean` locks them, or the two would deadlock.
        for table, rows in (outcome_reports, batch.outcomes), (staged_quotes, batch.quotes):
            if rows:
                session.execute(_insert_from_json(table, dialect), {"rows": f"[{rows.decode()}]"})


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
