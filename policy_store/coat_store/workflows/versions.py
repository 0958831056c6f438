"""The changes that name a version or a market: publish, promote, roll back, retire, and shadow."""

from contextlib import suppress

from sqlalchemy import Connection, func, select
from sqlalchemy.orm import Session

from coat_store.errors import CannotShadowError, CoatError, InputError, LiveChangedError
from coat_store.experiments.pages import Pages
from coat_store.experiments.results.comparisons import running_trial, trial_result
from coat_store.experiments.version_tables import VersionTables, judged_against
from coat_store.monitoring.expectations import store_expectation
from coat_store.monitoring.schema import quote_blocks
from coat_store.policy.policy import Policy
from coat_store.quote_log.schema import staged_quotes
from coat_store.quote_log.totals import pricing_market, shadow_totals
from coat_store.text.values import value_key
from coat_store.versions.queries import (
    find_market,
    find_version,
    live_since,
    markets_named,
    newest_version,
    rollback_target,
)
from coat_store.versions.records import (
    MarketChange,
    Move,
    Moves,
    Promotion,
    Promotions,
    Publication,
    Rollback,
    Rollbacks,
    ShadowStart,
)
from coat_store.versions.schema import MarketRow, VersionRow
from coat_store.workflows.entry import ChangeSet
from coat_store.workflows.experiments import withdraw
from coat_store.workflows.past_changes import PastChanges
from coat_store.workflows.promotion import asked_case, promote, together

_NEWEST_STAGED = 20_000
"""The staged quotes that are read. More finds a version in a longer backlog, and makes publishing slower."""


def publish(changes: ChangeSet, policy: Policy) -> Publication:
    """Store a policy as its market's next version, unless a version already has the same content hash."""
    session = changes.session
    try:
        document, content_hash = policy.model_dump_json(), policy.content_hash()
    except ValueError as error:
        raise InputError("The policy holds text that is not valid Unicode. Correct it.") from error
    market = _get_or_create_market(session, policy)
    version = session.scalar(select(VersionRow.version).filter_by(content_hash=content_hash))
    new = version is None
    if version is None:
        quoted = _highest_quoted_version(session.connection(), market.product, market.market)
        version = max(newest_version(session, market), quoted) + 1
        session.add(
            VersionRow(
                market_id=market.id,
                version=version,
                content_hash=content_hash,
                rules=len(policy.rules),
                recommendation=policy.evidence.recommendation if policy.evidence else None,
                published_at=changes.at,
                published_by=changes.actor,
                document=document,
            )
        )
        store_expectation(session, market, version, policy)
        changes.audit("publish", market=market, version=version)
    live, history = version == market.live_version, PastChanges(changes.tables, market)
    return Publication(
        product=market.product,
        market=market.market,
        version=version,
        new=new,
        live=live,
        superseded=not live and history.is_superseded(version, judged_against(policy)),
        lost=not new and trial_result(running_trial(session, market, version), "worse") is not None,
    )


def promote_all(changes: ChangeSet, batch: Promotions) -> Moves:
    """Make each version live. It takes `force` if it is losing an experiment, or is unrecommended and has won none."""
    chosen = [_products_to_change(changes.pages, each) for each in batch.promotions]
    moves, listed = [], {market for markets in chosen for market in markets}
    for promotion, markets in zip(batch.promotions, chosen, strict=True):
        _check_live(markets[0], promotion)
        versions = [find_version(changes.session, market, promotion.version).version for market in markets]
        cases = [asked_case(changes.tables, *each) for each in zip(markets, versions, strict=True)]
        made = [
            promote(changes, market, case, promotion.reason, force=promotion.force, listed=listed)
            for market, case in zip(markets, cases, strict=True)
        ]
        moves.append(together(made))
    return Moves(moves=moves)


def roll_back(changes: ChangeSet, batch: Rollbacks) -> Moves:
    """Withdraw the challengers, and restore in each market the version that was live before the current one.

    The live tables that were judged with it go back too, to no version if they had none. Where a request stands for
    tied products, it undoes the last change to any of them.
    """
    withdrawn, moves = tuple(each for each in batch.challengers if withdraw(changes, each)), []
    chosen = [_products_to_change(changes.pages, each) for each in batch.rollbacks]
    listed = {markets[0] for markets in chosen if len(markets) == 1}
    for rollback, markets in zip(batch.rollbacks, chosen, strict=True):
        _check_live(markets[0], rollback)
        since = {each: live_since(changes.session, each) for each in markets}
        latest = [each for each in markets if since[each] == max(since.values())]
        targets = {each: rollback_target(changes.session, each, or_retire=rollback.or_retire) for each in latest}
        for market in latest:
            companions = changes.tables.companions(market, market.live_version) if market.live_version else {}
            for other in companions.values():
                if other and other.market not in listed and other.market.live_version == other.version:
                    targets[other.market] = rollback_target(changes.session, other.market, or_retire=True)
        moves.append(together([changes.move_live("rollback", *each, rollback.reason) for each in targets.items()]))
    return Moves(moves=moves, withdrawn=withdrawn)


def retire(changes: ChangeSet, change: MarketChange) -> Move:
    """Leave a market with no live version."""
    return changes.move_live("retire", _market_to_change(changes.session, change), None, change.reason)


def start_shadow(changes: ChangeSet, start: ShadowStart) -> Move:
    """Make a version its market's shadow, in place of any other."""
    market = _market_to_change(changes.session, start)
    candidate = find_version(changes.session, market, start.version)
    if obstacle := _shadow_obstacle(changes.tables, market, candidate.version):
        raise CannotShadowError(f'Version {candidate.version} of market "{market.market}" {obstacle}.')
    return changes.move_shadow(market, candidate.version, start.reason)


def stop_shadow(changes: ChangeSet, change: MarketChange) -> Move:
    """Leave a market with no shadow."""
    return changes.move_shadow(_market_to_change(changes.session, change), None, change.reason)


def prepare_moves(tables: VersionTables, batch: Promotions | Rollbacks) -> None:
    """Prepare the version that each promotion or rollback would make live. A fault is left for it to report."""
    for move in batch.promotions if isinstance(batch, Promotions) else batch.rollbacks:
        with suppress(CoatError):
            market = find_market(tables.session, move)
            if isinstance(move, Promotion):
                tables.prepare_live(market, move.version or newest_version(tables.session, market))
            elif version := rollback_target(tables.session, market, or_retire=move.or_retire):
                tables.prepare_live(market, version)


def _get_or_create_market(session: Session, policy: Policy) -> MarketRow:
    """The row of the policy's market, which is created on its first publication."""
    keys = {"product_key": value_key(policy.product), "market_key": value_key(policy.market)}
    market = next(iter(markets_named(session, policy.market, policy.product)), None)
    if market is None:
        market = MarketRow(product=policy.product, market=policy.market, **keys)
        session.add(market)
        session.flush()
    return market


def _market_to_change(session: Session, change: MarketChange) -> MarketRow:
    """The row of the market to change, after the optimistic concurrency check on `expect_live`."""
    _check_live(market := find_market(session, change), change)
    return market


def _products_to_change(pages: Pages, change: Promotion | Rollback) -> list[MarketRow]:
    """The row of the market, or those of its tied products. A version's number is one product's, so needs it named."""
    numbered = change.expect_live is not None or (isinstance(change, Promotion) and change.version)
    return [find_market(pages.tables.session, change)] if numbered else pages.chosen(change)


def _check_live(market: MarketRow, change: MarketChange) -> None:
    if change.expect_live not in {None, market.live_version or 0}:
        live = f"version {market.live_version}" if market.live_version else "no version"
        raise LiveChangedError(
            f'Market "{market.market}" has {live} live, which is not what was expected. Review it and try again.'
        )


def _shadow_obstacle(tables: VersionTables, market: MarketRow, version: int) -> str | None:
    """Why the version cannot shadow the live one, as the end of a sentence, or None if it can."""
    if market.live_version is None:
        return "has no live version to run beside. Promote one first"
    if market.live_version == version:
        return "is the live one. Shadow another"
    live, shadow = tables.table(market, market.live_version), tables.table(market, version)
    if live.currency != shadow.currency:
        return f"is in {shadow.currency} and the live one in {live.currency}. Shadow one in the same currency"
    return None


def _highest_quoted_version(connection: Connection, product: str, market: str) -> int:
    """The market's highest version that has priced a quote, or 0. A new one must not take its quotes.

    After a restore it may be higher than any that is stored.
    """
    staged = select(staged_quotes).order_by(staged_quotes.c.id.desc()).limit(_NEWEST_STAGED).subquery()
    queries = (
        select(func.max(quote_blocks.c.version)).filter_by(product=product, market=market),
        select(func.max(shadow_totals.c.shadow_version)).filter_by(product=product, market=market),
        select(func.max(staged.c.version), func.max(staged.c.shadow_version)).where(
            staged.c.product == product, pricing_market(staged) == market
        ),
    )
    return max(version or 0 for query in queries for version in connection.execute(query).one())
