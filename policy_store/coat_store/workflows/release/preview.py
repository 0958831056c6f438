"""What a release would do with a policy that need not be published yet."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from coat_store.experiments.results.comparisons import current_experiments, proven_loss
from coat_store.experiments.version_tables import VersionTables
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.versions.queries import markets_named, newest_version
from coat_store.versions.schema import MarketRow, VersionRow
from coat_store.workflows.release.promotions import (
    is_unjudged,
    markets_without_table,
    promotable_winner,
    promotion_outcome,
)
from coat_store.workflows.release.records import Preview, PreviewRequest


def preview_release(session: Session, tables: VersionTables, request: PreviewRequest) -> Preview:
    """Judge the policy as its market's next version, or as the one that already holds it."""
    policy = request.policy
    unpublished = MarketRow(id=0, product=policy.product, market=policy.market)  # No row has this id, nor its history.
    market = next(iter(markets_named(session, policy.market, policy.product)), unpublished)
    stored = session.scalar(select(VersionRow.version).filter_by(content_hash=policy.content_hash()))
    version = stored or newest_version(session, market) + 1
    tables.assume(market, version, policy)
    lost = proven_loss(session, market, version) is not None
    unjudged = is_unjudged(session, tables, market, version, request, request.promoted)
    experiment = next(iter(current_experiments(session, MarketRow.id == market.id).values()), None)
    winner = promotable_winner(session, tables, market, experiment)
    is_catch_all = policy.market == CATCH_ALL_MARKET
    return Preview(
        promotion="unjudged" if unjudged else promotion_outcome(session, tables, market, version, request, lost=lost),
        winner=winner.version if winner else None,
        answers_for=tuple(
            markets_without_table(session, policy.product, request.untrained, request.promoted) if is_catch_all else ()
        ),
    )
