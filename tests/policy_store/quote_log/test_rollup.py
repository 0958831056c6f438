import random
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import psycopg
import pytest
from sqlalchemy import Engine, event, func, select, text
from sqlalchemy.engine.interfaces import CacheStats

from coat_store.errors import UnavailableError
from coat_store.quote_log import partitions
from coat_store.quote_log.amount_faults import read_faults
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.quote_log.ids import day_number, quoted_at
from coat_store.quote_log.schema import booking_quotes
from coat_store.quote_log.staging import counted_until, write_batch
from coat_store.quote_log.totals import COUNTS, market_totals, rule_totals
from coat_store.sql.database import Database
from coat_store.sql.portable import on_postgres
from coat_store.workflows.rollup import pruning, step
from coat_store.workflows.rollup.backlog import roll_up
from coat_store.workflows.rollup.pruning import Pruned, prune
from tests.quotes import arriving, log_quotes, make_entry, stored_outcomes, stored_quotes
from tests.recount import count_quotes, count_totals, random_report
from tests.servers import PgBouncer, find_program


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr("coat_store.quote_log.log_lock._PAUSE_SECONDS", 0)


def traffic(rng, size=300):
    """Quotes of repeat shoppers over several days, and reports of every kind that often contradict each other."""
    quotes = [
        make_entry(
            days_old=rng.choice([0, 1, 2, 45]) + rng.random(),
            booking=rng.choice([None, rng.randrange(-30, 30) * 2**57, rng.randrange(-30, 30) * 2**57]),
            markup=rng.choice(["19.99", "0.07", "140.00"]),
            unit=rng.choice([None, -1, 2, 3]),
            version=rng.choice([1, 2]),
            rule=rng.choice([None, 1, 2]),
        )
        for _ in range(size)
    ]
    return quotes, [random_report(rng, rng.choice(quotes).quote_id, dated=rng.random() < 0.5) for _ in range(2 * size)]


def shuffled_batches(rng, quotes, reports, count):
    """Batches in which every row comes twice, in any order."""
    quotes, reports = (rng.sample(rows * 2, 2 * len(rows)) for rows in (quotes, arriving(reports)))
    return [pack(quotes[start::count], reports[start::count]) for start in range(count)]


def stored_totals(store, table, *keys):
    with store.database.transaction() as session:
        rows = session.execute(select(table)).mappings().all()
    return {tuple(map(row.get, keys)): +Counter({name: row[name] for name in (*COUNTS, "revenue")}) for row in rows}


def assert_totals(store, quotes, reports):
    def day(quote):
        return day_number(quoted_at(quote.quote_id).date())

    by_rule = count_totals(quotes, reports, lambda quote: (day(quote), quote.version, quote.rule or 0))
    assert stored_totals(store, rule_totals, "day", "version", "rule") == by_rule
    by_version = count_totals(quotes, reports, lambda quote: (day(quote), quote.version))
    assert stored_totals(store, market_totals, "day", "version") == by_version


@pytest.mark.parametrize(("seed", "step_rows"), [(1, 10_000), (2, 40)])
def test_totals_equal_a_recount_whatever_the_order_and_the_repeats(store, seed, step_rows):
    rng = random.Random(seed)
    quotes, reports = traffic(rng)
    for batch in shuffled_batches(rng, quotes, reports, 5):
        write_batch(store.database, batch)
        assert roll_up(store.database, rows=step_rows)
    assert_totals(store, quotes, reports)
    with store.database.transaction() as session:
        listed = [each.quote_id for each in read_faults(session.connection(), len(quotes)).amounts]
    assert listed[::-1] == [each.quote.quote_id for each in count_quotes(quotes, reports) if each.impossible]


def test_outcomes_of_release_0_2_0_leave_nothing_behind_in_the_totals_once_they_are_reported_again(store):
    rng = random.Random(8)
    quotes, _ = traffic(rng, 150)
    sales = [{"quote_id": quote.quote_id, "accepted": True, "markup": rng.choice(["85", "14000"])} for quote in quotes]
    write_batch(store.database, pack(quotes, [OutcomeEntry(**sale) for sale in sales if sale["markup"] == "85"]))
    write_batch(store.database, pack([], [OutcomeEntry(**sale) for sale in sales]))
    roll_up(store.database)
    assert sum(each["revenue"] for each in stored_totals(store, market_totals, "day", "version").values()) > 14000 * 20
    corrections = [{"quote_id": quote.quote_id, "quantity": 2} for quote in quotes]
    for batch in shuffled_batches(rng, [], corrections, 3):
        write_batch(store.database, batch)
        roll_up(store.database)
    assert_totals(store, quotes, sales + corrections)


def test_later_steps_add_nothing_to_the_cache_of_statements(store):
    missed = []

    def note(context, statement, **_):
        if context.cache_hit is CacheStats.CACHE_MISS:
            missed.append(statement)

    def run_step(booking):
        missed.clear()
        log_quotes(store, [make_entry(booking=booking)], accepted=True)
        roll_up(store.database)
        return list(missed)

    event.listen(Engine, "after_cursor_execute", note, named=True)
    try:
        first, _, third = map(run_step, range(3))
    finally:
        event.remove(Engine, "after_cursor_execute", note)
    assert first
    assert third == []


def test_replicas_may_write_and_roll_up_together(store):
    rng = random.Random(3)
    quotes, reports = traffic(rng)

    def replica(batch):
        write_batch(store.database, batch)
        roll_up(store.database, wait=False)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(replica, shuffled_batches(rng, quotes, reports, 16)))
    roll_up(store.database)
    assert_totals(store, quotes, reports)


def test_a_step_that_fails_loses_nothing_and_counts_nothing(store, monkeypatch):
    quotes, reports = traffic(random.Random(4), 30)
    write_batch(store.database, pack(quotes, arriving(reports)))
    with monkeypatch.context() as patch:
        patch.setattr(step, "ACCUMULATORS", (*step.ACCUMULATORS, lambda script, _: script.call(lambda _: 1 / 0)))
        with pytest.raises(ZeroDivisionError):
            roll_up(store.database)
    with store.database.transaction() as session:
        assert counted_until(session.connection()) == quoted_at(min(quote.quote_id for quote in quotes))
    roll_up(store.database)
    assert_totals(store, quotes, reports)


def test_totals_outlive_pruning_and_a_replay_after_it(store):
    quotes, reports = traffic(random.Random(5))
    batch = pack(quotes, arriving(reports))
    write_batch(store.database, batch)
    assert prune(store.database, datetime.now(UTC) - timedelta(days=1.5)).quotes > 100
    write_batch(store.database, batch)
    roll_up(store.database)
    assert_totals(store, quotes, reports)


def test_pruning_takes_old_quotes_their_outcomes_and_impossible_outcomes(store, monkeypatch):
    monkeypatch.setattr(pruning, "_DELETE_ROWS", 2)
    recent = make_entry(days_old=6.99, booking=1)
    old = [make_entry(days_old=days) for days in (7.001, 7.002, 7.003, 9)]
    log_quotes(store, [recent, *old, make_entry(days_old=80, booking=1)], accepted=True)
    write_batch(store.database, pack([], [("f" * 32, True), ("0" * 32, True)]))
    assert prune(store.database, datetime.now(UTC) - timedelta(days=7)) == Pruned(quotes=5, outcomes=7)
    assert stored_quotes(store).keys() == stored_outcomes(store).keys() == {recent.quote_id}
    with store.database.transaction() as session:
        assert session.scalar(select(func.count()).select_from(booking_quotes)) == 1
        if on_postgres(session.connection()):
            oldest = session.scalar(text("SELECT min(tablename) FROM pg_tables WHERE tablename LIKE 'quote\\_log\\_%'"))
            assert oldest >= f"quote_log_{datetime.now(UTC) - timedelta(days=7):%Y%m%d}"


def test_a_step_reads_only_the_quotes_that_decide_a_long_booking(store, monkeypatch):
    quotes = [make_entry(days_old=1 - n / 1000, booking=7) for n in range(500)]
    log_quotes(store, quotes[:-1])
    roll_up(store.database)
    read = []

    def count_related(script, _):
        script.call(lambda connection: read.append(connection.scalar(text("SELECT count(*) FROM related_quotes"))))

    monkeypatch.setattr(step, "ACCUMULATORS", (*step.ACCUMULATORS, count_related))
    reports = [{"quote_id": quotes[0].quote_id, "shown": False}, {"quote_id": quotes[200].quote_id, "accepted": True}]
    write_batch(store.database, pack(quotes[-1:], arriving(reports)))
    roll_up(store.database)
    assert read == [1]
    assert_totals(store, quotes, reports)


def test_revenue_past_64_bits_does_not_stall_the_rollup(store):
    quotes = [make_entry() for _ in range(2000)]
    reports = [OutcomeEntry(quote.quote_id, True, markup="999999999", quantity=500) for quote in quotes]
    write_batch(store.database, pack(quotes, reports))
    assert roll_up(store.database)
    assert stored_totals(store, market_totals)[()]["sales"] == 2000


@pytest.fixture
def plain_postgres(postgres):
    url = postgres.new_database()
    with closing(Database(url)) as database:
        yield SimpleNamespace(url=url, database=database)


def test_the_rollup_works_through_a_pooler_on_latin1(postgres):
    quotes, reports = traffic(random.Random(6), 60)
    with PgBouncer(postgres.new_database("LATIN1"), connections=2) as pooler, closing(Database(pooler.url)) as database:
        write_batch(
            database, pack([replace(quote, context={"fare_class": "Ł"}) for quote in quotes], arriving(reports))
        )
        roll_up(database, rows=40)
        prune(database, datetime.now(UTC) - timedelta(days=10))
        assert_totals(SimpleNamespace(database=database), quotes, reports)


def test_a_read_only_connection_leaves_the_rollup_to_others(plain_postgres):
    log_quotes(plain_postgres, [make_entry()])
    with closing(Database(f"{plain_postgres.url}?options=-cdefault_transaction_read_only%3Don")) as standby:
        assert not roll_up(standby)


def test_a_backup_delays_pruning_but_not_the_rollup(plain_postgres, monkeypatch):
    monkeypatch.setattr(partitions, "_DROP_WAIT_MILLISECONDS", 1)
    log_quotes(plain_postgres, [make_entry(days_old=9)])
    roll_up(plain_postgres.database)
    monkeypatch.setattr(partitions, "_DAYS_AHEAD", 3)  # As when midnight passes.
    week_ago = datetime.now(UTC) - timedelta(days=7)
    with psycopg.connect(plain_postgres.url) as backup:
        backup.execute("LOCK TABLE quote_log, outcome_log, booking_quotes IN ACCESS SHARE MODE")
        log_quotes(plain_postgres, [make_entry()], accepted=True)
        assert roll_up(plain_postgres.database)
        with pytest.raises(UnavailableError, match="while a backup"):
            prune(plain_postgres.database, week_ago)
    assert prune(plain_postgres.database, week_ago).quotes == 1


def test_a_backup_restores_over_a_log_that_has_grown_since(plain_postgres, tmp_path):
    quotes, reports = traffic(random.Random(7), 30)
    database, url, file = plain_postgres.database, plain_postgres.url, tmp_path / "backup"
    write_batch(database, pack(quotes[:20], arriving(reports)))
    roll_up(database)
    subprocess.run([find_program("pg_dump"), "--format", "custom", "--file", file, url], check=True)
    log_quotes(plain_postgres, [make_entry(days_old=200, booking=1)], accepted=True)
    roll_up(database)
    subprocess.run([find_program("pg_restore"), "--clean", "--single-transaction", "--dbname", url, file], check=True)
    write_batch(database, pack(quotes, arriving(reports)))
    roll_up(database)
    assert_totals(plain_postgres, quotes, reports)
