import os
import sqlite3
from contextlib import closing

import pytest

from policy_store.store import Store
from service import recorder as recorder_module
from service.recorder import Recorder
from service.settings import ServiceSettings
from tests.quotes import make_entry, stored_outcomes, stored_quotes
from tests.servers import Postgres, eventually


@pytest.fixture
def settings(tmp_path):
    """Its database is away until the folder `sql` is made."""
    url = f"sqlite:///{tmp_path}/sql/coat.db"
    return ServiceSettings(database_url=url, state_dir=tmp_path / "state", spill_megabytes=1)


@pytest.fixture
def absent(settings):
    with closing(Store(settings)) as store:
        yield store


def record(recorder, count, **changes):
    entries = [make_entry(**changes) for _ in range(count)]
    for entry in entries:
        recorder.outcome(entry.quote_id, True)
        recorder.quote(entry)
    return {entry.quote_id for entry in entries}


def test_rows_are_written_while_recording_and_flushed_at_its_end(store, settings):
    recorder = Recorder(store, settings)
    with recorder.recording():
        ids = record(recorder, 50)
        eventually(lambda: stored_quotes(store).keys() == ids)
        ids |= record(recorder, 50)
    assert stored_quotes(store).keys() == stored_outcomes(store).keys() == ids
    assert recorder.stats() == (0, 0, 0)


def test_other_workers_replay_what_a_stopped_one_spilled(absent, settings, tmp_path):
    gone, one, other = (Recorder(absent, settings) for _ in range(3))
    with gone.recording():
        ids = record(gone, 100)
    assert gone.stats().spilled_bytes > 0
    (tmp_path / "sql").mkdir()
    with one.recording(), other.recording():
        eventually(lambda: stored_quotes(absent).keys() == stored_outcomes(absent).keys() == ids)
        eventually(lambda: one.stats() == other.stats() == (0, 0, 0))


def test_nothing_is_lost_while_postgres_crashes_and_restarts(tmp_path):
    with Postgres() as postgres:
        settings = ServiceSettings(database_url=postgres.new_database(), state_dir=tmp_path)
        with closing(Store(settings)) as store, (recorder := Recorder(store, settings)).recording():
            ids = record(recorder, 100)
            eventually(lambda: stored_quotes(store))
            postgres.kill()
            ids |= record(recorder, 100)
            eventually(lambda: recorder.stats().spilled_bytes)
            postgres.start()
            eventually(lambda: recorder.stats() == (0, 0, 0))
            assert stored_quotes(store).keys() == stored_outcomes(store).keys() == ids


def test_a_database_that_hangs_holds_up_neither_the_spill_nor_the_exit(absent, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder_module, "_FLUSH_SECONDS", 0.1)
    monkeypatch.setattr(recorder_module, "MAX_BACKLOG_BYTES", 1000)
    (tmp_path / "sql").mkdir()
    assert not stored_quotes(absent)
    recorder = Recorder(absent, settings)
    with closing(sqlite3.connect(tmp_path / "sql/coat.db", isolation_level=None)) as blocker:
        blocker.execute("BEGIN IMMEDIATE")
        with recorder.recording():
            ids = record(recorder, 1)
            eventually(lambda: recorder._writing)
            ids |= record(recorder, 100)
            eventually(lambda: recorder.stats().spilled_bytes)
            ids |= record(recorder, 1)
    with Recorder(absent, settings).recording():
        eventually(lambda: stored_quotes(absent).keys() == ids)
    eventually(lambda: recorder.stats().backlog == 0)


def test_rows_that_do_not_fit_on_disk_are_counted(absent, settings, caplog):
    recorder = Recorder(absent, settings)
    for _ in range(5000):
        recorder.quote(make_entry(context={"fare_class": os.urandom(400).hex()}))
    with recorder.recording():
        pass
    assert recorder.stats() == (0, 0, 5000)
    assert "COAT_SPILL_MEGABYTES" in caplog.text


def test_a_full_queue_drops_and_counts(absent, settings, monkeypatch):
    monkeypatch.setattr(recorder_module, "MAX_QUEUED", 3)
    recorder = Recorder(absent, settings)
    record(recorder, 5)
    assert recorder.stats() == (6, 0, 4)


def test_what_a_burst_spilled_reaches_the_database_before_a_stop(store, settings, monkeypatch):
    monkeypatch.setattr(recorder_module, "MAX_BACKLOG_BYTES", 1000)
    monkeypatch.setattr(recorder_module, "_WRITE_SECONDS", 60)
    recorder, ids = Recorder(store, settings), set()
    with recorder.recording():
        eventually(lambda: ids.update(record(recorder, 100)) or recorder.stats().spilled_bytes)
    assert stored_quotes(store).keys() == ids
    assert recorder.stats() == (0, 0, 0)
