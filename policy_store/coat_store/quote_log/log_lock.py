"""The lock that makes its holder the log's only writer, taken in turns that leave room for SQLite's other writers."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sqlalchemy import Connection, select, update

from coat_store.quote_log.schema import log_state
from coat_store.sql.database import Database
from coat_store.sql.portable import on_postgres

_PAUSE_SECONDS = 0.11
"""The pause in a long job on SQLite, whose waiting writers try for the file's lock ten times a second."""


class LogBusyError(Exception):
    """Another job has the log's lock, or has paused, and the caller chose not to wait."""


class LockedLog(NamedTuple):
    """A transaction that holds the log's lock."""

    connection: Connection
    first_kept: str
    """The id below which the log is pruned."""

    def pause_afterwards(self) -> float:
        """On SQLite, keep every job off the log for a moment, and return its length in seconds.

        A job that only slept would give its turn to another worker's, and quotes would never be written.
        """
        if on_postgres(self.connection):
            return 0
        self.connection.execute(update(log_state).values(yielded_at=time.time()))
        return _PAUSE_SECONDS


@contextmanager
def locked_log(database: Database, *, wait: bool = True, **limits: float) -> Iterator[LockedLog]:
    """Take the log's lock for one transaction, whose `limits` are those of `Database.transaction`.

    Without `wait`, raises `LogBusyError` if it is another job's turn.
    """
    state = select(log_state.c.first_kept, log_state.c.yielded_at).with_for_update(skip_locked=not wait)
    while True:
        with database.transaction(writing=True, **limits) as session:
            row = session.execute(state).first()
            if row and not 0 <= time.time() - row.yielded_at < _PAUSE_SECONDS:
                yield LockedLog(session.connection(), row.first_kept)
                return
        if not wait:
            raise LogBusyError
        time.sleep(_PAUSE_SECONDS)
