"""Reader for the result of a SQL query, streamed from a read-only transaction."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
from sqlalchemy import URL, Connection, NullPool, create_engine, make_url
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from coat_store.errors import InputError
from coat_store.sql.portable import set_locally
from coat_store.sql.postgres import DRIVER_URL, OUTPUT_FORMATS, parse_postgres_url
from coat_trainer.files.batch import RowBatch
from coat_trainer.files.layout import column_names
from coat_trainer.files.source import TableSource
from coat_trainer.files.typed_values import text_and_types

# Larger fetches make fewer round trips, but hold more Python objects in memory.
_FETCH_ROWS = 50_000
_POSTGRES_DEFAULTS = {"connect_timeout": "10", "client_encoding": "utf8"}
_MALFORMED = "The database's URL is malformed. Write driver://user:password@host/name, with %40 for an @."


def query_batches(source: TableSource) -> Iterator[RowBatch]:
    """Run the source's `file.query` and yield its rows in batches. No error reveals the password."""
    query = source.settings.query
    if not query:
        raise InputError("A database needs a query. Set file.query in the config to a SELECT statement.")
    url, parameters = _parse_url(source)
    # Errors are raised `from None`, because a driver's own message may quote the password.
    try:
        with create_engine(url, connect_args=parameters, poolclass=NullPool).connect() as connection:
            _set_read_only(connection)
            set_locally(connection, **OUTPUT_FORMATS)
            # Straight to the driver, so that a colon or a percent sign in the query is not taken for a parameter.
            result = connection.execution_options(stream_results=True, no_parameters=True).exec_driver_sql(query)
            names, start = column_names(str(source), list(result.keys())), 1
            for rows in result.partitions(_FETCH_ROWS):
                text, native = text_and_types(dict(zip(names, zip(*rows, strict=True), strict=True)))
                yield RowBatch(
                    str(source), text, pl.int_range(start, start + len(rows), eager=True), "row", native=native
                )
                start += len(rows)
    except ImportError as error:
        raise InputError(f'{source} needs the driver "{error.name}". Install it.') from None
    except SQLAlchemyError as error:
        reason = _redacted_message(error, url, parameters)
        raise InputError(f"{source} failed: {reason}. Check the URL and file.query.") from None


def _parse_url(source: TableSource) -> tuple[URL, dict[str, str]]:
    """The database's URL and, for PostgreSQL, its connection's parameters, with a default timeout and encoding."""
    try:
        postgres = parse_postgres_url(str(source.location))
        url = make_url(DRIVER_URL if postgres else str(source.location))
    except (SQLAlchemyError, ValueError):
        raise InputError(_MALFORMED) from None
    parameters = postgres.parameters if postgres else {}
    host, name = parameters.get("host", url.host), parameters.get("dbname", url.database)
    # An @ in the password would leave the rest of it in the host or the name, which errors give.
    if host and "@" in host.removeprefix("@") + (name or ""):
        raise InputError(_MALFORMED)
    if url.get_backend_name() == "sqlite" and not Path(url.database or "").is_file():
        raise InputError(f'There is no SQLite database "{url.database}". Check the path in the URL.')
    return url, _POSTGRES_DEFAULTS | parameters if postgres else {}


def _set_read_only(connection: Connection) -> None:
    """Make a SQLite or PostgreSQL transaction read-only.

    Other databases are protected only by the transaction never being committed.
    """
    if connection.dialect.name == "sqlite":
        connection.exec_driver_sql("PRAGMA query_only = ON")
    elif connection.dialect.name == "postgresql":
        connection.exec_driver_sql("SET TRANSACTION READ ONLY")


def _redacted_message(error: SQLAlchemyError, url: URL, parameters: dict[str, str]) -> str:
    """Return the first line of the driver's error message, with the password redacted."""
    reason = str(error.orig if isinstance(error, DBAPIError) else error)
    for secret in (url.password, parameters.get("password"), *url.normalized_query.get("password", ())):
        if secret:
            reason = reason.replace(secret, "***")
    return reason.partition("\n")[0].rstrip(".")
