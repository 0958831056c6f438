"""Turns a request to start an experiment into the arms that it would give each market. It writes nothing."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

from coat_store.errors import CannotExperimentError, CoatError, ConflictError, InputError, NotFoundError
from coat_store.experiments.allocation import Allocation, percent, version_arm_name
from coat_store.experiments.design import ASIDE_ARM, LIVE_ARM, ExperimentSettings, Period
from coat_store.experiments.page_arms import PageArms
from coat_store.experiments.pages import Pages
from coat_store.experiments.periods import open_period, open_periods
from coat_store.experiments.requests import (
    DEFAULT_SHARE,
    DEFAULT_VARY_SHARE,
    ExperimentScope,
    ExperimentStart,
    MarketExperiment,
    SkippedMarket,
    StartedExperiments,
    next_max_loss,
)
from coat_store.experiments.version_tables import Stored, VersionTable, VersionTables
from coat_store.versions.queries import newest_version, stored_markets
from coat_store.versions.records import MarketChoice
from coat_store.versions.schema import MarketRow


class ProposedExperiment(NamedTuple):
    """What a request would make of one market's experiment."""

    market: MarketRow
    current: Period | None
    allocation: Allocation
    answer: MarketExperiment


def markets_in_scope(tables: VersionTables, scope: ExperimentScope) -> list[tuple[MarketRow, Period | None]]:
    """The named market's product or tied products, or every live market, each with its experiment's current period."""
    session = tables.session
    if scope.market is not None:
        chosen = Pages(tables).chosen(MarketChoice(market=scope.market, product=scope.product))
        return [(market, open_period(session, market)) for market in chosen]
    markets = [market for market in stored_markets(session, scope.product) if market.live_version]
    if not markets:
        named = f' for product "{scope.product}"' if scope.product else ""
        raise NotFoundError(f"No policy is live{named}. `coat versions` lists what is stored.")
    periods = open_periods(session)
    return [(market, periods.get(market.id)) for market in markets]


def propose_all(tables: VersionTables, request: ExperimentStart) -> tuple[list[ProposedExperiment], StartedExperiments]:
    """Each market's proposal, and the request's answer. With `all_markets`, a refusal skips only its own market."""
    pages, periods = Pages(tables), dict(markets_in_scope(tables, request))
    asked: dict[MarketRow, Allocation] = {}
    refusals: dict[MarketRow, CoatError] = {}
    for market, current in list(periods.items()):
        if market in asked:
            continue
        try:
            own = {market: _propose(pages, market, current, request)}
            for other, part in _companions(tables, market, own[market], request):
                period = periods.setdefault(other, open_period(tables.session, other))
                own[other] = _propose(pages, other, period, part)
            asked |= own
        except (ConflictError, InputError) as refusal:
            if not request.all_markets:
                raise
            refusals[market] = refusal
    while True:
        arms = PageArms(pages, partial(open_period, tables.session), asked)
        arms.allocations |= asked
        arms.fit()
        if not (refused := _refused(arms.losses, asked)):
            break
        if not request.all_markets:
            raise next(iter(refused.values()))
        refusals |= refused
        asked = {market: each for market, each in asked.items() if market not in refused}
    proposals = [_proposal(tables, each, periods[each], arms.allocations[each]) for each in periods if each in asked]
    skipped = (SkippedMarket(product=row.product, market=row.market, reason=str(why)) for row, why in refusals.items())
    markets = tuple(proposal.answer for proposal in proposals)
    return proposals, StartedExperiments(dry_run=request.dry_run, markets=markets, skipped=tuple(skipped))


def _companions(
    tables: VersionTables, market: MarketRow, allocation: Allocation, request: ExperimentStart
) -> Iterator[tuple[MarketRow, ExperimentStart]]:
    """The requests that try the tables which were judged with the market's challenger, where their prices are new."""
    if allocation.challenger and (request.version or request.share):
        for other in filter(None, tables.companions(market, allocation.challenger).values()):
            if (live := other.market.live_version) and not tables.same_prices(*other, live):
                varied = {} if request.product is None else {"vary": None, "vary_share": None}
                terms = {"version": other.version, "share": allocation.settings.share, **varied}
                yield other.market, request.model_copy(update=terms)


def _refused(losses: Mapping[MarketRow, list[str]], asked: Collection[MarketRow]) -> dict[MarketRow, CoatError]:
    """Why each market that was asked for would cost it, or another product on its page, an arm."""
    return {
        market: CannotExperimentError(
            f'In market "{market.market}", for {loser.product}, {notes[0].rstrip(".")}. '
            "Try tables that were trained together, or stop the experiment that is in the way."
        )
        for loser, notes in losses.items()
        for market in asked
        if market.market_key == loser.market_key
    }


def _propose(pages: Pages, market: MarketRow, current: Period | None, request: ExperimentStart) -> Allocation:
    """Apply a request to one market's current period. Naming `version` or `vary` reopens that part's closed arms.

    Raises:
        CannotExperimentError: The market, or its live table, does not allow what was asked for.
        InputError: The request is incomplete, or its shares are too large.
    """
    if market.live_version is None:
        raise CannotExperimentError(f'Market "{market.market}" has no live version to compare with. Promote one first.')
    tables, before = pages.tables, Allocation.current(current, market.live_version)
    live = tables.table(market, market.live_version)
    settings = _merged_settings(before.settings, request, lambda: newest_version(tables.session, market))
    reopened = request.version is not None or settings.version != before.settings.version
    allocation = replace(before, settings=settings, version_closed=before.version_closed and not reopened)
    if settings.vary and request.vary:
        is_bound = pages.is_bound(Stored(market, market.live_version))  # If so, `PageArms` scales it.
        slots = () if is_bound else tables.slots(market, market.live_version, settings.vary)
        allocation = replace(allocation, slots=slots)
    if version := allocation.challenger:
        _check_comparable(market, version, tables.table(market, version), live)
    return allocation


def _proposal(
    tables: VersionTables, market: MarketRow, current: Period | None, allocation: Allocation
) -> ProposedExperiment:
    live, arms = tables.table(market, allocation.live_version), allocation.arms()
    markups = {arm.name: live.markups for arm in arms if arm.name in {LIVE_ARM, ASIDE_ARM}}
    markups |= {arm.name: arm.markups for arm in arms if arm.markups}
    if version := allocation.challenger:
        markups[version_arm_name(version)] = tables.table(market, version).markups
    answer = MarketExperiment(
        product=market.product,
        market=market.market,
        outcome=_outcome(current, allocation),
        settings=allocation.settings,
        arms=arms,
        currency=live.currency,
        markups=markups,
    )
    return ProposedExperiment(market, current, allocation, answer)


def _merged_settings(
    before: ExperimentSettings, request: ExperimentStart, newest: Callable[[], int]
) -> ExperimentSettings:
    """The settings that result from a request: what it names, else what was set before, else the defaults."""
    share = request.share if request.share is not None else before.share or (DEFAULT_SHARE if request.version else 0.0)
    vary, vary_share = request.vary or before.vary, request.vary_share
    if vary_share is None:
        vary_share = before.vary_share or (DEFAULT_VARY_SHARE if vary else 0.0)
    if vary_share and not vary:
        raise InputError("Say how far prices may move. Add --vary, such as --vary 0.2 for up to 20%.")
    if not (share or vary_share):
        raise InputError(
            "That leaves nothing to compare with the live table. Give --version or --vary with a share above 0, "
            "or end an experiment with `coat experiment stop`."
        )
    if share + vary_share >= 1:
        raise InputError(
            f"{percent(share)} of units for the version and {percent(vary_share)} for scaled prices leave none for "
            "the live table, with which they are compared. Lower --share or --vary-share."
        )
    return ExperimentSettings(
        version=(request.version or before.version or newest()) if share else None,
        share=share,
        vary=vary if vary_share else None,
        vary_share=vary_share,
        max_loss=next_max_loss(request.max_loss, before.max_loss),
        taper=before.taper if request.vary is None and request.vary_share is None else None,
    )


def _check_comparable(market: MarketRow, version: int, tried: VersionTable, live: VersionTable) -> None:
    """Raise if the version arm cannot be compared with the live one."""
    subject = f'Version {version} of market "{market.market}"'
    if version == market.live_version:
        raise CannotExperimentError(f"{subject} is the live one. Give another with --version.")
    if tried.currency != live.currency:
        raise CannotExperimentError(
            f"{subject} is in {tried.currency} and the live one in {live.currency}. Try one in the same currency."
        )


def _outcome(current: Period | None, allocation: Allocation) -> Literal["started", "changed", "unchanged"]:
    if current is None:
        return "started"
    return "unchanged" if allocation.gives(current) else "changed"
