"""The background tasks of experiments: closing arms that lose too much, and keeping a daily look at each uplift."""

import logging
from functools import partial

from coat_service.periodic import PeriodicTask
from coat_store.admin import Admin
from coat_store.experiments.results.report import record_looks
from coat_store.sql.database import Database
from coat_store.workflows.experiments import find_losses

log = logging.getLogger(__name__)

LOSS_GUARD = "loss guard"
"""The actor in the audit. No token can have this name."""
_GUARD_PAUSE_SECONDS = 15
"""Shorter closes a losing arm sooner, and takes more of the worker's time from quotes."""
_HISTORY_PAUSE_SECONDS = 900
"""About how long after midnight UTC the day's look is taken."""


def experiment_tasks(database: Database, guard: Admin) -> list[PeriodicTask]:
    """The two tasks. Every worker runs both. `guard` acts as `LOSS_GUARD`."""
    return [
        PeriodicTask("loss_guard", partial(close_losing_arms, database, guard), _GUARD_PAUSE_SECONDS),
        PeriodicTask("uplift_history", partial(record_looks, database), _HISTORY_PAUSE_SECONDS),
    ]


def close_losing_arms(database: Database, guard: Admin) -> None:
    """Close each arm that is shown to lose more than its experiment allows, unless another worker just has."""
    for loss in find_losses(database):
        for arm in guard.close_arms(loss.period, loss.evidence):
            log.warning('Closed the arm "%s" of an experiment: %s. `coat monitor` says where.', arm, loss.evidence[arm])
