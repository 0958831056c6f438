"""Finding the arms that are shown to lose more than their experiments' `max_loss`."""

from sqlalchemy import Connection

from coat_store.experiments.results.comparisons import ArmComparison
from coat_store.experiments.results.totals import IS_RUNNING, read_experiments
from coat_store.quote_log.staging import has_backlog
from coat_store.sql.database import Database
from coat_store.workflows.rollup.backlog import roll_up

_CATCH_UP_SECONDS = 10
"""The time given to what is still staged before a loss is believed. Longer clears a larger backlog in one run."""

Losses = dict[int, dict[str, str]]
"""By the id of the current period and then by arm, the result in words."""


def find_losses(database: Database) -> Losses:
    """The open arms to close. There are none while the totals have a backlog, in which the arms' sales may be."""
    with database.transaction() as session:
        if not _losses(session.connection()):
            return {}
    roll_up(database, seconds=_CATCH_UP_SECONDS)
    with database.transaction() as session:
        return {} if has_backlog(session.connection()) else _losses(session.connection())


def _losses(connection: Connection) -> Losses:
    losses: Losses = {}
    for experiment in read_experiments(connection, IS_RUNNING):
        period = experiment.latest
        limit = period.settings.max_loss
        for comparison in (ArmComparison.of(experiment, arm.name) for arm in period.arms[1:] if arm.share > 0):
            if period.settings.guarded and comparison.evidence.loses_more_than(limit):
                words = f"{comparison.citation}; the loss allowed is {limit * 100:g}%"
                losses.setdefault(period.id, {})[comparison.arm] = words
    return losses
