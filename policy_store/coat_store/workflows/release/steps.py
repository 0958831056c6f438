"""Releasing a run's versions, and the preview of that."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from coat_store.errors import CoatError
from coat_store.experiments.allocation import Allocation
from coat_store.experiments.design import DEFAULT_MAX_LOSS, Period
from coat_store.experiments.periods import open_period, open_periods
from coat_store.experiments.requests import next_max_loss
from coat_store.experiments.results.comparisons import current_experiments
from coat_store.experiments.results.totals import ExperimentTotals
from coat_store.experiments.version_tables import VersionTables
from coat_store.monitoring.records import Alert, MarketName
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_store.versions.queries import find_market, markets_named, newest_version, stored_markets
from coat_store.versions.schema import MarketRow, VersionRow
from coat_store.workflows.entry import ChangeSet
from coat_store.workflows.promotion import (
    Case,
    PromotionOutcome,
    RunFacts,
    asked_case,
    markets_without_table,
    obstacle,
    promote,
    released_case,
    winning_case,
)
from coat_store.workflows.release.next_arms import challenge, next_taper
from coat_store.workflows.release.records import (
    ChallengeOutcome,
    Exploration,
    MarketRelease,
    MarketReleases,
    Preview,
    PreviewRequest,
    QuotedTable,
    ReleaseRequest,
    Repricing,
    Winner,
)


def release_versions(
    changes: ChangeSet, request: ReleaseRequest, alerts: Mapping[MarketName, Collection[Alert]]
) -> MarketReleases:
    """Release each version of the request in its market. `alerts` are needed only for the taper."""
    session, before = changes.session, on_sale(changes.session)
    experiments = {} if request.challenge is None else current_experiments(session)
    steps = [_MarketStep(changes, request, find_market(session, each), each.version) for each in request.versions]
    by_market, released = defaultdict(list), {}
    # A catch-all comes last. It matters which markets are left without a table, and a new catch-all would supersede
    # the tables that beat the old one.
    for place, step in sorted(enumerate(steps), key=lambda each: each[1].market.market == CATCH_ALL_MARKET):
        by_market[step.market.market_key].append((place, step, (step.market.product, step.market.market)))
    for page in by_market.values():
        # A winner comes before the candidate because it has randomised proof, and they were never compared.
        cases = {
            step.market: winning_case(changes.tables, step.market, experiments.get(name)) for _, step, name in page
        }
        winners = {market: case for market, case in cases.items() if case}
        for market, winner in winners.items():
            promote(changes, market, winner, request.reason, listed=winners)
        for place, step, name in page:
            codes = [alert.code for alert in alerts.get(name, ())]
            released[place] = step.run(experiments.get(name), codes, cases, before[step.market].live)
    changes.settle()
    return MarketReleases(
        markets=tuple(
            _as_settled(released[place], changes.experiments.period(step.market)) for place, step in enumerate(steps)
        ),
        price_changes=tuple(price_changes(changes.tables, before, request.untrained)),
    )


def prepare_release(tables: VersionTables, request: ReleaseRequest) -> None:
    """Do the slow part of a release ahead of its transaction. A fault is left for that to report."""
    for choice in request.versions:
        with suppress(CoatError):
            market, version = find_market(tables.session, choice), choice.version
            live = market.live_version
            if request.force or _outcome(tables, market, version, request) == "promoted":
                tables.prepare_live(market, version)
                tables.is_on_sale(market, version)  # For the list of price changes, as is the next.
                if live:
                    tables.table(market, live)
            elif live and request.challenge:
                allocation = Allocation.current(open_period(tables.session, market), live)
                challenge(tables, market, allocation, version, request.challenge)


def preview_release(tables: VersionTables, request: PreviewRequest) -> Preview:
    """Judge a policy as its market's next version, or as the one that already holds it. It writes nothing."""
    session, policy, promoted = tables.session, request.policy, request.promoted
    unpublished = MarketRow(id=0, product=policy.product, market=policy.market)  # No row has this id, nor its history.
    market = next(iter(markets_named(session, policy.market, policy.product)), unpublished)
    stored = session.scalar(select(VersionRow.version).filter_by(content_hash=policy.content_hash()))
    version = stored or newest_version(session, market) + 1
    tables.assume(market, version, policy)
    experiment = next(iter(current_experiments(session, MarketRow.id == market.id).values()), None)
    winner = winning_case(tables, market, experiment)
    is_catch_all = policy.market == CATCH_ALL_MARKET
    return Preview(
        promotion=_outcome(tables, market, version, request, promoted),
        winner=winner.version if winner else None,
        answers_for=markets_without_table(session, policy.product, request.untrained, promoted) if is_catch_all else (),
    )


def _outcome(
    tables: VersionTables, market: MarketRow, version: int, run: RunFacts, promoted: Collection[str] = ()
) -> PromotionOutcome:
    """What would become of a version that is not forced."""
    if version == market.live_version:
        return "already_live"
    return obstacle(released_case(tables, market, version, run, promoted)) or "promoted"


@dataclass(frozen=True)
class _MarketStep:
    """The release of one candidate version in its market."""

    changes: ChangeSet
    request: ReleaseRequest
    market: MarketRow
    version: int

    def run(
        self,
        experiment: ExperimentTotals | None,
        alerts: Collection[str],
        winners: Mapping[MarketRow, Case | None],
        was_live: int | None,
    ) -> MarketRelease:
        """Promote the candidate if it is recommended, and then update the experiment.

        `winners` has each product of the release in this market, with its challenger that has just been promoted.
        """
        market, request, winner = self.market, self.request, winners[self.market]
        promotion = "already_live" if self.version == market.live_version == was_live else self._promote(winners)
        outcome: ChallengeOutcome | None = None if request.challenge is None else "no_live_table"
        exploration = None
        if request.challenge is not None and market.live_version is not None:
            current = self.changes.experiments.period(market)
            allocation = Allocation.current(current, market.live_version)
            allocation, outcome = self._challenge(allocation, promotion, request.challenge)
            notes = [f"version {winner.version} won"] if winner else []
            if (
                request.taper
                and promotion != "unjudged"
                and experiment
                and experiment.latest.live_version == market.live_version
                and (step := next_taper(experiment, self.version, alerts))
            ):
                allocation = allocation.with_settings(taper=step.taper)
                exploration = Exploration(share=allocation.settings.scaled_share, why=step.why)
                notes.append(step.why)
            if current or allocation.settings.version:
                self.changes.experiments.reallocate(market, allocation, request.reason, notes, version=self.version)
        return MarketRelease(
            product=market.product,
            market=market.market,
            promotion=promotion,
            live_version=market.live_version,
            winner=Winner(version=winner.version, result=winner.gain) if winner else None,
            challenge=outcome,
            challenger=None,
            exploration=exploration,
            max_loss=None,
        )

    def _promote(self, listed: Collection[MarketRow]) -> PromotionOutcome:
        changes, request, market, version = self.changes, self.request, self.market, self.version
        if version == market.live_version:
            return "promoted"
        if request.force:
            case = asked_case(changes.tables, market, version)
        elif found := obstacle(case := released_case(changes.tables, market, version, request)):
            return found
        if version < (market.live_version or 0):
            # An old version comes in a new run, so its promotion must not be taken for a rollback.
            changes.audit("publish", market=market, version=version)
        promote(changes, market, case, request.reason, force=request.force, listed=listed)
        return "promoted"

    def _challenge(
        self, allocation: Allocation, promotion: PromotionOutcome, share: float
    ) -> tuple[Allocation, ChallengeOutcome | None]:
        """The allocation with its next challenger and limit. A promotion ends the last, which is of an older log."""
        changes, outcome = self.changes, None
        if promotion == "promoted":
            allocation = allocation.without_version()
        elif promotion != "unjudged" or not share:  # Nobody proposed prices.default, so it is not tried either.
            allocation, outcome = challenge(changes.tables, self.market, allocation, self.version, share)
        limit = allocation.settings.max_loss
        if outcome == "started" and not allocation.settings.guarded:
            limit = DEFAULT_MAX_LOSS  # The guard was switched off for the arm that this one replaces.
        return allocation.with_settings(max_loss=next_max_loss(self.request.max_loss, limit)), outcome


def _as_settled(release: MarketRelease, period: Period | None) -> MarketRelease:
    """A market's release with its experiment as it stands, once the other products have had their say."""
    challenger = period.settings.version if period else None
    is_dropped = release.challenge in {"started", "kept"} and challenger is None
    settled = {"challenger": challenger, "max_loss": period.settings.max_loss if period else None}
    return release.model_copy(update=settled | {"challenge": "other_products" if is_dropped else release.challenge})


class OnSale(NamedTuple):
    """A market's live version, and the version of its open arm."""

    live: int | None
    challenger: int | None


def on_sale(session: Session) -> dict[MarketRow, OnSale]:
    """What each stored market has on sale, in order of product and market."""
    periods = open_periods(session)
    return {each: OnSale(each.live_version, _challenger(periods.get(each.id))) for each in stored_markets(session)}


def price_changes(
    tables: VersionTables, before: dict[MarketRow, OnSale], untrained: Iterable[str]
) -> Iterator[Repricing]:
    """Each market that is priced otherwise than `before`. With a catch-all come the known markets that it prices."""

    def quoted(market: MarketRow | None, version: int | None) -> QuotedTable | None:
        if not (market and version):
            return None
        table = tables.table_if_whole(market, version)
        markups = table and {"currency": table.currency, "lowest": min(table.markups), "highest": max(table.markups)}
        return QuotedTable(market=market.market, version=version, **markups or {})

    catch_alls = {value_key(each.product): each for each in before if each.market == CATCH_ALL_MARKET}
    for market, new in on_sale(tables.session).items():
        old, catch_all = before[market], catch_alls.get(value_key(market.product))
        same = old.live == new.live or bool(old.live and new.live and tables.same_prices(market, old.live, new.live))
        if new.live and not old.live and catch_all and (shared := before[catch_all]).live and not shared.challenger:
            same = tables.repeats(market, new.live, catch_all, shared.live)
        if same and old.challenger == new.challenger:
            continue
        others = markets_without_table(tables.session, market.product, untrained) if market is catch_all else []
        source = market if old.live else catch_all or market
        for name in market.market, *others:
            yield Repricing(
                product=market.product,
                market=name,
                before=quoted(source, before[source].live),
                after=quoted(market, new.live),
                challenger_before=quoted(source, before[source].challenger),
                challenger_after=quoted(market, new.challenger),
            )


def _challenger(period: Period | None) -> int | None:
    return next((arm.version for arm in period.arms[1:] if arm.scale is None and arm.share), None) if period else None
