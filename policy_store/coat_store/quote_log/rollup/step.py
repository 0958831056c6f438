"""One step of the rollup: incremental view maintenance by differences.

It moves some staged rows into the log, finds every offer that they may change, and adds (offers after) - (offers
before) to each total. The database does all the work, so quotes do not wait for Python's interpreter lock.
"""

import time
from collections.abc import Callable, Sequence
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
    insert,
    literal,
    select,
    union,
    union_all,
)

from coat_store.experiments.results.accumulator import add_experiment_totals
from coat_store.monitoring.traffic import add_active_hours, add_quote_blocks
from coat_store.quote_log.amounts import add_amount_totals
from coat_store.quote_log.booking_index import first_of_each_kind, index_quotes, unindex_quotes, with_kinds
from coat_store.quote_log.ids import hour_of
from coat_store.quote_log.offers import OFFER_FACTS, Query, offers_among
from coat_store.quote_log.rollup.merging import merged_outcomes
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
    add_amount_totals,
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
_CARRIED = (
    *("id", "product", "market", "version", "rule", "reason", "markup", "booking"),
    *("period", "arm", "unit", "shopper", "cost", "cost_assumed"),
)
"""The columns of a quote that the totals of offers need."""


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
        answered = self._with_outcomes("answered_quotes", outcomes.c.quote_id)
        lacking = [outcomes.c.quote_id.not_in(select(each.c.id)) for each in (answered, quotes)]
        add_unmatched(connection, outcomes, *lacking, pruned=False)
        remove_matched(connection, quotes)
        unindex_quotes(connection, answered)
        related = self._related_quotes(quotes, answered)
        self._store(quotes, outcomes)
        span = self._span(outcome_log, answered.c.id, quotes.c.id)
        changed = self._materialise(
            "changed_quotes", with_kinds(connection, _together(_CARRIED, answered, quotes), *span)
        )
        index_quotes(connection, changed)
        offers = self._materialise(
            "changed_offers", union_all(*_offers(-1, related, answered), *_offers(1, related, changed))
        )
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
        """For each quote with a staged report, the outcome that its reports and the log's make together.

        Those of pruned quotes can change no total, so they are listed as unmatched and left out.
        """
        connection = self._connection
        reports = self._take("taken_reports", outcome_reports.c.quote_id)
        plain = self._take("taken_outcomes", format_1_outcomes.c.quote_id).c
        widened = select(plain.quote_id, cast(cast(plain.accepted, Integer), SmallInteger))
        connection.execute(insert(reports).from_select(["quote_id", "accepted"], widened))
        ids = select(reports.c.quote_id).distinct().subquery()
        match = outcome_log.c.quote_id == ids.c.quote_id
        joined, found = look_up(connection, ids, outcome_log, match, *self._span(outcome_log, reports.c.quote_id))
        logged = select(found).select_from(joined).where(found.c.quote_id.is_not(None)).subquery()
        outcomes = self._materialise("merged_outcomes", merged_outcomes(reports, logged, time.time_ns() // 10**6))
        too_late = outcomes.c.quote_id < self._first_kept
        add_unmatched(connection, outcomes, too_late, pruned=True)
        connection.execute(delete(outcomes).where(too_late))
        return outcomes

    def _related_quotes(self, *changed: Table) -> Table:
        """The unchanged quotes that decide the offers of the changed quotes' bookings."""
        bookings = union(*(select(rows.c.booking).where(rows.c.booking.is_not(None)) for rows in changed)).subquery()
        ids = self._materialise("related_ids", first_of_each_kind(bookings, self._first_kept))
        return self._with_outcomes("related_quotes", ids.c.id)

    def _store(self, quotes: Table, outcomes: Table) -> None:
        connection = self._connection
        if on_postgres(connection):
            create_partitions(connection, connection.scalars(select(IdMilliseconds(quotes.c.id).day()).distinct()))
        connection.execute(insert(quote_log).from_select(quotes.c.keys(), select(quotes)))
        replaced = outcome_log.c.quote_id.in_(select(outcomes.c.quote_id).where(outcomes.c.was_logged > 0))
        connection.execute(delete(outcome_log).where(replaced, *self._span(outcome_log, outcomes.c.quote_id)))
        columns = outcome_log.c.keys()
        connection.execute(insert(outcome_log).from_select(columns, select(*outcomes.c[*columns])))

    def _with_outcomes(self, name: str, ids: Column[str]) -> Table:
        """The logged quotes with these ids, as `with_kinds` now gives them."""
        joined, found = look_up(
            self._connection, ids.table, quote_log, quote_log.c.id == ids, *self._span(quote_log, ids)
        )
        quotes = select(*found.c[*_CARRIED]).select_from(joined).where(found.c.id.is_not(None)).subquery()
        return self._materialise(name, with_kinds(self._connection, quotes, *self._span(outcome_log, ids)))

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


def _offers(sign: int, *quotes: Table) -> list[Query]:
    """The offers of some tables' quotes, with that `sign`. A quote that has no booking is one, and needs no sort."""
    rows = _together(quotes[0].c.keys(), *quotes)
    booked = offers_among(select(rows).where(rows.c.booking.is_not(None)).subquery(), _CARRIED)
    alone = select(*rows.c[*_CARRIED, *OFFER_FACTS], literal(0)).where(rows.c.booking.is_(None), rows.c.shown == 1)
    return [each.add_columns(cast(literal(sign), Integer).label("sign")) for each in (booked, alone)]


def _together(columns: Sequence[str], *tables: Table) -> Subquery:
    return union_all(*(select(*each.c[*columns]) for each in tables)).subquery()
