"""Writing the quote log, and pruning it."""

import logging
from datetime import UTC, datetime, timedelta

from sqlalchemy import Column, ColumnElement, TextClause, delete, exc, select, text

from policy_store.database import Database
from policy_store.document import Document
from policy_store.quote_log.batches import Batch, halves
from policy_store.quote_log.ids import first_id_at
from policy_store.quote_log.schema import outcomes, quotes

log = logging.getLogger(__name__)

_PRUNE_ROWS = 10_000
_CLOCK_ERROR = timedelta(days=1)


def _inserts(rows: str, cell: str, id_type: str) -> tuple[TextClause, TextClause]:
    """The database unpacks a batch itself, so Python does no work for each row and gives up the GIL once.

    Unlike COPY, these statements can be repeated.
    """
    types = {"id": id_type, "version": "INTEGER", "rule": "INTEGER", "shadow_version": "INTEGER"}
    names = quotes.columns.keys()
    cells = [f"CAST({cell.format(index)} AS {types.get(name, 'TEXT')})" for index, name in enumerate(names)]
    # SQLite needs the WHERE to tell ON CONFLICT from a join. The ORDER BY keeps two writers from deadlock.
    return (
        text(
            f"INSERT INTO quotes ({', '.join(names)}) SELECT {', '.join(cells)} FROM {rows} WHERE true "
            "ON CONFLICT DO NOTHING"
        ),
        text(
            f"INSERT INTO outcomes (quote_id, accepted) SELECT CAST({cell.format(0)} AS {id_type}), "
            f"max(CAST(CAST({cell.format(1)} AS BOOLEAN) AS INTEGER)) = 1 FROM {rows} WHERE true GROUP BY 1 ORDER BY 1 "
            "ON CONFLICT (quote_id) DO UPDATE SET accepted = true WHERE excluded.accepted AND NOT outcomes.accepted"
        ),
    )


_INSERTS = {
    "postgresql": _inserts("jsonb_array_elements(CAST(:rows AS jsonb))", "value ->> {}", "UUID"),
    "sqlite": _inserts("json_each(:rows)", "json_extract(value, '$[{}]')", "TEXT"),
}


class Pruned(Document):
    quotes: int
    outcomes: int


def write_batch(database: Database, batch: Batch) -> int:
    """Store the rows, and count those that the database refuses.

    An acceptance outranks a refusal, so batches may be written in any order and any number of times.
    """
    try:
        with database.transaction(writing=True) as session:
            inserts = _INSERTS[session.get_bind().dialect.name]
            for insert, rows in zip(inserts, (batch.quotes, batch.outcomes), strict=True):
                if rows:
                    session.execute(insert, {"rows": f"[{rows.decode()}]"})
    except (exc.DataError, exc.IntegrityError) as error:
        if batch.rows > 1:
            return sum(write_batch(database, half) for half in halves(batch))
        # The error's own text would put a customer's booking in the service's log.
        log.error("The database refused a row of the quote log (%s), and it is dropped.", type(error.orig).__name__)
        return 1
    return 0


def prune(database: Database, before: datetime) -> Pruned:
    """Delete the quotes made before that time, with their outcomes."""
    first_kept = first_id_at(before)
    # An outcome for a made-up id from the future would otherwise never grow old.
    impossible = first_id_at(datetime.now(UTC) + _CLOCK_ERROR)
    answered = outcomes.c.quote_id
    return Pruned(
        quotes=_delete(database, quotes.c.id, quotes.c.id < first_kept),
        outcomes=_delete(database, answered, answered < first_kept)
        + _delete(database, answered, answered > impossible),
    )


def _delete(database: Database, key: Column[str], condition: ColumnElement[bool]) -> int:
    """In short transactions, so that the service's writers get their turns."""
    some = delete(key.table).where(key.in_(select(key).where(condition).order_by(key).limit(_PRUNE_ROWS)))
    total, deleted = 0, _PRUNE_ROWS
    while deleted == _PRUNE_ROWS:
        with database.transaction(writing=True) as session:
            deleted = session.connection().execute(some).rowcount
        total += deleted
    return total
