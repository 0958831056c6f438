"""The background tasks that keep the quote log: the rollup, and pruning. Every worker runs them, one at a time."""

from datetime import UTC, datetime, time, timedelta
from time import monotonic

from coat_service.periodic import PeriodicTask
from coat_store.sql.database import LONG_STATEMENT_SECONDS, Database
from coat_store.workflows.rollup.backlog import roll_up
from coat_store.workflows.rollup.pruning import prune

_ROLLUP_PAUSE_SECONDS = 5
"""Shorter keeps the totals fresher. Longer makes fewer and larger steps, which cost less for each quote."""
_BUSY_SECONDS = 0.5
"""After a longer run there is no pause, because the log is busy. Lower keeps up with more, in smaller steps."""
_ROLLUP_SECONDS = 20
"""The length of a run that has a backlog. It ends so that the task does not look stuck."""
_PRUNE_PAUSE_SECONDS = 5
"""The time between looks at the date. After a failure, as during a backup, it is also the time to the next try."""


def upkeep_tasks(database: Database, keep_days: int | None) -> list[PeriodicTask]:
    """The rollup's task and, if `keep_days` is set, the one that prunes."""

    def count() -> None:
        started = monotonic()
        roll_up(database, seconds=_ROLLUP_SECONDS, wait=False)
        if monotonic() - started > _BUSY_SECONDS:
            rollup.wake()

    rollup = PeriodicTask("log_rollup", count, _ROLLUP_PAUSE_SECONDS)
    tasks = [rollup]
    if keep_days is not None:
        pruning = Retention(database, keep_days).enforce
        tasks.append(PeriodicTask("log_prune", pruning, _PRUNE_PAUSE_SECONDS, overdue_seconds=LONG_STATEMENT_SECONDS))
    return tasks


class Retention:
    """Keeps today's quotes and those of `keep_days` whole UTC days before it."""

    def __init__(self, database: Database, keep_days: int) -> None:
        self._database = database
        self._keep = timedelta(days=keep_days)
        self._pruned_before: datetime | None = None

    def enforce(self) -> None:
        """Prune, once a day. A backlog of older quotes, as after an upgrade, is first left to the rollup's task."""
        before = datetime.combine(datetime.now(UTC), time(), UTC) - self._keep
        if before != self._pruned_before and roll_up(self._database, until=before, seconds=0, wait=False):
            prune(self._database, before)
            self._pruned_before = before
