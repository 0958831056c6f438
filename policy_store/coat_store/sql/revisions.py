"""The schema's revision: reading it, and bringing it up to date with Alembic."""

import threading
from functools import cache
from pathlib import Path

from sqlalchemy import Connection, column, false, func, inspect, select, table, update

from coat_store.sql.ownership import as_owner
from coat_store.sql.portable import on_postgres

_MIGRATION_LOCK = int.from_bytes(b"coat")
_VERSION_TABLE = table("alembic_version", column("version_num"))

# Alembic keeps the migration in progress in module globals.
_alembic_lock = threading.Lock()


@cache
def known() -> list[str]:
    """This release's revisions, oldest first. A script's name begins with its own, as in `0001_first_schema.py`."""
    return sorted(script.name.partition("_")[0] for script in _migrations_folder().glob("versions/[0-9]*.py"))


def read(connection: Connection) -> str | None:
    """The schema's revision, or None if there is none. Every command asks, so this avoids Alembic's slow import."""
    if not inspect(connection).has_table(_VERSION_TABLE.name):
        return None
    return connection.scalar(select(_VERSION_TABLE))


def require_writable(connection: Connection) -> None:
    """Have Postgres refuse a write if it would refuse any. No row is changed or locked."""
    if on_postgres(connection):
        connection.execute(update(_VERSION_TABLE).values(version_num=None).where(false()))


def lock(connection: Connection) -> None:
    """Keep other migrations out, so that replicas may start together. On SQLite, any writing transaction does."""
    if on_postgres(connection):
        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))


def upgrade(connection: Connection) -> None:
    """Run the outstanding migrations. The caller holds the lock."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_migrations_folder()).replace("%", "%%"))
    with _alembic_lock, as_owner(connection):
        command.upgrade(config, "head")


def _migrations_folder() -> Path:
    """The folder of Alembic's scripts: inside this package in a wheel, and at the top of a checkout."""
    package = Path(__file__).parents[1]
    shipped = package / "migrations"
    return shipped if shipped.is_dir() else package.parents[1] / "migrations"
