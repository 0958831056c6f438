"""What the console reads a page at a time, where `Admin` would give all of it for thousands of markets."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from policy_store import lookup
from policy_store.quote_log.ids import first_id_at
from policy_store.quote_log.schema import quotes
from policy_store.records import AuditEntry, MarketChoice, VersionSummary
from policy_store.schema import AuditRow, MarketRow, VersionRow
from policy_store.values import value_key

PAGE_SIZE = 25
RECENT_QUOTES = 50_000
RECENT_HOURS = 24


class Standing(NamedTuple):
    """Where a market's pointers are."""

    product: str
    market: str
    live: int | None
    shadow: int | None
    newest: int


class History(NamedTuple):
    """The latest of a market's versions and changes, newest first."""

    standing: Standing
    rollback_to: int | None
    versions: list[VersionSummary]
    changes: list[AuditEntry]


class Traffic(NamedTuple):
    quotes: int
    defaults: int
    """Those that no rule of the market's own fitted."""


def fleet_page(session: Session, search: str, page: int) -> tuple[list[Standing], int]:
    """One page of the markets whose names hold the text, and how many there are in all."""
    found = MarketRow.market_key.contains(value_key(search), autoescape=True)
    query = select(MarketRow).where(found).order_by(MarketRow.market_key, MarketRow.product_key)
    markets = session.scalars(query.limit(PAGE_SIZE).offset((page - 1) * PAGE_SIZE)).all()
    total = session.execute(select(func.count()).select_from(MarketRow).where(found)).scalar_one()
    return [_standing(session, market) for market in markets], total


def market_history(session: Session, choice: MarketChoice) -> History:
    market = lookup.find_market(session, choice)
    versions = select(VersionRow).filter_by(market_id=market.id).order_by(VersionRow.version.desc())
    changes = (
        select(AuditRow.__table__, MarketRow.product, MarketRow.market)
        .join(MarketRow)
        .where(MarketRow.id == market.id)
        .order_by(AuditRow.id.desc())
    )
    *earlier, _live = lookup.live_history(session, market)
    return History(
        _standing(session, market),
        earlier[-1] if earlier else None,
        [
            VersionSummary.model_validate(row, from_attributes=True)
            for row in session.scalars(versions.limit(PAGE_SIZE))
        ],
        [AuditEntry.model_validate(row, from_attributes=True) for row in session.execute(changes.limit(PAGE_SIZE))],
    )


def recent_traffic(session: Session, markets: list[Standing]) -> dict[Standing, Traffic]:
    """From the quote log, which every replica writes; the metrics do not tell markets apart."""
    since = first_id_at(datetime.now(UTC) - timedelta(hours=RECENT_HOURS))
    columns = quotes.c.product, quotes.c.market, quotes.c.reason
    recent = select(*columns).where(quotes.c.id >= since).order_by(quotes.c.id.desc()).limit(RECENT_QUOTES).subquery()
    asked: Counter[tuple[str, str]] = Counter()
    defaults: Counter[tuple[str, str]] = Counter()
    for product, market, reason, count in session.execute(select(recent, func.count()).group_by(*recent.c)):
        # A quote that the catch-all answered is logged under the market as its caller spelt it.
        key = product, value_key(market)
        asked[key] += count
        defaults[key] += count * (reason != "matched")
    keys = {each: (each.product, value_key(each.market)) for each in markets}
    return {each: Traffic(asked[key], defaults[key]) for each, key in keys.items()}


def _standing(session: Session, row: MarketRow) -> Standing:
    return Standing(row.product, row.market, row.live_version, row.shadow_version, lookup.newest_version(session, row))
