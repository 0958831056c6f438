"""The store's background tasks, which every worker runs: the rollup, pruning, the loss guard and daily records."""

import logging
from datetime import UTC, datetime, time, timedelta
from functools import partial
from time import monotonic

from coat_service.periodic import PeriodicTask
from coat_store.admin import Admin
from coat_store.experiments.results.report import record_looks
from coat_store.sql.database import LONG_STATEMENT_SECONDS, Database
from coat_store.workflows.experiments import find_losses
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

log = logging.getLogger(__name__)

LOSS_GUARD = "loss guard"
"""The actor in the audit. No token can have this name."""
_GUARD_PAUSE_SECONDS = 15
"""The time between the loss guard's checks. Shorter closes a losing arm sooner, but takes more time from quotes."""
_HISTORY_PAUSE_SECONDS = 900
"""About how long after midnight UTC the day's look is taken."""


def upkeep_tasks(database: Database, guard: Admin, keep_days: int | None) -> list[PeriodicTask]:
    """The tasks. `guard` acts as `LOSS_GUARD`, and nothing is pruned unless `keep_days` is set."""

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
    tasks.append(PeriodicTask("loss_guard", partial(close_losing_arms, database, guard), _GUARD_PAUSE_SECONDS))
    tasks.append(PeriodicTask("uplift_history", partial(record_looks, database), _HISTORY_PAUSE_SECONDS))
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


def close_losing_arms(database: Database, guard: Admin) -> None:
    """Close each arm that is shown to lose more than its experiment allows, unless another worker just has."""
    for loss in find_losses(database):
        for arm in guard.close_arms(loss.period, loss.evidence):
            log.warning('Closed the arm "%s" of an experiment: %s. `coat monitor` says where.', arm, loss.evidence[arm])
