"""The rows of a SQL query, streamed from a read-only transaction."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
from sqlalchemy import URL, Connection, NullPool, create_engine, make_url
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from policy_store.errors import InputError
from trainer.tables.batch import Batch
from trainer.tables.layout import column_names
from trainer.tables.objects import text_and_types
from trainer.tables.source import Source

_FETCHED_ROWS = 50_000
_CONNECT_SECONDS = 10


def query_batches(source: Source) -> Iterator[Batch]:
    query = source.settings.query
    if not query:
        raise InputError("A database needs a query. Set file.query in the config to a SELECT statement.")
    url = _url(source)
    # No error keeps its cause, since a driver's own message may quote the password.
    try:
        with create_engine(url, poolclass=NullPool).connect() as connection:
            _forbid_writes(connection)
            # Straight to the driver, so that a colon or a percent sign in the query is not taken for a parameter.
            result = connection.execution_options(stream_results=True, no_parameters=True).exec_driver_sql(query)
            names, start = column_names(str(source), list(result.keys())), 1
            for rows in result.partitions(_FETCHED_ROWS):
                text, native = text_and_types(dict(zip(names, zip(*rows, strict=True), strict=True)))
                yield Batch(str(source), text, pl.int_range(start, start + len(rows), eager=True), "row", native=native)
                start += len(rows)
    except ImportError as error:
        raise InputError(f'{source} needs the driver "{error.name}". Install it.') from None
    except SQLAlchemyError as error:
        raise InputError(f"{source} failed: {_reason(error, url)}. Check the URL and file.query.") from None


def _url(source: Source) -> URL:
    try:
        url = make_url(str(source.location))
    except (SQLAlchemyError, ValueError):
        url = None
    # An @ in the password would leave the rest of it in the host, which errors name.
    if url is None or "@" in (url.host or "") + (url.database or "") * bool(url.host):
        raise InputError("The database's URL is malformed. Write driver://user:password@host/name, with %40 for an @.")
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(f'There is no SQLite database "{url.database}". Check the path in the URL.')
    if url.get_backend_name() == "postgresql" and url.get_driver_name().startswith("psycopg"):
        return url.set(query={"connect_timeout": str(_CONNECT_SECONDS), **url.query})
    return url


def _forbid_writes(connection: Connection) -> None:
    """Other databases rely on the transaction never being committed."""
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA query_only = ON")
    elif connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")


def _reason(error: SQLAlchemyError, url: URL) -> str:
    reason = str(error.orig if isinstance(error, DBAPIError) else error)
    for secret in (url.password, *url.normalized_query.get("password", ())):
        if secret:
            reason = reason.replace(secret, "***")
    return reason.partition("\n")[0].rstrip(".")
