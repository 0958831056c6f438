"""Postgres URLs: every one that libpq takes, and SQLAlchemy's looser spellings."""

import os
import re
from typing import NamedTuple
from urllib.parse import quote, unquote, unquote_plus

import psycopg
from psycopg.conninfo import conninfo_to_dict

_URL = re.compile(
    r"""postgres(?:ql)?(?:\+\w+)?://
    (?: (?![^@]*/[^@]*\?\w+=)  # An @ in the query ends no password.
        (?P<user>[^:/]*) (?::(?P<password>[^@]*))? @ )?
    (?P<hosts>[^/?]*) (?:/(?P<name>[^?]*))? (?:\?(?P<query>.*))?""",
    re.VERBOSE | re.DOTALL,
)

_VARIABLES = {"host": "PGHOST", "port": "PGPORT", "dbname": "PGDATABASE", "service": "PGSERVICE", "user": "PGUSER"}
"""Where libpq looks for what a URL leaves out."""


class PostgresUrl(NamedTuple):
    """What a URL says of how to connect."""

    parameters: dict[str, str]
    """By libpq's keywords."""
    address: str
    """Its hosts, in order of name, the database's name, and whatever else chooses the tables. It has no password."""


def parse_postgres_url(text: str) -> PostgresUrl | None:
    """Parse a URL, or return None if it is another database's. A driver in its scheme is ignored.

    Raises:
        ValueError: It is malformed. The message does not repeat it, since it may hold a password.
    """
    if not (parts := _URL.fullmatch(text)):
        return None
    pairs = [pair.partition("=")[::2] for pair in (parts["query"] or "").split("&") if pair]
    # Only between options is a + taken for a space, since a password may hold one.
    query = [(key, (unquote_plus if key == "options" else unquote)(value)) for key, value in pairs]
    hosts, listed = parts["hosts"], [value for key, value in query if key == "host"]
    if any(re.fullmatch(r"[^:/,]+:\d+", each) for each in listed) or len(listed) > 1:  # ?host=a:5432&host=b:5433
        hosts, query = ",".join(listed), [(key, value) for key, value in query if key != "host"]
    named = {"user": parts["user"], "password": parts["password"], "dbname": parts["name"]}
    query = [(key, unquote(value or "")) for key, value in named.items()] + query
    escaped = "&".join(f"{key}={quote(value, safe='')}" for key, value in query if value)
    try:
        parameters = {key: str(value) for key, value in conninfo_to_dict(f"postgresql://{hosts}/?{escaped}").items()}
    except psycopg.ProgrammingError:
        raise ValueError("libpq does not take it") from None
    # An @ in the password would leave the rest of it in the host, which errors name.
    if "@" in hosts or not re.fullmatch(r"[\d,]*", parameters.get("port", "")):
        raise ValueError("a host or a port is malformed")
    return PostgresUrl(parameters, _address(parameters))


def _address(parameters: dict[str, str]) -> str:
    """Copies on disk and in Redis are known by this text, so it must differ between databases, and must not change."""
    given = {key: os.environ.get(variable, "") for key, variable in _VARIABLES.items()} | parameters
    hosts, ports = (given["host"] or given.get("hostaddr", "")).split(","), given["port"].split(",")
    ports *= len(hosts)  # One port serves for every host.
    servers = sorted(f"{host or None}:{port or 5432}" for host, port in zip(hosts, ports, strict=False))
    schemas = re.findall(r"search_path=\S+", given.get("options", ""))
    name = given["dbname"] or given["user"] or None
    return " ".join(filter(None, [f"{','.join(servers)}/{name}", given["service"], *schemas]))
