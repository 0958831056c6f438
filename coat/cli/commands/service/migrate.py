"""`coat migrate`: brings the database's schema up to date."""

from typing import TYPE_CHECKING

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, Url
from coat.cli.output import answer, warn

if TYPE_CHECKING:
    from coat_store.sql.database import Migration


def migrate(url: Url = None, as_json: AsJson = False) -> None:
    """Bring the database's schema up to date. It is safe to repeat.

    Replicas of an earlier release go on running, but cannot restart. Back up Postgres first; an SQLite file is copied.

    Example: coat migrate
    """
    from coat_store.admin import Admin

    with open_admin(url) as admin:
        migration = admin.call(Admin.migrate)
    answer(migration, _in_words(migration), as_json)
    warn(migration.warnings)


def _in_words(migration: "Migration") -> str:
    if migration.before is None:
        lines = [f"Created schema {migration.after} in an empty database."]
    elif migration.before == migration.after:
        lines = [f"The schema is up to date, at {migration.after}."]
    else:
        lines = [f"Migrated the database from schema {migration.before} to {migration.after}."]
    if migration.backup:
        lines.append(f"A copy from before is in {migration.backup}.")
    if migration.repaired_partitions:
        lines.append(f"Gave the owner of COAT's tables these partitions: {', '.join(migration.repaired_partitions)}.")
    return "\n".join(lines)
