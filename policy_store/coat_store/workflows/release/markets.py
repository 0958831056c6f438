"""Releasing a run's versions, in the transaction of a `ChangeSet`."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy.orm import Session

from coat_store.errors import CoatError
from coat_store.experiments.allocation import Allocation
from coat_store.experiments.design import DEFAULT_MAX_LOSS
from coat_store.experiments.periods import open_periods
from coat_store.experiments.requests import next_max_loss
from coat_store.experiments.results.comparisons import current_experiments
from coat_store.experiments.results.totals import ExperimentTotals
from coat_store.experiments.version_tables import VersionTables
from coat_store.monitoring.records import Alert, MarketName
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.versions.queries import find_market
from coat_store.versions.records import Promotion
from coat_store.versions.schema import MarketRow
from coat_store.workflows.change_set import ChangeSet
from coat_store.workflows.preparation import prepare_live
from coat_store.workflows.release.challengers import challenge
from coat_store.workflows.release.price_changes import on_sale, price_changes
from coat_store.workflows.release.promotions import is_unjudged, promotable_winner, promotion_outcome
from coat_store.workflows.release.records import (
    ChallengeOutcome,
    Exploration,
    MarketRelease,
    MarketReleases,
    PromotionOutcome,
    ReleaseRequest,
    Winner,
)
from coat_store.workflows.release.taper import next_taper


def prepare_release(session: Session, tables: VersionTables, request: ReleaseRequest) -> None:
    """Do the slow part of a release ahead of its transaction. A fault is left for that to report."""
    periods = open_periods(session)
    for choice in request.versions:
        with suppress(CoatError):
            market, version = find_market(session, choice), choice.version
            period, live = periods.get(market.id), market.live_version
            if request.force or promotion_outcome(session, tables, market, version, request, lost=False) == "promoted":
                prepare_live(session, tables, market, version, period)
                if live:  # For the list of price changes.
                    tables.same_prices(session, market, live, version)
                    tables.table(session, market, live)
            elif live and request.challenge:
                challenge(session, tables, market, Allocation.current(period, live), version, request.challenge)


def release_versions(
    changes: ChangeSet, request: ReleaseRequest, alerts: Mapping[MarketName, Collection[Alert]]
) -> MarketReleases:
    """Release each version of the request in its market. `alerts` are needed only for the taper."""
    session, before = changes.session, on_sale(changes.session)
    experiments = {} if request.challenge is None else current_experiments(session)
    steps = [_MarketStep(changes, request, find_market(session, each), each.version) for each in request.versions]
    released = {}
    # A catch-all comes last, since it matters which markets are left without a table.
    for place, step in sorted(enumerate(steps), key=lambda each: each[1].market.market == CATCH_ALL_MARKET):
        name = step.market.product, step.market.market
        released[place] = step.run(experiments.get(name), [alert.code for alert in alerts.get(name, ())])
    return MarketReleases(
        markets=tuple(released[place] for place in range(len(steps))),
        price_changes=tuple(price_changes(session, changes.tables, before, request.untrained)),
    )


@dataclass(frozen=True)
class _MarketStep:
    """The release of one candidate version in its market."""

    changes: ChangeSet
    request: ReleaseRequest
    market: MarketRow
    version: int

    def run(self, experiment: ExperimentTotals | None, alerts: Collection[str]) -> MarketRelease:
        """Promote a challenger that has won, or else the candidate if it is recommended; then update the experiment.

        The winner comes first because it has randomised proof, and the candidate was never compared with it.
        """
        market, request = self.market, self.request
        winner = self._promote_winner(experiment)
        promotion = self._promote_candidate(after_winner=winner is not None)
        outcome: ChallengeOutcome | None = None if request.challenge is None else "no_live_table"
        exploration = None
        if request.challenge is not None and market.live_version is not None:
            current = self.changes.experiments.period(market)
            allocation = Allocation.current(current, market.live_version)
            allocation, outcome = self._challenge(allocation, promotion, request.challenge)
            notes = [f"version {winner.version} won"] if winner else []
            if (
                request.taper
                and experiment
                and experiment.latest.live_version == market.live_version
                and (step := next_taper(experiment, self.version, alerts))
            ):
                allocation = allocation.with_settings(taper=step.taper)
                exploration = Exploration(share=allocation.settings.scaled_share, why=step.why)
                notes.append(step.why)
            if current or allocation.settings.version:
                self.changes.experiments.reallocate(market, allocation, request.reason, notes, version=self.version)
        period = self.changes.experiments.period(market)
        return MarketRelease(
            product=market.product,
            market=market.market,
            promotion=promotion,
            live_version=market.live_version,
            winner=winner,
            challenge=outcome,
            challenger=period.settings.version if period else None,
            exploration=exploration,
            max_loss=period.settings.max_loss if period else None,
        )

    def _promote_winner(self, experiment: ExperimentTotals | None) -> Winner | None:
        gain = promotable_winner(self.changes.session, self.changes.tables, self.market, experiment)
        if gain is None:
            return None
        self.changes.promote_winner(self.market, gain, self.request.reason)
        return Winner(version=gain.version, result=gain.citation)

    def _promote_candidate(self, *, after_winner: bool) -> PromotionOutcome:
        changes, request, market, version = self.changes, self.request, self.market, self.version
        if version == market.live_version:
            return "promoted" if after_winner else "already_live"
        if not request.force:
            if is_unjudged(changes.session, changes.tables, market, version, request):
                return "unjudged"
            lost = changes.loss(market, version) is not None
            if (
                outcome := promotion_outcome(changes.session, changes.tables, market, version, request, lost=lost)
            ) != "promoted":
                return outcome
        if version < (market.live_version or 0):
            changes.publish_again(market, version)
        changes.promote(
            Promotion(
                product=market.product,
                market=market.market,
                version=version,
                force=request.force,
                reason=request.reason,
            )
        )
        return "promoted"

    def _challenge(
        self, allocation: Allocation, promotion: PromotionOutcome, share: float
    ) -> tuple[Allocation, ChallengeOutcome | None]:
        """The allocation with its next challenger and limit. A promotion ends the last, which is of an older log."""
        changes, outcome = self.changes, None
        if promotion == "promoted":
            allocation = allocation.without_version()
        else:
            allocation, outcome = challenge(
                changes.session, changes.tables, self.market, allocation, self.version, share
            )
        limit = allocation.settings.max_loss
        if outcome == "started" and not allocation.settings.guarded:
            limit = DEFAULT_MAX_LOSS  # The guard was switched off for the arm that this one replaces.
        return allocation.with_settings(max_loss=next_max_loss(self.request.max_loss, limit)), outcome
