"""An arm's comparison with the live one, with the checks that it must pass before anyone acts on it."""

from typing import NamedTuple

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from coat_store.experiments.allocation import version_arm_name
from coat_store.experiments.results.flags import FlaggedInference
from coat_store.experiments.results.totals import IS_RUNNING, ExperimentTotals, read_experiments
from coat_store.experiments.schema import ExperimentRow, PeriodRow, period_arms
from coat_store.quote_log.staging import has_backlog
from coat_store.stats.confidence_sequences import Verdict, compare
from coat_store.versions.schema import AuditRow, MarketRow


def evidence_for(experiment: ExperimentTotals, arm: str, *, current: bool = False) -> FlaggedInference:
    """An arm against the live one; if `current`, only since the live version last changed."""
    inference = compare(experiment.moments(arm, current=current), arms=len(experiment.arm_names) - 1)
    return FlaggedInference(inference, experiment.pairs(arm, current=current), mismatch=experiment.has_mismatch)


class ArmComparison(NamedTuple):
    """An arm against the current live version. Only this can justify promoting or closing it."""

    experiment: ExperimentTotals
    arm: str
    evidence: FlaggedInference

    @classmethod
    def of(cls, experiment: ExperimentTotals, arm: str) -> "ArmComparison":
        return cls(experiment, arm, evidence_for(experiment, arm, current=True))

    @property
    def citation(self) -> str:
        """The result in words, for the audit."""
        moments, uplift = self.experiment.moments(self.arm, current=True), self.evidence.inference.uplift
        found = f"{uplift.estimate:+.1%} ({uplift.low:+.1%} to {uplift.high:+.1%})" if uplift else "not known"
        if uplift or moments.gross is None:
            found = f"{'uplift' if moments.gross is None else 'margin uplift'} {found} over"
        else:
            found = f"{self.evidence.verdict} in margin per offer than"
        offers = sum(period.arm_offers for period in moments.periods)
        return (
            f"{found} version {self.experiment.latest.live_version}, "
            f"from {offers:,} offers in {moments.arm_units:,} units against {moments.live_units:,} live units"
        )


def current_experiments(session: Session, *conditions: ColumnElement[bool]) -> dict[tuple[str, str], ExperimentTotals]:
    """The running experiments, by product and market. None while the totals are behind, so none is acted on."""
    connection = session.connection()
    experiments = read_experiments(connection, IS_RUNNING, *conditions)
    if not experiments or has_backlog(connection):
        return {}
    return {(each.latest.product, each.latest.market): each for each in experiments}


def trial_result(experiment: ExperimentTotals, verdict: Verdict) -> str | None:
    """The result, in words, by which the version being tried has that verdict against the live one, if it has."""
    if version := experiment.latest.settings.version:
        comparison = ArmComparison.of(experiment, version_arm_name(version))
        if comparison.evidence.verdict == verdict:
            return comparison.citation
    return None


def proven_gain(session: Session, market: MarketRow, version: int) -> str | None:
    """The result, in words, that shows a version to be better than the market's live one, or None if none does."""
    return _running_result(session, market, version, "better") or _cited_gain(session, market, version)


def proven_loss(session: Session, market: MarketRow, version: int) -> str | None:
    """The result, in words, by which the running experiment shows a version to be worse than the live one, if any."""
    return _running_result(session, market, version, "worse")


def _running_result(session: Session, market: MarketRow, version: int, verdict: Verdict) -> str | None:
    for experiment in current_experiments(session, MarketRow.id == market.id).values():
        if (experiment.latest.settings.version, experiment.latest.live_version) == (version, market.live_version):
            return trial_result(experiment, verdict)
    return None


def _cited_gain(session: Session, market: MarketRow, version: int) -> str | None:
    """The result cited when the version last replaced the one that is live, unless it has been tried again since.

    Promotion ends a version's arm, so after a rollback only the audit holds its win.
    """
    promotions = select(AuditRow).filter_by(
        market_id=market.id, action="promote", version=version, previous_version=market.live_version
    )
    last = session.scalar(promotions.order_by(AuditRow.id.desc()).limit(1))
    if last is None or not last.cites_win:
        return None
    later_trials = (
        select(PeriodRow.id)
        .join(ExperimentRow)
        .join(period_arms, period_arms.c.period == PeriodRow.id)
        .where(ExperimentRow.market_id == market.id, PeriodRow.started_at > last.at)
        .where(period_arms.c.arm == version_arm_name(version))
    )
    return last.details if session.scalar(later_trials.limit(1)) is None else None
