"""Databases as earlier releases left them, and plain SQL on any database."""

import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg

_RELEASES = Path(__file__).with_name("releases")


def sql(url, statement):
    """Run a statement outside COAT, and return the first column of its rows."""
    if url.startswith("sqlite"):
        with closing(sqlite3.connect(url.removeprefix("sqlite:///"), isolation_level=None)) as connection:
            return [row[0] for row in connection.execute(statement)]
    with psycopg.connect(url, autocommit=True) as connection:
        rows = connection.execute(statement)
        return [row[0] for row in rows] if rows.description else []


def revision(url):
    return sql(url, "SELECT version_num FROM alembic_version")[0]


def old_sqlite(file):
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript("PRAGMA synchronous = OFF;" + (_RELEASES / "0.2.0/sqlite/dump.sql").read_text("utf-8"))
    file.chmod(0o644)
    return f"sqlite:///{file}"


def old_postgres(url, release="0.2.0"):
    sql(url, (_RELEASES / release / "postgres/dump.sql").read_text("utf-8"))
    return url


def with_own_role(url):
    """Give a new database to a new role that is no superuser, and return that role's URL."""
    name = url.rpartition("/")[2]
    sql(url, f"CREATE ROLE {name} LOGIN; ALTER DATABASE {name} OWNER TO {name}")
    return url.replace("//coat@", f"//{name}@")
