"""The console's own SQL queries. `Admin` lists every version, which is too much for thousands of markets."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from pydantic import BaseModel, ValidationError
from sqlalchemy import func, select, tuple_
from sqlalchemy.orm import Session

from coat_store.experiments.design import Period
from coat_store.experiments.periods import open_period
from coat_store.experiments.results.totals import IS_RUNNING
from coat_store.experiments.schema import ExperimentRow
from coat_store.live.catalogue import VersionSummary
from coat_store.policy.evidence import Estimate, Measure, Recommendation
from coat_store.versions import queries
from coat_store.versions.queries import rollback_stack, verified_document
from coat_store.versions.records import AuditEntry, MarketChoice, VersionChoice
from coat_store.versions.schema import AuditRow, MarketRow, VersionRow

PAGE_SIZE = 25
_MOST_CHANGES = 500
"""The most changes that a chart marks: several a day, over the longest period."""


class MarketPointers(NamedTuple):
    """A market's live, shadow and newest version numbers."""

    product: str
    market: str
    live: int | None
    shadow: int | None
    newest: int


class MarketHistory(NamedTuple):
    """A market's latest versions and audit entries, newest first, and the version that a rollback would restore."""

    choice: VersionChoice
    """The version that a page shows: the one that was asked for, or else the live one, or else the newest."""
    pointers: MarketPointers
    rollback_to: int | None
    versions: list[VersionSummary]
    changes: list[AuditEntry]
    experiment: Period | None
    """The current period of its experiment, if one is running."""


class EvidenceHeadline(BaseModel):
    """The part of a version's `Evidence` that a list of markets shows."""

    recommendation: Recommendation
    measure: Measure = "revenue"
    uplift: Estimate | None = None
    warnings: tuple[str, ...] = ()


class PolicyHeadline(BaseModel):
    """A version's document without its rules and curves, whose validation would be most of the first page's cost."""

    evidence: EvidenceHeadline | None = None


def all_markets(session: Session) -> list[MarketPointers]:
    """Every market's pointers, by name."""
    newest = select(func.max(VersionRow.version)).where(VersionRow.market_id == MarketRow.id).scalar_subquery()
    columns = MarketRow.product, MarketRow.market, MarketRow.live_version, MarketRow.shadow_version, newest
    rows = session.execute(select(*columns).order_by(MarketRow.market_key, MarketRow.product_key))
    return [MarketPointers(*row) for row in rows]


def policy_headlines(session: Session, markets: Sequence[MarketPointers]) -> list[PolicyHeadline | None]:
    """The headline of each market's live version, or else of its newest. None if that is damaged."""
    wanted = [(each.product, each.market, each.live or each.newest) for each in markets]
    key = MarketRow.product, MarketRow.market, VersionRow.version
    query = select(*key, VersionRow.content_hash, VersionRow.document).join(VersionRow).where(tuple_(*key).in_(wanted))
    headlines = {}
    for product, market, version, content_hash, document in session.execute(query):
        with suppress(ValidationError):
            verified = verified_document(document, content_hash)
            headlines[product, market, version] = PolicyHeadline.model_validate_json(verified or "")
    return [headlines.get(each) for each in wanted]


def market_history(session: Session, choice: VersionChoice) -> MarketHistory:
    """The chosen market's history, up to `PAGE_SIZE` versions and as many audit entries."""
    market = queries.find_market(session, choice)
    versions = select(VersionRow).filter_by(market_id=market.id).order_by(VersionRow.version.desc()).limit(PAGE_SIZE)
    latest = [VersionSummary.model_validate(row, from_attributes=True) for row in session.scalars(versions)]
    earlier = rollback_stack(session, market)
    shown = choice.version or market.live_version or latest[0].version
    return MarketHistory(
        VersionChoice(market=market.market, product=market.product, version=shown),
        MarketPointers(market.product, market.market, market.live_version, market.shadow_version, latest[0].version),
        earlier[-1] if earlier else None,
        latest,
        queries.audit_entries(session, PAGE_SIZE, AuditRow.market_id == market.id),
        open_period(session, market),
    )


def changes_since(session: Session, choice: MarketChoice, since: datetime, actions: Sequence[str]) -> list[AuditEntry]:
    """The chosen market's changes of some kinds after a time, oldest first."""
    market = queries.find_market(session, choice)
    wanted = AuditRow.market_id == market.id, AuditRow.action.in_(actions), AuditRow.at > since
    return queries.audit_entries(session, _MOST_CHANGES, *wanted)[::-1]


def markets_in_experiments(session: Session) -> set[tuple[str, str]]:
    """The product and market of each running experiment."""
    query = select(MarketRow.product, MarketRow.market).join(ExperimentRow).where(IS_RUNNING)
    return {(product, market) for product, market in session.execute(query)}
