"""The rollup: it moves staged quotes and outcomes into the log, and keeps the totals equal to what the log implies.

Each step is one transaction under the log's lock, and changes nothing for a quote or a report that the log already has.
So totals are exact whatever the order of arrival and the number of replicas, and after a crash or a replay.
"""

import logging
import math
import time
from datetime import UTC, datetime

from sqlalchemy import Connection, func, select

from coat_store.errors import UnavailableError
from coat_store.quote_log.ids import day_of, first_id_at, first_id_on, quoted_at
from coat_store.quote_log.log_lock import LogBusyError, locked_log
from coat_store.quote_log.schema import log_state, staged_quotes
from coat_store.quote_log.staging import REFRESH_ROWS, STAGED_IDS, nth_id
from coat_store.sql.database import Database
from coat_store.sql.portable import on_postgres
from coat_store.workflows.rollup.step import run_step

log = logging.getLogger(__name__)

_STEP_ROWS = {"postgresql": 100_000, "sqlite": 40_000}
"""The most rows that a step takes from one table. More is faster, but on SQLite holds up the writers for longer."""
_STEP_DAYS = 32
"""The most days of quotes in a step. Each may need new partitions, and Postgres has few locks for a transaction."""
_PROGRESS_SECONDS = 10
"""The time between messages to someone who is waiting for a backlog."""


def roll_up(
    database: Database,
    *,
    until: datetime | None = None,
    seconds: float = math.inf,
    wait: bool = True,
    rows: int | None = None,
) -> bool:
    """Move what is staged into the log and the totals. Returns whether it got to the end.

    Args:
        database: The database. It is written to only if something is staged, and never if it is read-only.
        until: The work may end once it has passed the quotes made before this time. By default, now.
        seconds: No step but the first is begun after this time. With no limit, a long wait is explained in the log.
        wait: Whether to wait for another rollup that is under way, or to leave the work to it. SQLite waits for a step.
        rows: The size of a step, if not the usual one.
    """
    started = reported = time.monotonic()
    goal = first_id_at(until or datetime.now(UTC))
    with database.transaction() as session:
        oldest = min(filter(None, (nth_id(session.connection(), ids, 1) for ids in STAGED_IDS)), default=None)
        if oldest is None or (until and oldest >= goal):
            return True
        if not _may_write(session.connection()):
            return False
    while True:
        try:
            with locked_log(database, wait=wait) as locked:
                last = _last_id_of_step(locked.connection, rows or _STEP_ROWS[locked.connection.dialect.name])
                run_step(locked.connection, locked.first_kept, last)
                if last is None or last >= goal:
                    return True
                pause = locked.pause_afterwards()
        except LogBusyError:
            return False
        time.sleep(min(pause, seconds))
        if time.monotonic() - started >= seconds:
            return False
        if seconds == math.inf and time.monotonic() - reported > _PROGRESS_SECONDS:
            reported = time.monotonic()
            log.warning(
                "Counting a backlog of quotes first, and has reached those of %s UTC. It is safe to interrupt.",
                f"{quoted_at(last):%Y-%m-%d %H:%M}",
            )


def refresh_totals(database: Database, seconds: float = 0) -> None:
    """Take one small step before totals are read, so that a quiet log's are current and a busy one's cost no wait.

    A reader that will act on the totals gives `seconds` for further steps.
    """
    try:
        roll_up(database, seconds=seconds, wait=seconds > 0, rows=REFRESH_ROWS)
    except UnavailableError as error:  # The totals may still be readable, as when the disk is full.
        log.warning("The totals may lack the latest quotes. %s", error)


def _may_write(connection: Connection) -> bool:
    """False on a Postgres standby, and for a role that may only read."""
    if not on_postgres(connection):
        return True
    writable = func.current_setting("transaction_read_only") == "off"
    return bool(connection.scalar(select(writable & func.has_table_privilege(log_state.name, "UPDATE"))))


def _last_id_of_step(connection: Connection, rows: int) -> str | None:
    """The highest quote id that the next step takes, or None if it takes everything."""
    quote_ids = staged_quotes.c.id
    limits = [nth_id(connection, column, rows) for column in STAGED_IDS]
    if on_postgres(connection) and (oldest := nth_id(connection, quote_ids, 1)):
        far = first_id_on(day_of(oldest) + _STEP_DAYS)
        if connection.scalar(select(quote_ids).where(quote_ids > far).order_by(quote_ids).limit(1)):
            limits.append(far)
    return min(filter(None, limits), default=None)
