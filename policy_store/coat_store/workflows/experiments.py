"""Starting and stopping experiments, and the loss guard, which closes an arm that is shown to lose too much."""

from sqlalchemy import Connection

from coat_store.document import Document
from coat_store.experiments.allocation import Allocation, percent
from coat_store.experiments.design import ASIDE_ARM, Period
from coat_store.experiments.periods import open_periods
from coat_store.experiments.proposals import markets_in_scope, propose_all
from coat_store.experiments.requests import (
    ExperimentScope,
    ExperimentStart,
    StartedExperiments,
    StoppedExperiment,
    StoppedExperiments,
)
from coat_store.experiments.results.comparisons import citation, evidence_for
from coat_store.experiments.results.totals import IS_RUNNING, read_experiments
from coat_store.experiments.schema import ExperimentRow, PeriodRow
from coat_store.quote_log.staging import has_backlog
from coat_store.sql.database import Database
from coat_store.versions.queries import find_market
from coat_store.versions.records import Action, Withdrawal
from coat_store.versions.schema import MarketRow
from coat_store.workflows.entry import ChangeSet
from coat_store.workflows.rollup.backlog import refresh_totals, roll_up

_CATCH_UP_SECONDS = 10
"""The time given to what is still staged before a loss is believed. Longer clears a larger backlog in one run."""
_REFRESH_SECONDS = 3
"""The longest that a promotion waits for the totals. Longer judges a winner on more of a backlog."""


class Loss(Document):
    """The arms to close in one period."""

    period: int
    evidence: dict[str, str]
    """By each arm's name, the result that the audit cites."""


def start_experiments(changes: ChangeSet, request: ExperimentStart) -> StartedExperiments:
    """Start or change the experiment of each market of the request."""
    proposals, started = propose_all(changes.tables, request)
    for market, current, allocation, answer in proposals:
        if answer.outcome != "unchanged":
            changes.experiments.begin_period(market, current, allocation, request.seed)
            action: Action = "change_experiment" if current else "start_experiment"
            changes.experiments.audit_arms(action, market, reason=request.reason)
    return started


def stop_experiments(changes: ChangeSet, scope: ExperimentScope) -> StoppedExperiments:
    """Stop the experiments that are running in those markets."""
    stopped = []
    for market, current in markets_in_scope(changes.tables, scope):
        if current:
            changes.experiments.stop(market, current, scope.reason)
            stopped.append(
                StoppedExperiment(product=market.product, market=market.market, experiment=current.experiment)
            )
    return StoppedExperiments(markets=tuple(stopped))


def close_arms(changes: ChangeSet, loss: Loss) -> list[str]:
    """Give the units of some arms to the live table, and return the names of the arms that this closed.

    Nothing is closed if the period has ended, since the evidence may be out of date. So when several processes see
    the same loss, only the first acts.
    """
    row = changes.session.get_one(PeriodRow, loss.period)
    current = Period.model_validate_json(row.document)
    names = [arm.name for arm in current.arms[1:] if arm.name in loss.evidence and not arm.closed]
    if row.ended_at is not None or not names:
        return []
    market = changes.session.get_one(MarketRow, changes.session.get_one(ExperimentRow, row.experiment_id).market_id)
    changes.experiments.begin_period(market, current, Allocation.of(current).closing(names))
    for name in names:
        changes.audit("close_arm", market=market, details=f"{name}: {loss.evidence[name]}")
    return names


def withdraw(changes: ChangeSet, challenger: Withdrawal) -> bool:
    """End the market's version arm if it is that version's, and return whether it was."""
    market, version, reason = find_market(changes.session, challenger), challenger.version, challenger.reason
    current = changes.experiments.period(market)
    if current is None or current.settings.version != version:
        return False
    allocation = Allocation.of(current).without_version()
    changes.experiments.reallocate(market, allocation, reason, [f"version {version} was withdrawn"], version=version)
    return True


def refresh_results(database: Database) -> None:
    """Count the latest quotes before an experiment's winner is judged."""
    with database.transaction() as session:
        running = open_periods(session)
    if running:
        refresh_totals(database, _REFRESH_SECONDS)


def find_losses(database: Database) -> list[Loss]:
    """The open arms to close. There are none while the totals have a backlog, in which the arms' sales may be."""
    with database.transaction() as session:
        if not _losses(session.connection()):
            return []
    roll_up(database, seconds=_CATCH_UP_SECONDS)
    with database.transaction() as session:
        return [] if has_backlog(session.connection()) else _losses(session.connection())


def _losses(connection: Connection) -> list[Loss]:
    losses = []
    for experiment in read_experiments(connection, IS_RUNNING):
        period, settings = experiment.latest, experiment.latest.settings
        evidence = {
            arm: f"{citation(experiment, arm)}; the loss allowed is {percent(settings.max_loss)}"
            for arm in (each.name for each in period.arms[1:] if each.share > 0 and each.name != ASIDE_ARM)
            if settings.guarded and evidence_for(experiment, arm, current=True).loses_more_than(settings.max_loss)
        }
        if evidence:
            losses.append(Loss(period=period.id, evidence=evidence))
    return losses
