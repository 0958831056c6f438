import json
from contextlib import closing

import pytest

from coat_store.errors import UnavailableError
from coat_store.sql import revisions
from coat_store.sql.database import Database
from tests.coat.command import run_coat
from tests.databases import old_postgres, revision, sql
from tests.servers import Service, eventually

LATEST = revisions.known()[-1]


def test_on_postgres_a_command_leaves_the_schema_to_coat_migrate(postgres, monkeypatch, capsys):
    url = old_postgres(postgres.new_database())
    monkeypatch.setenv("COAT_DATABASE_URL", url)
    refused = run_coat(capsys, "versions")
    assert refused.code == 1
    assert "`coat migrate`" in refused.err
    assert revision(url) == "0003"
    first, second = (json.loads(run_coat(capsys, "migrate", "--json").out) for _ in range(2))
    assert first["before"] == "0003"
    assert first["after"] == second["before"] == revision(url) == LATEST
    assert run_coat(capsys, "versions").code == 0


def test_a_service_migrates_when_the_database_is_back_and_again_after_a_restore(postgres):
    url = old_postgres(postgres.new_database())
    server, _, name = url.rpartition("/")
    sql(f"{server}/postgres", f"CREATE DATABASE {name}_backup TEMPLATE {name}")
    sql(f"{server}/postgres", f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    with Service({"COAT_DATABASE_URL": url, "COAT_POLL_SECONDS": "0.05"}) as service:
        sql(f"{server}/postgres", f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        eventually(lambda: revision(url) == LATEST)
        eventually(lambda: service.http.get("/readyz").is_success)
        sql(f"{server}/postgres", f"DROP DATABASE {name} (FORCE)")
        sql(f"{server}/postgres", f"ALTER DATABASE {name}_backup RENAME TO {name}")
        eventually(lambda: revision(url) == LATEST)


def test_a_running_worker_accepts_a_later_schema_and_does_not_fill_an_emptied_database(postgres):
    url = postgres.new_database()
    with closing(Database(url, migrates=True)) as database:
        database.check()
        sql(url, "UPDATE alembic_version SET version_num = '9999'")
        database.check()
        sql(url, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        with pytest.raises(UnavailableError):
            database.check()
    assert sql(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") == []
