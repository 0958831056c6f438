"""One step of the rollup: incremental view maintenance by differences.

It moves some staged rows into the log, finds every offer that they may change, and adds (offers after) - (offers
before) to each total. The database does all the work, so quotes do not wait for Python's interpreter lock.
"""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import cache

from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Connection,
    FromClause,
    Integer,
    SmallInteger,
    Subquery,
    Table,
    bindparam,
    case,
    cast,
    delete,
    exists,
    insert,
    literal,
    select,
    union,
    union_all,
)

from coat_store.experiments.results.accumulator import add_experiment_totals
from coat_store.monitoring.traffic import add_active_hours, add_quote_blocks
from coat_store.quote_log.amount_faults import relist_faults
from coat_store.quote_log.amounts import add_amount_totals
from coat_store.quote_log.booking_index import first_of_each_kind, index_quotes, unindex_quotes, with_kinds
from coat_store.quote_log.ids import DAY_MILLISECONDS, HOUR_MILLISECONDS, first_id_at
from coat_store.quote_log.merging import merged_outcomes
from coat_store.quote_log.offers import OFFER_FACTS, Query, offers_among
from coat_store.quote_log.partitions import create_partitions
from coat_store.quote_log.schema import format_1_outcomes, outcome_log, outcome_reports, quote_log, staged_quotes
from coat_store.quote_log.sql_ids import IdMilliseconds
from coat_store.quote_log.totals import LogChanges, add_daily_totals, add_shadow_totals
from coat_store.quote_log.unmatched import add_unmatched, remove_matched
from coat_store.sql.portable import look_up, on_postgres, set_locally
from coat_store.sql.script import Script
from coat_store.text.times import HOURS_IN_A_DAY

ACCUMULATORS: tuple[Callable[[Script, LogChanges], None], ...] = (
    add_daily_totals,
    add_amount_totals,
    add_shadow_totals,
    add_quote_blocks,
    add_active_hours,
    add_experiment_totals,
)
"""Each adds the statements that carry one step's changes to some totals."""

_POSTGRES_SETTINGS = {
    "jit": "off",  # Compiling costs more than a step runs for.
    "work_mem": "64MB",  # A step's sorts stay in memory.
    "enable_seqscan": "off",  # A staging table is mostly dead rows, which the planner does not expect.
}
_SCANNING_JOINS = "enable_hashjoin", "enable_mergejoin"
"""Off while the log is changed: the planner overrates a step's size, and would read whole partitions for a few rows."""
_LOGGED = (
    *("id", "product", "market", "version", "rule", "reason", "markup", "booking"),
    *("period", "arm", "unit", "shopper", "page", "cost", "cost_assumed"),
)
"""The columns of a quote that the totals of offers need."""
_CARRIED = (*_LOGGED, "hour")
_GREATEST = "sale_reports", "unchecked"

_FIRST_KEPT, _LAST, _HOUR_START, _NOW_ID = (
    bindparam(name, type_=quote_log.c.id.type) for name in ("first_kept", "last", "hour_start", "now_id")
)
_NOW = bindparam("now", type_=BigInteger)

_Span = Callable[[Table], list[ColumnElement[bool]]]


def run_step(connection: Connection, first_kept: str, last: str | None) -> None:
    """Take a step over the staged rows with ids up to `last`, or over all of them. The caller holds the log's lock."""
    now = datetime.now(UTC)
    _script(connection.dialect.name, ACCUMULATORS).run(
        connection,
        first_kept=first_kept,
        last=last or "f" * 32,
        now=int(now.timestamp() * 1000),
        now_id=first_id_at(now),
        hour_start=first_id_at(now.replace(minute=0, second=0, microsecond=0)),
    )


@cache
def _script(dialect: str, accumulators: Sequence[Callable[[Script, LogChanges], None]]) -> Script:
    script = Script(dialect)
    set_locally(script, **_POSTGRES_SETTINGS, **dict.fromkeys(_SCANNING_JOINS, "off"))
    quotes, reports = _take(script, "taken_quotes", staged_quotes.c.id), _take_reports(script)
    span = _span(script, quotes.c.id, reports.c.quote_id)
    _drop_replays(script, quotes, span)
    outcomes = _merge(script, reports, span)

    answered = _with_outcomes(script, "answered_quotes", outcomes.c.quote_id, span)
    lacking = [outcomes.c.quote_id.not_in(select(each.c.id)) for each in (answered, quotes)]
    add_unmatched(script, outcomes, *lacking, today=_NOW // DAY_MILLISECONDS, pruned=False)
    remove_matched(script, quotes)
    unindex_quotes(script, answered)
    related = _related_quotes(script, quotes, answered)

    _store(script, quotes, outcomes, span)
    changed = script.table(
        "changed_quotes", with_kinds(script, _together(_CARRIED, answered, quotes), *span(outcome_log))
    )
    index_quotes(script, changed)
    relist_faults(script, answered, changed, *span(outcome_log))

    offers = script.table("changed_offers", union_all(*_offers(-1, related, answered), *_offers(1, related, changed)))
    set_locally(script, **dict.fromkeys(_SCANNING_JOINS, "on"))
    for accumulate in accumulators:
        accumulate(script, LogChanges(quotes, offers))
    return script


def _take(script: Script, name: str, staged_ids: Column[str]) -> Table:
    """Move this step's rows from a staging table to a temporary one. Quotes are given their `hour`."""
    table, wanted = staged_ids.table, staged_ids <= _LAST
    # On Postgres it is one statement, so that a row which a writer commits meanwhile is neither copied nor deleted.
    rows = (
        delete(table).where(wanted).returning(table).cte()
        if on_postgres(script)
        else select(table).where(wanted).subquery()
    )
    taken = script.table(name, select(rows, _hour(rows)) if table is staged_quotes else select(rows))
    if not on_postgres(script):
        script.execute(delete(table).where(wanted))
    return taken


def _take_reports(script: Script) -> Table:
    reports = _take(script, "taken_reports", outcome_reports.c.quote_id)
    with script.only_if(exists().select_from(format_1_outcomes)):
        plain = _take(script, "taken_outcomes", format_1_outcomes.c.quote_id).c
        widened = select(plain.quote_id, cast(cast(plain.accepted, Integer), SmallInteger))
        script.execute(insert(reports).from_select(["quote_id", "accepted"], widened))
    return reports


def _span(script: Script, *ids: ColumnElement[str]) -> _Span:
    """Gives the condition that confines a table to the range of some ids, so that years of partitions stay unopened."""
    if not on_postgres(script):
        return lambda _: []
    [column] = union_all(*(select(each).where(each.is_not(None)) for each in ids)).subquery().c
    low, high = (script.value(select(column).order_by(order).limit(1)) for order in (column.asc(), column.desc()))
    return lambda table: [table.c[table.info["partition_key"]].between(low, high)]


def _drop_replays(script: Script, quotes: Table, span: _Span) -> None:
    """Keep the quotes that the log lacks. One older than the pruned part may have been counted, so it goes too."""
    joined, logged = look_up(script, quotes, quote_log, quote_log.c.id == quotes.c.id, *span(quote_log))
    replayed = select(logged.c.id).select_from(joined).where(logged.c.id.is_not(None))
    script.execute(delete(quotes).where(quotes.c.id.in_(replayed.correlate(None)) | (quotes.c.id < _FIRST_KEPT)))


def _merge(script: Script, reports: Table, span: _Span) -> Table:
    """For each quote with a report, the outcome that its reports and the log's make together.

    Those of pruned quotes can change no total, so they are listed as unmatched and left out.
    """
    ids = select(reports.c.quote_id).distinct().subquery()
    joined, found = look_up(script, ids, outcome_log, outcome_log.c.quote_id == ids.c.quote_id, *span(outcome_log))
    logged = select(found).select_from(joined).where(found.c.quote_id.is_not(None)).subquery()
    outcomes = script.table("merged_outcomes", merged_outcomes(reports, logged, _NOW))
    too_late = outcomes.c.quote_id < _FIRST_KEPT
    with script.only_if(exists().where(too_late)):
        add_unmatched(script, outcomes, too_late, today=_NOW // DAY_MILLISECONDS, pruned=True)
        script.execute(delete(outcomes).where(too_late))
    return outcomes


def _related_quotes(script: Script, *changed: Table) -> Table:
    """The unchanged quotes that decide the offers of the changed quotes' bookings."""
    bookings = union(*(select(rows.c.booking).where(rows.c.booking.is_not(None)) for rows in changed)).subquery()
    ids = script.table("related_ids", first_of_each_kind(bookings, _FIRST_KEPT))
    return _with_outcomes(script, "related_quotes", ids.c.id, _span(script, ids.c.id))


def _store(script: Script, quotes: Table, outcomes: Table, span: _Span) -> None:
    if on_postgres(script):
        days = select(quotes.c.hour // HOURS_IN_A_DAY).distinct()
        script.call(lambda connection: create_partitions(connection, connection.scalars(days)))
    replaced = outcome_log.c.quote_id.in_(select(outcomes.c.quote_id).where(outcomes.c.was_logged > 0))
    script.execute(delete(outcome_log).where(replaced, *span(outcome_log)))
    for table, rows in (quote_log, quotes), (outcome_log, outcomes):
        script.execute(insert(table).from_select(table.c.keys(), select(*rows.c[*table.c.keys()])))


def _with_outcomes(script: Script, name: str, ids: Column[str], span: _Span) -> Table:
    """The logged quotes with these ids, as `with_kinds` gives them at this point."""
    joined, found = look_up(script, ids.table, quote_log, quote_log.c.id == ids, *span(quote_log))
    quotes = select(*found.c[*_LOGGED], _hour(found)).select_from(joined).where(found.c.id.is_not(None))
    return script.table(name, with_kinds(script, quotes.subquery(), *span(outcome_log)))


def _hour(quotes: FromClause) -> ColumnElement[int]:
    """The hour of each quote. Most are of this hour, and so need no parsing of their ids, at which SQLite is slow."""
    current = quotes.c.id.between(_HOUR_START, _NOW_ID)
    return case((current, _NOW // HOUR_MILLISECONDS), else_=IdMilliseconds(quotes.c.id).hour()).label("hour")


def _offers(sign: int, *quotes: Table) -> list[Query]:
    """The offers of some tables' quotes, with that `sign`. A quote that has no booking is one, and needs no sort."""
    rows = _together(quotes[0].c.keys(), *quotes)
    booked = offers_among(select(rows).where(rows.c.booking.is_not(None)).subquery(), _CARRIED, _GREATEST)
    alone = select(*rows.c[*_CARRIED, *_GREATEST, *OFFER_FACTS], literal(0)).where(
        rows.c.booking.is_(None), rows.c.shown == 1
    )
    return [each.add_columns(cast(literal(sign), Integer).label("sign")) for each in (booked, alone)]


def _together(columns: Sequence[str], *tables: Table) -> Subquery:
    return union_all(*(select(*each.c[*columns]) for each in tables)).subquery()
