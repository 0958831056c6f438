import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

import coat_store.experiments.schema  # noqa: F401
from coat_store.errors import ConflictError, InputError, UnavailableError
from coat_store.live.state import LivePolicies
from coat_store.sql.database import Database
from coat_store.sql.schema import Base


def first_revision(url):
    with closing(Database(url)) as database:
        return LivePolicies(database).stamp().revision


def test_models_and_migrations_agree(store):
    with store.database.transaction() as session:
        without_partitions = {"include_name": lambda name, *_: not str(name).startswith("outcome_log_unmatched")}
        context = MigrationContext.configure(session.connection(), opts=without_partitions)
        assert compare_metadata(context, Base.metadata) == []


def test_replicas_may_open_a_new_database_together(backend):
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(first_revision, [backend["COAT_DATABASE_URL"]] * 6)) == [0] * 6


def test_a_later_releases_schema_is_refused(backend, store):
    with store.database.transaction(writing=True) as session:
        session.execute(text("UPDATE alembic_version SET version_num = 'later'"))
    with pytest.raises(ConflictError, match="Upgrade COAT"):
        first_revision(backend["COAT_DATABASE_URL"])


def test_a_command_on_a_current_sqlite_store_loads_no_library_that_it_does_not_use(tmp_path):
    first_revision(f"sqlite:///{tmp_path}/coat.db")
    command = [sys.executable, "-X", "importtime", "-m", "coat", "audit"]
    lines = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert loaded & {"alembic", "httpx", "redis", "sqlalchemy"} == {"sqlalchemy"}


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("my notes\n" * 100)
    with pytest.raises(UnavailableError, match="not a database"):
        first_revision(f"sqlite:///{notes}")
    assert notes.read_text() == "my notes\n" * 100


@pytest.mark.parametrize("url", ["hunter2", "mysql://ana:hunter2@127.0.0.1/coat", "sqlite://"])
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="COAT_DATABASE_URL") as refusal:
        Database(url)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("version", [(3, 34, 1), (3, 7, 17)])
def test_an_sqlite_too_old_is_refused_before_any_file_is_made(tmp_path, monkeypatch, version):
    monkeypatch.setattr("sqlite3.sqlite_version_info", version)
    with pytest.raises(InputError, match=r"needs SQLite 3\.35"):
        first_revision(f"sqlite:///{tmp_path}/coat.db")
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 35, 0))
    assert first_revision(f"sqlite:///{tmp_path}/coat.db") == 0


def test_a_current_schema_is_opened_without_waiting_for_a_writer(backend, store):
    with store.database.transaction(writing=True) as session:
        session.execute(text("UPDATE state SET revision = 7"))
        assert first_revision(backend["COAT_DATABASE_URL"]) == 0
