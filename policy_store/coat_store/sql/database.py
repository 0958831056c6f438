"""Transactions on SQLite or Postgres, and who may bring the schema up to date."""

import hashlib
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from sqlalchemy import Engine, exc, make_url
from sqlalchemy.orm import Session

from coat_store.document import Document
from coat_store.errors import ConflictError, InputError, UnavailableError
from coat_store.sql import revisions
from coat_store.sql.ownership import StrayPartition, hand_over, stray_partitions
from coat_store.sql.postgres import configure_transaction, parse_postgres_url, postgres_engine
from coat_store.sql.sqlite import keep_copy, make_private, sqlite_engine, sqlite_file

log = logging.getLogger(__name__)

_LOCK_TIMEOUT_SECONDS = 15
"""The wait for a lock or a pooled connection. Longer outlasts a large batch; shorter reports an outage sooner."""
_READ_LOCK_SECONDS = 2
"""A reader's wait for a lock. Only a restore or a migration blocks one, and a replica has its snapshot meanwhile."""
_STATEMENT_SECONDS = 30
"""The default wait for one statement. Longer suits a slower server; shorter reports a hang behind a pooler sooner."""
LONG_STATEMENT_SECONDS = 3600
"""The `timeout` for a statement whose work grows with a table."""
POLL_STATEMENT_SECONDS = 3
"""The `timeout` for a poll, which reads a row or two. Shorter reports a hang sooner, but may report a busy server."""
_URL_FORMS = "Use sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME."


class DatabaseUnavailableError(UnavailableError):
    """The SQL database is unavailable. Code that copies from it can tell this from a failure of the destination."""


class WriteRefusedError(DatabaseUnavailableError):
    """Postgres answers, but it is a standby, or the role lacks a privilege."""


class UnstorableTextError(InputError):
    """Text has a character that the database's encoding lacks, as LATIN1 lacks "Ł"."""


class Migration(Document):
    """What bringing the schema up to date did."""

    before: str | None
    """The schema's revision, or None if the database was empty."""
    after: str
    backup: str | None = None
    """The path of the copy that was kept of an SQLite file."""
    repaired_partitions: tuple[str, ...] = ()
    """Those that another role owned, and that were given to the owner of COAT's tables."""
    warnings: tuple[str, ...] = ()


class Database:
    """An SQLite or Postgres database. It connects lazily, so a process can start while the database is down.

    First use creates the schema in an empty database, and migrates an SQLite file after copying it. It migrates
    Postgres only if `migrates` is set, since replicas of an earlier release cannot restart afterwards.
    """

    def __init__(self, url: str, *, migrates: bool = False) -> None:
        self._engine, self._file, address = _create_engine(url)
        self._migrates = migrates or self._file is not None
        self._opened = False
        self.origin = hashlib.sha256(address.encode(errors="replace")).hexdigest()[:16]
        """Identifies the database by its address, which is known even while it is down."""

    @contextmanager
    def transaction(self, *, writing: bool = False, timeout: float = _STATEMENT_SECONDS) -> Iterator[Session]:
        """A session that commits when the block ends, or rolls back if it raises.

        Pass `writing` for any transaction that writes: it takes SQLite's write lock at once, and waits longer for
        Postgres's locks. `timeout` is the seconds that Postgres has for each statement. Text that the database's
        encoding lacks is raised as `UnstorableTextError`. An outage is raised as `DatabaseUnavailableError`.
        """
        if not self._opened:
            self._open()
        with self._session(writing=writing, timeout=timeout) as session:
            yield session

    def migrate(self) -> Migration:
        """Bring the schema up to date, and give every partition to the owner of its table. It is safe to repeat."""
        migration = self._update_schema(may_migrate=True)
        strays = self._stray_partitions()
        for partition in (each for each in strays if each.may_hand_over):
            with self._session(writing=True) as session:
                hand_over(session.connection(), partition)
        repaired = tuple(each.name for each in strays if each.may_hand_over)
        warnings = tuple(each.warning for each in strays if not each.may_hand_over)
        return migration.model_copy(update={"repaired_partitions": repaired, "warnings": warnings})

    def check(self) -> None:
        """Raise unless Postgres takes writes, and migrate again if a backup of an earlier schema has been restored.

        A later release's schema is accepted, since replicas are upgraded one at a time. An emptied database is not
        filled, since a restore may be on its way and the service would meanwhile have no prices.
        """
        with self.transaction(timeout=POLL_STATEMENT_SECONDS) as session:
            revisions.require_writable(session.connection())
            revision = revisions.read(session.connection())
        if revision in revisions.known()[:-1]:
            self._open()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _session(self, *, writing: bool = False, timeout: float = _STATEMENT_SECONDS) -> Iterator[Session]:
        """A session in a transaction whose waits are bounded."""
        with _own_errors(), Session(self._engine.execution_options(writing=writing)) as session, session.begin():
            if self._file is None:
                lock_seconds = _LOCK_TIMEOUT_SECONDS if writing else _READ_LOCK_SECONDS
                configure_transaction(
                    session.connection(), lock_seconds=lock_seconds, reply_seconds=timeout, writing=writing
                )
            yield session

    def _open(self) -> None:
        """Make sure of the schema, and log what that took."""
        done = self._update_schema(may_migrate=self._migrates)
        if done.before not in {None, done.after}:
            kept = f" A copy from before is in {done.backup}." if done.backup else ""
            log.warning("Migrated the database from schema %s to %s.%s", done.before, done.after, kept)
        for partition in self._stray_partitions():
            log.warning("%s", partition.warning)
        self._opened = True

    def _stray_partitions(self) -> list[StrayPartition]:
        with self._session() as session:
            return stray_partitions(session.connection())

    def _update_schema(self, *, may_migrate: bool) -> Migration:
        """Create or migrate the schema. A current one is only read, so that replicas do not queue for a lock."""
        latest, copy = revisions.known()[-1], None
        with self._session() as session:
            before = revisions.read(session.connection())
        if self._file:
            make_private(self._file)
        if not _needs_upgrade(before, may_migrate):
            return Migration(before=before, after=latest)
        try:
            with self._session(writing=True, timeout=LONG_STATEMENT_SECONDS) as session:
                revisions.lock(session.connection())
                before = revisions.read(session.connection())  # Another process may have been first.
                if _needs_upgrade(before, may_migrate):
                    copy = _copy(self._file, before) if self._file and before else None
                    revisions.upgrade(session.connection())
        except Exception:
            if copy:  # The database is as it was, and each retry would leave another.
                copy.unlink()
            raise
        return Migration(before=before, after=latest, backup=str(copy) if copy else None)


def _needs_upgrade(revision: str | None, may_migrate: bool) -> bool:
    """Whether a schema is absent or behind. Raises `ConflictError` if it can be neither used nor changed."""
    *earlier, latest = revisions.known()
    if revision not in {None, *earlier, latest}:
        raise ConflictError(
            f"The database has a schema that this release does not know ({revision}). "
            "Upgrade COAT, or set COAT_DATABASE_URL to another database."
        )
    if revision in earlier and not may_migrate:
        raise ConflictError(
            f"The database has schema {revision}, and this release needs {latest}. Back it up and run `coat migrate`, "
            "after which replicas of an earlier release cannot restart. Until then, use that release's command."
        )
    return revision != latest


def _copy(file: Path, revision: str) -> Path:
    try:
        return keep_copy(file, revision)
    except (OSError, sqlite3.Error) as error:
        raise DatabaseUnavailableError(
            f"{file} was not migrated, because a copy could not be kept first: {error}. "
            "Make room for one in its folder, and try again."
        ) from error


@contextmanager
def _own_errors() -> Iterator[None]:
    """Raise the drivers' errors as COAT's, except those that are bugs."""
    try:
        yield
    except (exc.IntegrityError, exc.DataError) as error:
        if isinstance(error.orig, psycopg.errors.UntranslatableCharacter):
            raise UnstorableTextError(
                "The text has a character that the database cannot store. Leave it out or, if the database's "
                "encoding is not UTF8, restore a dump into one made with `createdb --encoding UTF8`."
            ) from None
        raise  # A bug of ours, not an outage.
    except (exc.DatabaseError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError) as error:
        original = getattr(error, "orig", error)
        cause = str(original).partition("\n")[0]
        if isinstance(original, psycopg.errors.ReadOnlySqlTransaction | psycopg.errors.InsufficientPrivilege):
            raise WriteRefusedError(
                f"The database cannot be used: {cause}. Check that COAT_DATABASE_URL names the primary, and the role "
                "that owns COAT's tables."
            ) from error
        raise DatabaseUnavailableError(
            f"The database cannot be used: {cause}. Check that it is up, and that COAT_DATABASE_URL names it."
        ) from error


def _create_engine(text: str) -> tuple[Engine, Path | None, str]:
    """A URL's engine, its file if it is SQLite, and its address. Errors never repeat it, as it may hold a password."""
    try:
        if postgres := parse_postgres_url(text):
            return postgres_engine(postgres.parameters, pool_timeout=_LOCK_TIMEOUT_SECONDS), None, postgres.address
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise InputError(f"COAT_DATABASE_URL is not a database URL. {_URL_FORMS}") from None
    if url.drivername == "sqlite" and url.database not in {None, "", ":memory:"}:
        return sqlite_engine(url, _LOCK_TIMEOUT_SECONDS), sqlite_file(url), str(Path(url.database or "").resolve())
    raise InputError(f"COAT_DATABASE_URL names neither an SQLite file nor a Postgres database. {_URL_FORMS}")
