"""One step of the rollup: incremental view maintenance by differences.

It moves some staged rows into the log, finds every offer that they may change, and adds (offers after) - (offers
before) to each total. The database does all the work, so quotes do not wait for Python's interpreter lock.
"""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from sqlalchemy import (
    Column,
    ColumnElement,
    CompoundSelect,
    Connection,
    Integer,
    SmallInteger,
    Subquery,
    Table,
    cast,
    delete,
    func,
    insert,
    literal,
    null,
    select,
    union,
    union_all,
)

from coat_store.experiments.results.accumulator import add_experiment_totals
from coat_store.monitoring.traffic import add_active_hours, add_quote_blocks
from coat_store.quote_log.booking_index import first_of_each_kind, index_quotes, unindex_quotes
from coat_store.quote_log.ids import hour_of
from coat_store.quote_log.offers import Query, offers_among, single_offers
from coat_store.quote_log.rollup.partitions import create_partitions
from coat_store.quote_log.rollup.totals import LogChanges, add_daily_totals, add_shadow_totals
from coat_store.quote_log.rollup.unmatched import add_unmatched, remove_matched
from coat_store.quote_log.schema import (
    format_1_outcomes,
    outcome_log,
    outcome_reports,
    quote_log,
    staged_quotes,
)
from coat_store.quote_log.sql_ids import IdMilliseconds
from coat_store.sql.portable import look_up, on_postgres, set_locally, temporary_table

ACCUMULATORS: tuple[Callable[[Connection, LogChanges], None], ...] = (
    add_daily_totals,
    add_shadow_totals,
    add_quote_blocks,
    add_active_hours,
    add_experiment_totals,
)
"""Each adds one step's changes to some totals, in the step's transaction."""

_POSTGRES_SETTINGS = {
    "jit": "off",  # Compiling costs more than a step runs for.
    "work_mem": "64MB",  # A step's sorts stay in memory.
    "enable_seqscan": "off",  # A staging table is mostly dead rows, which the planner does not expect.
}
_SCANNING_JOINS = "enable_hashjoin", "enable_mergejoin"
"""Off while the log is changed: the planner overrates a step's size, and would read whole partitions for a few rows."""
_OFFER_COLUMNS = [name for name in quote_log.c.keys() if name not in {"context", "key_faults"}]  # noqa: SIM118


class Step:
    """A step over the staged rows with ids up to `last`, or over all of them. The caller holds the log's lock."""

    def __init__(self, connection: Connection, first_kept: str, last: str | None) -> None:
        self._connection = connection
        self._first_kept = first_kept
        self._last = last or "f" * 32
        self._temporary_tables = ExitStack()

    def run(self) -> None:
        with self._temporary_tables:
            self._run()

    def _run(self) -> None:
        connection = self._connection
        set_locally(connection, **_POSTGRES_SETTINGS, **dict.fromkeys(_SCANNING_JOINS, "off"))
        quotes = self._take_new_quotes()
        outcomes = self._take_merged_outcomes()
        answered = self._materialise("answered_quotes", self._logged(outcomes.c.quote_id))
        lacking = (outcomes.c.quote_id.not_in(select(each.c.id)) for each in (answered, quotes))
        add_unmatched(connection, outcomes, *lacking, pruned=False)
        remove_matched(connection, quotes)
        unindex_quotes(connection, answered, *self._span(outcome_log, answered.c.id))
        related = self._related_quotes(quotes, answered)
        span = self._span(outcome_log, related.c.id, answered.c.id, quotes.c.id)
        before = offers_among(connection, _together(related, answered), *span)
        offers = self._materialise("changed_offers", before.add_columns(cast(literal(-1), Integer).label("sign")))
        self._store(quotes, outcomes)
        index_quotes(connection, _together(answered, quotes), *span)
        booked = offers_among(connection, _together(related, answered, quotes, booked=True), *span)
        for after in booked, single_offers(connection, _together(answered, quotes, booked=False), *span):
            connection.execute(insert(offers).from_select(list(offers.c), after.add_columns(literal(1))))
        set_locally(connection, **dict.fromkeys(_SCANNING_JOINS, "on"))
        newest = connection.scalar(select(quotes.c.id).order_by(quotes.c.id.desc()).limit(1))
        changes = LogChanges(quotes, offers, hour_of(newest or self._first_kept))
        for accumulate in ACCUMULATORS:
            accumulate(connection, changes)

    def _take_new_quotes(self) -> Table:
        """The staged quotes that the log lacks. One older than the pruned part may have been counted, so it is not."""
        taken = self._take("taken_quotes", staged_quotes.c.id)
        match = quote_log.c.id == taken.c.id
        joined, logged = look_up(self._connection, taken, quote_log, match, *self._span(quote_log, taken.c.id))
        replayed = select(logged.c.id).select_from(joined).where(logged.c.id.is_not(None))
        self._connection.execute(
            delete(taken).where(taken.c.id.in_(replayed.correlate(None)) | (taken.c.id < self._first_kept))
        )
        return taken

    def _take_merged_outcomes(self) -> Table:
        """For each quote with a staged report, the greatest value of each field over its reports and the log's.

        Those of pruned quotes can change no total, so they are listed as unmatched and left out.
        """
        reports = self._take("taken_reports", outcome_reports.c.quote_id)
        plain = self._take("taken_outcomes", format_1_outcomes.c.quote_id).c
        unreported = (null() for _ in reports.c[2:])
        widened = select(plain.quote_id, cast(cast(plain.accepted, Integer), SmallInteger), *unreported)
        self._connection.execute(insert(reports).from_select(list(reports.c), widened))
        match = outcome_log.c.quote_id == reports.c.quote_id
        span = self._span(outcome_log, reports.c.quote_id)
        joined, logged = look_up(self._connection, reports, outcome_log, match, *span)
        quote_id, *fields = (
            union_all(select(reports, literal(0).label("was_logged")), select(logged, literal(1)).select_from(joined))
            .subquery()
            .c
        )
        merged = select(quote_id, *(func.max(field).label(field.name) for field in fields)).group_by(quote_id)
        outcomes = self._materialise("merged_outcomes", merged.where(quote_id.is_not(None)))
        too_late = outcomes.c.quote_id < self._first_kept
        add_unmatched(self._connection, outcomes, too_late, pruned=True)
        self._connection.execute(delete(outcomes).where(too_late))
        return outcomes

    def _related_quotes(self, *changed: Table) -> Table:
        """The unchanged quotes that decide the offers of the changed quotes' bookings."""
        bookings = union(*(select(rows.c.booking).where(rows.c.booking.is_not(None)) for rows in changed)).subquery()
        ids = self._materialise("related_ids", first_of_each_kind(bookings, self._first_kept))
        return self._materialise("related_quotes", self._logged(ids.c.id))

    def _store(self, quotes: Table, outcomes: Table) -> None:
        connection = self._connection
        if on_postgres(connection):
            create_partitions(connection, connection.scalars(select(IdMilliseconds(quotes.c.id).day()).distinct()))
        connection.execute(insert(quote_log).from_select(quotes.c.keys(), select(quotes)))
        replaced = outcome_log.c.quote_id.in_(select(outcomes.c.quote_id).where(outcomes.c.was_logged > 0))
        connection.execute(delete(outcome_log).where(replaced, *self._span(outcome_log, outcomes.c.quote_id)))
        columns = outcome_log.c.keys()
        connection.execute(insert(outcome_log).from_select(columns, select(*outcomes.c[*columns])))

    def _logged(self, ids: Column[str]) -> Query:
        """The logged quotes with these ids, without their contexts."""
        span = self._span(quote_log, ids)
        joined, logged = look_up(self._connection, ids.table, quote_log, quote_log.c.id == ids, *span)
        return select(*logged.c[*_OFFER_COLUMNS]).select_from(joined).where(logged.c.id.is_not(None))

    def _span(self, table: Table, *ids: ColumnElement[str]) -> list[ColumnElement[bool]]:
        """A condition that confines a table to the range of some ids, so that years of partitions stay unopened."""
        if not on_postgres(self._connection):
            return []
        firsts = (
            select(column).where(column.is_not(None)).order_by(order).limit(1).scalar_subquery()
            for column in ids
            for order in (column.asc(), column.desc())
        )
        ends = list(filter(None, self._connection.execute(select(*firsts)).one())) or [self._last]
        return [table.c[table.info["partition_key"]].between(min(ends), max(ends))]

    def _take(self, name: str, staged_ids: Column[str]) -> Table:
        """Move this step's rows from a staging table to a temporary one."""
        table, wanted = staged_ids.table, staged_ids <= self._last
        if on_postgres(self._connection):
            # One statement, so that a row which a writer commits meanwhile is neither copied nor deleted.
            return self._materialise(name, select(delete(table).where(wanted).returning(table).cte()))
        taken = self._materialise(name, select(table).where(wanted))
        self._connection.execute(delete(table).where(wanted))
        return taken

    def _materialise(self, name: str, rows: Query | CompoundSelect[*tuple[Any, ...]]) -> Table:
        """A temporary table of a query's rows, which lasts until the step ends."""
        return self._temporary_tables.enter_context(temporary_table(self._connection, name, rows))


def _together(*quotes: Table, booked: bool | None = None) -> Subquery:
    """The quotes of some tables, without their contexts: all, or those that have a booking, or those that have none."""
    parts = (select(*each.c[*_OFFER_COLUMNS]) for each in quotes)
    if booked is not None:
        parts = (part.where(part.selected_columns.booking.is_not(None) == booked) for part in parts)
    return union_all(*parts).subquery()
