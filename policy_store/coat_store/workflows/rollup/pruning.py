"""Deleting old quotes and their outcomes. Their totals stay."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import Column, ColumnElement, Table, delete, exists, func, select, tuple_, update

from coat_store.document import Document
from coat_store.errors import UnavailableError
from coat_store.experiments.schema import ExperimentRow, page_totals, shopper_arms, unit_totals
from coat_store.quote_log.amount_faults import amount_faults
from coat_store.quote_log.booking_index import unindex_quotes, with_kinds
from coat_store.quote_log.ids import day_of, first_id_at, quoted_at
from coat_store.quote_log.log_lock import locked_log
from coat_store.quote_log.offers import Query
from coat_store.quote_log.partitions import drop_partition, partitions_of
from coat_store.quote_log.schema import booking_quotes, log_state, outcome_log, quote_log, refund_accounts, refund_files
from coat_store.sql.database import LONG_STATEMENT_SECONDS, Database
from coat_store.sql.portable import on_postgres
from coat_store.workflows.rollup.backlog import roll_up

_DELETE_ROWS = 20_000
"""Rows deleted in one transaction: more prunes faster, but holds up the rollup, and SQLite's writers, for longer."""
_DROP_TRIES = 10
"""Tries at a partition that is being read, of a second each. More outlast a longer query, and report a backup later."""
_MAX_CLOCK_SKEW = timedelta(days=1)


class Pruned(Document):
    """The numbers of rows that pruning deleted."""

    quotes: int
    outcomes: int


def prune(database: Database, before: datetime) -> Pruned:
    """Delete the quotes made before that time, with their outcomes, after counting any that are still staged.

    Postgres drops whole days as partitions, so there a time of midnight UTC costs least.
    """
    roll_up(database, until=before)
    # The rollup discards whatever is older, so this must not lie in the future.
    first_kept = first_id_at(min(before, datetime.now(UTC)))
    with locked_log(database) as (connection, _):
        connection.execute(update(log_state).where(log_state.c.first_kept < first_kept).values(first_kept=first_kept))
        partitioned = on_postgres(connection)
    quotes = outcomes = 0
    if partitioned:
        quotes, outcomes, _ = (
            _drop_partitions(database, table, first_kept) for table in (quote_log, outcome_log, booking_quotes)
        )
    _delete_units(database, first_kept)
    shoppers = shopper_arms.alias()
    _delete_keys(database, select(*shoppers.primary_key).where(shoppers.c.last_day < day_of(first_kept)), shopper_arms)
    old, later = page_totals.alias().c, page_totals.alias().c
    in_use = exists().where(later.page == old.page, later.last_day >= day_of(first_kept))
    _delete_keys(database, select(old.page).where(old.last_day < day_of(first_kept), ~in_use), page_totals)
    _delete(database, amount_faults.c.quote_id, amount_faults.c.quote_id < first_kept)
    answered = outcome_log.c.quote_id
    # An outcome for a made-up id from the future would otherwise never grow old.
    impossible = first_id_at(datetime.now(UTC) + _MAX_CLOCK_SKEW)
    for ids in refund_accounts.c.quote_id, refund_files.c.last_quote_id:
        _delete(database, ids, (ids < first_kept) | (ids > impossible))
    return Pruned(
        quotes=quotes + _delete(database, quote_log.c.id, quote_log.c.id < first_kept),
        outcomes=outcomes
        + _delete(database, answered, answered < first_kept)
        + _delete(database, answered, answered > impossible),
    )


def _drop_partitions(database: Database, table: Table, first_kept: str) -> int:
    """Drop the partitions that end by `first_kept`, one a transaction, and return their number of rows."""
    total = refusals = 0
    while refusals < _DROP_TRIES:
        with locked_log(database, timeout=LONG_STATEMENT_SECONDS) as (connection, _):
            oldest = next(iter(partitions_of(connection, table)), None)
            if oldest is None or oldest.bounds[1] > first_kept:
                return total
            rows = drop_partition(connection, oldest)
        total += rows or 0
        refusals = refusals + 1 if rows is None else 0
    raise UnavailableError(
        f"Old quotes cannot be dropped while a backup or a long query is reading {table.name}. Prune when it has ended."
    )


def _delete(database: Database, key: Column[str], condition: ColumnElement[bool]) -> int:
    """Delete the matching rows and return their number. Short transactions let the other writers interleave."""
    total = 0
    while True:
        with locked_log(database) as locked:
            connection = locked.connection
            last = connection.scalar(select(key).where(condition).order_by(key).offset(_DELETE_ROWS - 1).limit(1))
            chunk = condition if last is None else condition & (key <= last)
            # Postgres drops the index's partitions as they grow old.
            if key.table is quote_log and not on_postgres(connection):
                unindex_quotes(connection, with_kinds(connection, select(quote_log).where(chunk).subquery()).subquery())
            total += connection.execute(delete(key.table).where(chunk)).rowcount
            if last is None:
                return total
            locked.pause_afterwards()


def _delete_units(database: Database, first_kept: str) -> None:
    """Delete the totals of the units that can have no more offers. Their results stay.

    A unit of a running experiment may return at any time, and would count as a second one if it had been forgotten.
    """
    old, later, first_day = unit_totals.alias().c, unit_totals.alias().c, day_of(first_kept)
    stopped = select(ExperimentRow.id).where(ExperimentRow.stopped_at < quoted_at(first_kept))
    active = exists().where(later.unit == old.unit, later.experiment == old.experiment, later.last_day >= first_day)
    forgotten = old.last_day < first_day, func.abs(old.experiment).in_(stopped), ~active
    _delete_keys(database, select(old.unit, old.experiment).where(*forgotten), unit_totals)


def _delete_keys(database: Database, keys: Query, table: Table) -> None:
    """Delete the rows of a table that have the keys which a query finds, in short transactions."""
    chunk = delete(table).where(tuple_(*table.c[*keys.selected_columns.keys()]).in_(keys.limit(_DELETE_ROWS)))
    while True:
        with locked_log(database) as locked:
            if locked.connection.execute(chunk).rowcount < _DELETE_ROWS:
                return
            locked.pause_afterwards()
