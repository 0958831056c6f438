"""Connections from a Postgres URL, which follow the primary, and detect a hung server yet wait for a slow statement.

A new connection goes to a host that takes writes, or else to a standby. A refused write ends every pooled connection,
so that after a failover the next ones look for the primary.

A hung server's kernel still acknowledges packets, and its statement timeout never fires, so neither TCP keepalives nor
`statement_timeout` detect it. The client does, by probing with a second connection. A pooler takes that login on
behalf of a hung server, so each wait also has a deadline.
"""

import os
import re
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple, cast
from urllib.parse import quote, unquote, unquote_plus

import psycopg
from psycopg.abc import RV, PQGen
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, Engine, create_engine, event
from sqlalchemy.engine import ExceptionContext

from coat_store.sql.portable import set_locally

_URL = re.compile(
    r"""postgres(?:ql)?(?:\+\w+)?://
    (?: (?![^@]*/[^@]*\?\w+=)  # An @ in the query ends no password.
        (?P<user>[^:/]*) (?::(?P<password>[^@]*))? @ )?
    (?P<hosts>[^/?]*) (?:/(?P<name>[^?]*))? (?:\?(?P<query>.*))?""",
    re.VERBOSE | re.DOTALL,
)

_VARIABLES = {"host": "PGHOST", "port": "PGPORT", "dbname": "PGDATABASE", "service": "PGSERVICE", "user": "PGUSER"}
"""Where libpq looks for what a URL leaves out."""
DRIVER_URL = "postgresql+psycopg://"
"""For SQLAlchemy, which is told only the driver, because it cannot parse every URL that libpq can."""
OUTPUT_FORMATS = {"DateStyle": "ISO", "IntervalStyle": "postgres", "extra_float_digits": "3"}
"""The settings under which psycopg reads every value, and reads it exactly."""

_PROBE_AFTER_SECONDS = 1
"""The silence before a probe. Shorter detects a hang sooner, and costs slow statements more connections."""
_BACKOFF_SECONDS = 1
"""How long new connections fail fast after one timed out. Longer spares more callers, and delays recovery."""
_PROMPT_REPLY_SECONDS = 3
"""The wait for a reply that takes no work, such as a ping's. Longer rides out a busy pooler, and delays an outage."""
_IDLE_TIMEOUT_SECONDS = 60
"""How long Postgres lets a write transaction sit idle, holding its locks, before it ends the session."""
_CONNECTION_DEFAULTS: dict[str, Any] = {
    "connect_timeout": 2,
    # Behind a pooler, the next transaction may get a server that has not seen a prepared statement.
    "prepare_threshold": None,
    # The server converts, so text that its encoding lacks is a database error, and SQL_ASCII is read as text.
    "client_encoding": "UTF8",
    # These end a connection whose other end has vanished, as in a failover.
    "keepalives_idle": 2,
    "keepalives_interval": 1,
    "keepalives_count": 3,
    "tcp_user_timeout": 15_000,
}


class PostgresUrl(NamedTuple):
    """What a URL says of how to connect."""

    parameters: dict[str, str]
    """By libpq's keywords."""
    address: str
    """Its hosts, in order of name, the database's name, and whatever else chooses the tables. It has no password."""


def parse_postgres_url(text: str) -> PostgresUrl | None:
    """Parse a URL, or return None if it is another database's. A driver in its scheme is ignored.

    It may be any that libpq takes, or one of SQLAlchemy's looser spellings.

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


def postgres_engine(parameters: Mapping[str, str], pool_timeout: float) -> Engine:
    """A pooled engine of watchdog connections. `pool_timeout` is the wait for a free one, in seconds."""
    engine = create_engine(
        DRIVER_URL,
        connect_args=dict(parameters),
        hide_parameters=True,
        pool_pre_ping=True,
        pool_timeout=pool_timeout,
        # A writer that has waited for a row lock must see what its holder committed, whatever the server's default.
        isolation_level="READ COMMITTED",
    )
    retry_at = silent_since = answered_at = 0.0

    @event.listens_for(engine, "checkout")
    def note_answer(_connection: object, _record: object, _proxy: object) -> None:
        nonlocal answered_at
        answered_at = time.monotonic()  # The connection is new, or has just been pinged.

    @event.listens_for(engine, "checkin")
    def reset_deadline(connection: "_WatchdogConnection | None", _record: object) -> None:
        if connection is not None:
            connection.reply_seconds = _PROMPT_REPLY_SECONDS

    @event.listens_for(engine, "handle_error")
    def leave_standby(context: ExceptionContext) -> None:
        if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
            context.is_disconnect = True

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, _arguments: object, options: dict[str, Any]) -> _WatchdogConnection:
        nonlocal retry_at, silent_since
        # A circuit breaker: just after one connection timed out, others fail at once, until the server answers any.
        started = time.monotonic()
        if started < retry_at and answered_at < silent_since:
            raise psycopg.errors.ConnectionTimeout("connection timeout expired")
        try:
            return _connect_to_primary(_CONNECTION_DEFAULTS | options)
        except psycopg.errors.ConnectionTimeout:
            retry_at, silent_since = time.monotonic() + _BACKOFF_SECONDS, started
            raise

    return engine


def _connect_to_primary(options: dict[str, Any]) -> "_WatchdogConnection":
    """Connect to a host that takes writes, or failing that to the first that answers, unless the user has chosen."""
    first = _connect(options)
    if "target_session_attrs" in options or "PGTARGETSESSIONATTRS" in os.environ:
        return first
    with ExitStack() as unused:
        unused.callback(first.close)
        read_only = first.execute("SHOW transaction_read_only").fetchone() == ("on",)
        first.rollback()
        if read_only:
            with suppress(psycopg.OperationalError):
                return _connect(options | {"target_session_attrs": "read-write"})
        unused.pop_all()
    return first


def _connect(options: dict[str, Any]) -> "_WatchdogConnection":
    connection = _WatchdogConnection.connect(**options)
    info = connection.info
    # Another of the URL's hosts must not answer for this one.
    server: dict[str, Any] = dict(options, host=info.host, hostaddr=info.hostaddr, port=info.port)
    server["target_session_attrs"] = "any"
    connection.reconnect = lambda: _WatchdogConnection.connect(**server)
    return connection


def configure_transaction(connection: Connection, *, lock_seconds: float, reply_seconds: float, writing: bool) -> None:
    """Bound the transaction's waits, and fix its formats. Nothing outlasts it, so a pooler may be used."""
    limits = {"lock_timeout": lock_seconds, "statement_timeout": reply_seconds}
    if writing:
        # Writers are serialised, so one that hangs in its transaction must not block the rest for ever.
        limits["idle_in_transaction_session_timeout"] = _IDLE_TIMEOUT_SECONDS
    set_locally(connection, TimeZone="UTC", **OUTPUT_FORMATS, **{name: f"{limit}s" for name, limit in limits.items()})
    watchdog = cast(_WatchdogConnection, connection.connection.dbapi_connection)
    # A live server gets the time to report its own timeout, which names the cause.
    watchdog.reply_seconds = reply_seconds + _PROBE_AFTER_SECONDS


class _WatchdogConnection(psycopg.Connection[Any]):
    """A connection that probes the server whenever a reply is overdue, and closes if the probe times out."""

    reconnect: Callable[[], "_WatchdogConnection"]
    reply_seconds: float = _PROMPT_REPLY_SECONDS

    def wait(self, gen: PQGen[RV], *arguments: Any, **options: Any) -> RV:
        return super().wait(self._with_watchdog(gen), *arguments, **options)

    def _with_watchdog(self, exchange: PQGen[RV]) -> PQGen[RV]:
        """Wrap one of psycopg's I/O generators, to probe the server after each spell of silence.

        Psycopg resumes the generator several times a second, with nothing ready while the server is silent.
        """
        last_activity = last_probe = time.monotonic()
        try:
            awaited_events = next(exchange)
            while True:
                ready = yield awaited_events
                if ready:
                    last_activity = last_probe = time.monotonic()
                elif time.monotonic() - last_activity > self.reply_seconds:
                    self._give_up()
                elif time.monotonic() - last_probe > _PROBE_AFTER_SECONDS:
                    self._close_if_hung()
                    last_probe = time.monotonic()
                awaited_events = exchange.send(ready)
        except StopIteration as finished:
            result: RV = finished.value
            return result

    def _close_if_hung(self) -> None:
        """Probe with a new connection. If that times out, close this one and raise `OperationalError`."""
        try:
            self.reconnect().close()
        except psycopg.errors.ConnectionTimeout:
            self._give_up()
        except psycopg.OperationalError:
            return  # A refusal, such as "too many clients", is a sign of life.

    def _give_up(self) -> None:
        self.pgconn.finish()
        raise psycopg.OperationalError("the server has stopped answering") from None
