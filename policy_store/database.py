"""Transactions on SQLite or Postgres, with the schema brought up to date on first use."""

import hashlib
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, make_url, select
from sqlalchemy.orm import Session

from policy_store.errors import ConflictError, InputError, UnavailableError
from policy_store.postgres import postgres_engine

_LOCK_SECONDS = 15
_IDLE_SECONDS = 60
_MIGRATION_LOCK = int.from_bytes(b"coat")
_URL_FORMS = "Use sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME."

# Alembic keeps the migration in progress in module globals.
_alembic_lock = threading.Lock()


class DatabaseUnavailableError(UnavailableError):
    """Lets one who is copying from the database tell which end failed."""


class Database:
    """Connects only when asked to, so a process can start while the database is away."""

    def __init__(self, url: str) -> None:
        self._engine = _create_engine(url)
        self._migrated = False
        self.origin = _origin(self._engine.url)
        """Names the database by its address, which is known even while it is away."""

    @contextmanager
    def transaction(self, *, writing: bool = False) -> Iterator[Session]:
        """Commits when the block ends, or rolls back if it raises."""
        try:
            if not self._migrated:
                self._migrate()
            with Session(self._engine.execution_options(writing=writing)) as session, session.begin():
                if writing and self._engine.dialect.name == "postgresql":
                    # Changes take turns, so a process that froze during its own must not stop all others for ever.
                    session.execute(
                        select(
                            func.set_config("lock_timeout", f"{_LOCK_SECONDS}s", True),
                            func.set_config("idle_in_transaction_session_timeout", f"{_IDLE_SECONDS}s", True),
                        )
                    )
                yield session
        except (exc.IntegrityError, exc.DataError):
            raise  # A bug of ours, not an outage.
        except (exc.DatabaseError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError) as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise DatabaseUnavailableError(
                f"The database cannot be used: {cause}. Check that it is up, and that COAT_DATABASE_URL names it."
            ) from error

    def close(self) -> None:
        self._engine.dispose()

    def _migrate(self) -> None:
        with self._engine.execution_options(writing=True).begin() as connection, _alembic_lock:
            if connection.dialect.name == "postgresql":
                connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", "migrations:.")
            try:
                command.upgrade(config, "head")
            except CommandError as error:
                raise ConflictError(
                    f"The database has a schema that this release does not know ({error}). "
                    "Upgrade COAT, or set COAT_DATABASE_URL to another database."
                ) from error
        self._migrated = True


def _create_engine(text: str) -> Engine:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise InputError(f"COAT_DATABASE_URL is not a database URL. {_URL_FORMS}") from None
    if url.get_backend_name() in {"postgres", "postgresql"}:
        return postgres_engine(url, pool_seconds=_LOCK_SECONDS)
    if url.drivername == "sqlite" and url.database not in {None, "", ":memory:"}:
        return _sqlite_engine(url)
    raise InputError(f"COAT_DATABASE_URL names neither an SQLite file nor a Postgres database. {_URL_FORMS}")


def _origin(url: URL) -> str:
    if url.drivername == "sqlite":
        address = str(Path(url.database or "").resolve())
    else:
        address = f"{url.query.get('host', url.host)}:{url.query.get('port', url.port or 5432)}/{url.database}"
    return hashlib.sha256(address.encode(errors="replace")).hexdigest()[:16]


def _sqlite_engine(url: URL) -> Engine:
    engine = create_engine(url, connect_args={"timeout": _LOCK_SECONDS, "isolation_level": None})

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        _use_write_ahead_log(connection)
        connection.execute("PRAGMA foreign_keys = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A transaction that asks for the write lock only after reading fails at once instead of waiting its turn.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options()["writing"] else "BEGIN")

    return engine


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """This switch ignores the busy timeout when two processes open a new file together, so wait here."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
