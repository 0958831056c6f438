import hashlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import text

from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.errors import InputError, UnavailableError
from coat_store.sql.database import Database, UnstorableTextError
from coat_store.sql.postgres import parse_postgres_url
from coat_store.store import Store, StoreSettings
from coat_store.workflows.rollup.backlog import roll_up
from tests.databases import sql
from tests.policies import flat_policy
from tests.quotes import log_quotes, make_entry
from tests.servers import PgBouncer, Postgres, eventually


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://",
        "postgres://u@h1:5432,h2:5433/db?target_session_attrs=read-write",
        "postgresql://h1,h2:5433/db",
        "postgresql://u:p%40ss@[::1]:5432,[::2]/my%20db",
        "postgresql://%2Fvar%2Frun%2Fpostgresql/db",
        "postgresql:///db?host=h1,h2&port=5433",
        "postgresql:///db?host=::1",
        "postgresql://h:/db?ssl=true",
        "postgresql://h:5432/db?user=ann@corp&password=a+b",
        "postgresql://h/other?dbname=db&options=-c%20search_path%3Dcoat",
        "postgresql://?service=coat",
    ],
)
def test_a_url_means_what_it_does_to_libpq(url):
    assert parse_postgres_url(url).parameters == conninfo_to_dict(url)


@pytest.mark.parametrize(
    ("url", "strictly"),
    [
        ("postgresql+psycopg2://u@corp:a/b%c@h/db", "postgresql://u%40corp:a%2Fb%25c@h/db"),
        ("postgresql://h/db?options=-c+search_path=coat", "postgresql://h/db?options=-c%20search_path%3Dcoat"),
        ("postgresql://u@/db?host=h1:5432&host=h2:5433", "postgresql://u@h1:5432,h2:5433/db"),
    ],
)
def test_sqlalchemys_spellings_are_taken(url, strictly):
    assert parse_postgres_url(url).parameters == conninfo_to_dict(strictly)


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("postgresql://u:p@h/my%20db?sslmode=require", "h:5432/my db"),
        ("postgres://[::1]:6432/db", "::1:6432/db"),
        ("postgresql:///db?host=/run/pg&port=5433", "/run/pg:5433/db"),
        ("postgresql://", "None:5432/None"),
        ("postgresql://b:5433,a/db", "a:5432,b:5433/db"),
        ("postgresql:///db?host=a,b&port=5432,5433", "a:5432,b:5433/db"),
    ],
)
def test_the_origin_is_that_of_earlier_releases_and_ignores_the_order_of_hosts(url, address):
    assert Database(url).origin == hashlib.sha256(address.encode()).hexdigest()[:16]


@pytest.mark.parametrize("url", ["h?dbname={}", "?service={}", "{}@h", "h/db?options=-c%20search_path%3D{}"])
def test_two_databases_have_two_origins_however_they_are_chosen(url):
    production, staging = (Database(f"postgresql://{url.format(name)}") for name in ("production", "staging"))
    assert production.origin != staging.origin


def test_the_origin_takes_from_the_environment_what_libpq_does(monkeypatch):
    monkeypatch.setenv("PGHOST", "h")
    monkeypatch.setenv("PGDATABASE", "db")
    assert Database("postgresql://").origin == Database("postgresql://h/db").origin


@pytest.mark.parametrize("url", ["u:x@hunter2@h/db", "u:hunter2/db", "u:hunter2@h/db?colour=red", "u:hunter2@[::1/db"])
def test_a_malformed_url_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="COAT_DATABASE_URL") as refusal:
        Database(f"postgresql://{url}")
    assert "hunter2" not in str(refusal.value)


def test_a_slow_statement_is_waited_for(postgres):
    with closing(Database(postgres.new_database())) as database, database.transaction() as session:
        assert session.scalar(text("SELECT 7 FROM pg_sleep(1.5)")) == 7


def test_a_server_that_hangs_during_a_change_is_detected_and_the_change_rolled_back():
    with Postgres() as postgres, closing(Database(postgres.new_database())) as database:

        def change():
            with database.transaction(writing=True) as session:
                session.execute(text("UPDATE state SET revision = 9"))
                with postgres.frozen():
                    session.execute(text("SELECT 1"))

        def undone():
            try:
                with database.transaction(writing=True) as session:
                    return session.scalar(text("SELECT revision FROM state FOR UPDATE")) == 0
            except UnavailableError:
                return False

        with pytest.raises(UnavailableError, match="stopped answering"):
            change()
        eventually(undone)


def test_a_server_that_has_answered_again_takes_new_connections_at_once():
    with Postgres() as postgres, closing(Database(postgres.new_database())) as database:
        with database.transaction(), postgres.frozen(), pytest.raises(UnavailableError, match="timeout"):
            ask(database, "SELECT 1")
        with database.transaction():  # Holds the one pooled connection.
            assert ask(database, "SELECT 7") == 7


def ask(database, query, **parameters):
    with database.transaction() as session:
        return session.scalar(text(query), parameters)


def test_locked_tables_fail_a_read_and_a_first_use(postgres, monkeypatch):
    monkeypatch.setattr("coat_store.sql.database._READ_LOCK_SECONDS", 0.05)
    url = postgres.new_database()
    with closing(Database(url)) as used, closing(Database(url)) as new, psycopg.connect(url) as restore:
        ask(used, "SELECT 1")
        restore.execute("LOCK state, alembic_version")
        for database in (used, new):
            with pytest.raises(UnavailableError, match="lock timeout"):
                ask(database, "SELECT revision FROM state")


def test_behind_pgbouncer_nothing_is_prepared_and_a_frozen_server_is_given_up(postgres, monkeypatch):
    monkeypatch.setattr("coat_store.sql.postgres._PROMPT_REPLY_SECONDS", 0.3)
    monkeypatch.setattr("coat_store.sql.postgres._WatchdogConnection.reply_seconds", 0.3)
    with PgBouncer(postgres.new_database()) as pooler, closing(Database(pooler.url)) as database:
        assert {ask(database, "SELECT count(*) FROM pg_prepared_statements") for _ in range(10)} == {0}
        with postgres.frozen(), pytest.raises(UnavailableError):
            ask(database, "SELECT 1")


def test_a_statement_past_its_timeout_is_cancelled(postgres):
    with (
        closing(Database(postgres.new_database())) as database,
        pytest.raises(UnavailableError, match="statement timeout"),
        database.transaction(timeout=0.1) as session,
    ):
        session.execute(text("SELECT pg_sleep(20)"))


@pytest.mark.parametrize("isolation", ["repeatable read", "serializable"])
def test_concurrent_changes_all_succeed_whatever_the_default_isolation(postgres, isolation):
    url = postgres.new_database()
    with psycopg.connect(url) as owner:
        owner.execute(f"ALTER DATABASE {owner.info.dbname} SET default_transaction_isolation = '{isolation}'")
    with closing(Store(StoreSettings(database_url=url))) as store, ThreadPoolExecutor(20) as pool:
        published = pool.map(Admin(store, "ana", scale_lazily).publish, map(flat_policy, range(20)))
        assert sorted(each.version for each in published) == list(range(1, 21))


def test_sql_ascii_holds_any_text_and_latin1_refuses_what_it_lacks(postgres):
    with closing(Database(postgres.new_database("SQL_ASCII"))) as database:
        assert ask(database, "SELECT :city", city="Łódź") == "Łódź"
    with closing(Database(postgres.new_database("LATIN1"))) as database:
        assert ask(database, "SELECT :city", city="Zürich") == "Zürich"
        with pytest.raises(UnstorableTextError, match="UTF8"):
            ask(database, "SELECT :city", city="Łódź")


def test_every_table_can_be_published(postgres):
    url = postgres.new_database()
    sql(url, "CREATE PUBLICATION everything FOR ALL TABLES")
    with closing(Database(url)) as database:
        log_quotes(SimpleNamespace(database=database), [make_entry(booking=1)], accepted=True)
        assert roll_up(database)
    tables = sql(url, "SELECT tablename FROM pg_publication_tables")
    assert len(tables) > 30
    sql(url, ";".join(f"DELETE FROM {table} WHERE false" for table in tables))  # Refused without a replica identity.


def test_the_servers_formats_change_no_value_behind_a_pooler(postgres):
    url = postgres.new_database()
    for setting in (
        "DateStyle = 'SQL, DMY'",
        "TimeZone = 'UTC+3'",
        "IntervalStyle = iso_8601",
        "extra_float_digits = -10",
        "standard_conforming_strings = off",
    ):
        sql(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET {setting}")
    with PgBouncer(url) as pooler, closing(Store(StoreSettings(database_url=pooler.url))) as store:
        before = datetime.now(UTC)
        Admin(store, "ana", scale_lazily).publish(flat_policy(10, market="a\\b'c"))
        log_quotes(store, [make_entry(booking=1)], accepted=True)
        assert roll_up(store.database)
        assert before <= store.live.stamp().changed_at <= datetime.now(UTC)
        assert ask(store.database, "SELECT market FROM markets") == "a\\b'c"
        assert ask(store.database, "SELECT CAST(1 AS float) / 3") == 1 / 3
        assert ask(store.database, "SELECT interval '1 day'") == timedelta(days=1)
        assert sql(pooler.url, "SHOW DateStyle") == ["SQL, DMY"]
