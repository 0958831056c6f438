"""An arm's comparison with the live one, with the checks that it must pass before anyone acts on it."""

from typing import NamedTuple

from sqlalchemy import ColumnElement
from sqlalchemy.orm import Session

from coat_store.experiments.allocation import version_arm_name
from coat_store.experiments.periods import open_period
from coat_store.experiments.results.flags import FlaggedInference
from coat_store.experiments.results.totals import IS_RUNNING, ExperimentTotals, read_experiments
from coat_store.quote_log.staging import has_backlog
from coat_store.stats.confidence_sequences import Verdict, compare
from coat_store.versions.schema import MarketRow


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


def running_trial(session: Session, market: MarketRow, version: int) -> ExperimentTotals | None:
    """The market's experiment, if it is trying that version against the live one."""
    period = open_period(session, market)  # Far cheaper than the totals, which most versions do not need.
    if period is None or (period.settings.version, period.live_version) != (version, market.live_version):
        return None
    experiment = next(iter(current_experiments(session, MarketRow.id == market.id).values()), None)
    return experiment if experiment and experiment.latest.id == period.id else None


def trial_result(experiment: ExperimentTotals | None, verdict: Verdict) -> str | None:
    """The result, in words, by which the version being tried has that verdict against the live one, if it has."""
    if experiment and (version := experiment.latest.settings.version):
        comparison = ArmComparison.of(experiment, version_arm_name(version))
        if comparison.evidence.verdict == verdict:
            return comparison.citation
    return None
