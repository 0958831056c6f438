from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from policy_store.database import Database
from policy_store.errors import ConflictError, InputError, UnavailableError
from policy_store.live import LivePolicies
from policy_store.schema import Row


def first_revision(url):
    with closing(Database(url)) as database:
        return LivePolicies(database).stamp().revision


def test_models_and_migrations_agree(store):
    with store.database.transaction() as session:
        assert compare_metadata(MigrationContext.configure(session.connection()), Row.metadata) == []


def test_replicas_may_open_a_new_database_together(backend):
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(first_revision, [backend["COAT_DATABASE_URL"]] * 6)) == [0] * 6


def test_a_later_releases_schema_is_refused(backend, store):
    with store.database.transaction(writing=True) as session:
        session.execute(text("UPDATE alembic_version SET version_num = 'later'"))
    with pytest.raises(ConflictError, match="Upgrade COAT"):
        first_revision(backend["COAT_DATABASE_URL"])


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
