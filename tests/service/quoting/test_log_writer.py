import os
import sqlite3
from contextlib import closing

import pytest

from coat_service.quoting import log_writer
from coat_service.quoting.log_writer import LogWriter
from coat_service.quoting.spill import Spill
from coat_service.settings import ServiceSettings
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.store import Store
from tests.quotes import make_entry, stored_outcomes, stored_quotes
from tests.servers import Postgres, eventually
from tests.state_folder import spilled


@pytest.fixture
def settings(tmp_path):
    """Its database is away until the folder `sql` is made."""
    url = f"sqlite:///{tmp_path}/sql/coat.db"
    return ServiceSettings(database_url=url, state_dir=tmp_path / "state", spill_megabytes=1)


@pytest.fixture
def absent(settings):
    with closing(Store(settings)) as store:
        yield store


def record(writer, count, **changes):
    entries = [make_entry(**changes) for _ in range(count)]
    for entry in entries:
        writer.quote(entry)
    writer.outcomes([OutcomeEntry(entry.quote_id, True) for entry in entries])
    return {entry.quote_id for entry in entries}


def test_rows_are_written_while_running_and_flushed_on_exit(store, settings):
    writer = LogWriter(store, settings)
    with writer.running():
        ids = record(writer, 50)
        eventually(lambda: stored_quotes(store).keys() == ids)
        ids |= record(writer, 50)
    assert stored_quotes(store).keys() == stored_outcomes(store).keys() == ids
    assert writer.stats() == (0, 0, 0)


def test_other_workers_replay_what_a_stopped_one_spilled(absent, settings, tmp_path):
    gone, one, other = (LogWriter(absent, settings) for _ in range(3))
    with gone.running():
        ids = record(gone, 100)
    assert gone.stats().spilled_bytes > 0
    (tmp_path / "sql").mkdir()
    with one.running(), other.running():
        eventually(lambda: stored_quotes(absent).keys() == stored_outcomes(absent).keys() == ids)
        eventually(lambda: one.stats() == other.stats() == (0, 0, 0))


def test_nothing_is_lost_while_postgres_crashes_and_restarts(tmp_path):
    with Postgres() as postgres:
        settings = ServiceSettings(database_url=postgres.new_database(), state_dir=tmp_path)
        with closing(Store(settings)) as store, (writer := LogWriter(store, settings)).running():
            ids = record(writer, 100)
            eventually(lambda: stored_quotes(store))
            postgres.kill()
            ids |= record(writer, 100)
            eventually(lambda: writer.stats().spilled_bytes)
            postgres.start()
            eventually(lambda: writer.stats() == (0, 0, 0))
            assert stored_quotes(store).keys() == stored_outcomes(store).keys() == ids


def test_a_database_that_hangs_holds_up_neither_the_spill_nor_the_exit(absent, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(log_writer, "_FLUSH_SECONDS", 0.1)
    monkeypatch.setattr(log_writer, "MAX_BACKLOG_BYTES", 1000)
    (tmp_path / "sql").mkdir()
    assert not stored_quotes(absent)
    writer = LogWriter(absent, settings)
    with closing(sqlite3.connect(tmp_path / "sql/coat.db", isolation_level=None)) as blocker:
        blocker.execute("BEGIN IMMEDIATE")
        with writer.running():
            ids = record(writer, 1)
            eventually(lambda: writer._flushing_since)
            ids |= record(writer, 100)
            eventually(lambda: writer.stats().spilled_bytes)
            ids |= record(writer, 1)
    with LogWriter(absent, settings).running():
        eventually(lambda: stored_quotes(absent).keys() == ids)
    eventually(lambda: writer.stats().backlog == 0)


def test_with_no_disk_an_outcome_is_refused_while_the_database_still_hangs(absent, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(log_writer, "_OVERDUE_SECONDS", 0.2)
    settings.state_dir.write_text("not a folder")
    (tmp_path / "sql").mkdir()
    assert not stored_quotes(absent)
    writer, sale = LogWriter(absent, settings), OutcomeEntry(make_entry().quote_id, True)
    with writer.running(), closing(sqlite3.connect(tmp_path / "sql/coat.db", isolation_level=None)) as blocker:
        blocker.execute("BEGIN IMMEDIATE")
        assert "Send them again" in str(writer.outcomes([sale]).exception())
        assert not any(task.failures for task in writer.tasks)
    assert stored_outcomes(absent).keys() == {sale.quote_id}


def test_rows_that_do_not_fit_on_disk_are_counted(absent, settings, caplog):
    writer = LogWriter(absent, settings)
    for _ in range(5000):
        writer.quote(make_entry(context={"fare_class": os.urandom(400).hex()}))
    with writer.running():
        pass
    assert writer.stats() == (0, 0, 5000)
    assert "COAT_SPILL_MEGABYTES" in caplog.text


def test_a_full_queue_drops_and_counts(absent, settings, monkeypatch):
    monkeypatch.setattr(log_writer, "MAX_QUEUED", 3)
    writer = LogWriter(absent, settings)
    record(writer, 5)
    assert writer.stats() == (8, 0, 2)


def test_what_a_burst_spilled_reaches_the_database_before_a_stop(store, settings, monkeypatch):
    monkeypatch.setattr(log_writer, "MAX_BACKLOG_BYTES", 1000)
    monkeypatch.setattr(log_writer, "_WRITE_SECONDS", 60)
    writer, ids = LogWriter(store, settings), set()
    with writer.running():
        eventually(lambda: ids.update(record(writer, 100)) or spilled(settings.state_dir))
    assert stored_quotes(store).keys() == ids
    assert writer.stats() == (0, 0, 0)


@pytest.mark.parametrize(("step", "dropped"), [("write_batch", 0), ("pack", 2)])
def test_after_a_bug_the_log_goes_on_and_any_loss_is_counted(absent, settings, tmp_path, monkeypatch, step, dropped):
    monkeypatch.setattr("coat_service.periodic._RETRY_SECONDS", 0.01)
    (tmp_path / "sql").mkdir()
    writer = LogWriter(absent, settings)
    first = record(writer, 1)
    monkeypatch.setattr(log_writer, step, None)
    with writer.running():
        eventually(lambda: any(task.failures for task in writer.tasks))
        monkeypatch.undo()
        second = record(writer, 1)
    assert stored_quotes(absent).keys() == (second if dropped else first | second)
    assert writer.stats() == (0, 0, dropped)


def test_the_spill_of_an_earlier_release_is_replayed_as_it_grows_and_never_added_to(absent, settings, tmp_path):
    earlier, writer = Spill(settings.state_dir, 2**20, "quote-spill-1.db"), LogWriter(absent, settings)
    with writer.running():
        ids = record(writer, 3, booking=7)
        eventually(lambda: writer.stats().spilled_bytes)
        assert earlier.oldest() is None
        (tmp_path / "sql").mkdir()
        for entry in make_entry(), make_entry():
            batch = pack([entry], [(entry.quote_id, True)])
            earlier.add(batch._replace(quotes=batch.quotes.removesuffix(b",null,null]") + b"]"))
            ids.add(entry.quote_id)
            eventually(lambda: stored_quotes(absent).keys() == stored_outcomes(absent).keys() == ids)
    assert [row.booking for row in stored_quotes(absent).values()].count(7) == 3


def test_a_damaged_spill_of_an_earlier_release_holds_up_nothing(store, settings):
    waiting = make_entry()
    Spill(settings.state_dir, 2**20).add(pack([waiting], []))
    (settings.state_dir / "quote-spill-1.db").write_bytes(b"not a database" * 100)
    with (writer := LogWriter(store, settings)).running():
        ids = record(writer, 3) | {waiting.quote_id}
        eventually(lambda: stored_quotes(store).keys() == ids)
    assert writer.stats().dropped == 0
