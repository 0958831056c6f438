"""Connections to Postgres that give up on a frozen server, yet wait for a slow statement.

A frozen server's kernel still acknowledges packets, and its statement timeout never fires, so only the client can tell.
"""

import time
from collections.abc import Callable
from typing import Any

import psycopg
from psycopg.abc import RV, PQGen
from sqlalchemy import URL, Engine, create_engine, event

_SILENCE_SECONDS = 1
_RETRY_SECONDS = 1
_DEFAULTS: dict[str, Any] = {
    "connect_timeout": 2,
    # These end a connection whose other end has vanished, as in a failover.
    "keepalives_idle": 2,
    "keepalives_interval": 1,
    "keepalives_count": 3,
    "tcp_user_timeout": 15_000,
}


def postgres_engine(url: URL, pool_seconds: float) -> Engine:
    engine = create_engine(url.set(drivername="postgresql+psycopg"), pool_pre_ping=True, pool_timeout=pool_seconds)
    retry_at = 0.0

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: object, _record: object, arguments: list[Any], options: dict[str, Any]) -> _WatchedConnection:
        def reconnect() -> _WatchedConnection:
            nonlocal retry_at
            # One wait is enough to learn that the server is frozen; those who come just after it are spared theirs.
            if time.monotonic() < retry_at:
                raise psycopg.errors.ConnectionTimeout("connection timeout expired")
            try:
                connection = _WatchedConnection.connect(*arguments, **_DEFAULTS | options)
            except psycopg.errors.ConnectionTimeout:
                retry_at = time.monotonic() + _RETRY_SECONDS
                raise
            connection.reconnect = reconnect
            return connection

        return reconnect()

    return engine


class _WatchedConnection(psycopg.Connection[Any]):
    reconnect: Callable[[], "_WatchedConnection"]

    def wait(self, gen: PQGen[RV], *arguments: Any, **options: Any) -> RV:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, exchange: PQGen[RV]) -> PQGen[RV]:
        """Psycopg resumes an exchange several times a second, with nothing ready while the server is silent."""
        heard = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                ready = yield wanted
                if ready:
                    heard = time.monotonic()
                elif time.monotonic() - heard > _SILENCE_SECONDS:
                    self._close_if_frozen()
                    heard = time.monotonic()
                wanted = exchange.send(ready)
        except StopIteration as finished:
            result: RV = finished.value
            return result

    def _close_if_frozen(self) -> None:
        try:
            self.reconnect().close()
        except psycopg.errors.ConnectionTimeout:
            self.pgconn.finish()
            raise psycopg.OperationalError("the server has stopped answering") from None
        except psycopg.OperationalError:
            return  # A refusal, such as "too many clients", is a sign of life.
