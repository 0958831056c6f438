"""Finding markets, versions, tokens and audit entries in SQL."""

from collections import defaultdict
from datetime import datetime

from pydantic import ValidationError
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from policy_store.errors import CorruptVersionError, InputError, NotFoundError
from policy_store.live import Pointer, if_intact
from policy_store.policy import Policy
from policy_store.records import (
    AuditEntry,
    AuditPage,
    Catalogue,
    LiveVersion,
    LiveVersions,
    MarketChoice,
    MarketVersions,
    Token,
    Tokens,
    VersionSummary,
)
from policy_store.schema import AuditRow, MarketRow, TokenRow, VersionRow
from policy_store.values import value_key

_MOVES_LIVE = AuditRow.action.in_(["promote", "rollback", "retire"])


def find_market(session: Session, choice: MarketChoice) -> MarketRow:
    query = select(MarketRow).filter_by(market_key=value_key(choice.market)).order_by(MarketRow.product_key)
    if choice.product is not None:
        query = query.filter_by(product_key=value_key(choice.product))
    markets = session.scalars(query).all()
    if not markets:
        product = f' and product "{choice.product}"' if choice.product else ""
        raise NotFoundError(
            f'Nothing is published for market "{choice.market}"{product}. `coat versions` lists what is.'
        )
    if len(markets) > 1:
        products = ", ".join(f'"{market.product}"' for market in markets)
        raise InputError(f'Market "{choice.market}" has several products ({products}). Say which product.')
    return markets[0]


def newest_version(session: Session, market: MarketRow) -> int:
    """0 for a market that has none yet."""
    return session.scalar(select(func.max(VersionRow.version)).where(VersionRow.market_id == market.id)) or 0


def find_version(session: Session, market: MarketRow, version: int | None) -> VersionRow:
    """The numbered version, or the newest."""
    row = session.get(VersionRow, (market.id, version or newest_version(session, market)))
    if row is None:
        raise NotFoundError(
            f'Market "{market.market}" has no version {version}. Its newest is {newest_version(session, market)}.'
        )
    return row


def read_policy(market: MarketRow, row: VersionRow) -> Policy:
    """Holds the document to the same test as a worker does, so that nobody is shown prices that none would quote."""
    document = if_intact(row.document, Pointer(market.product, market.market, row.version, row.content_hash))
    try:
        return Policy.model_validate_json(document or "")
    except ValidationError:
        raise CorruptVersionError(
            f'Version {row.version} of market "{market.market}" is damaged in the database. '
            "Use another version, or restore it from a backup."
        ) from None


def catalogue(session: Session) -> Catalogue:
    versions: dict[MarketRow, list[VersionSummary]] = defaultdict(list)
    for market, version in session.execute(select(MarketRow, VersionRow).join(VersionRow).order_by(VersionRow.version)):
        versions[market].append(VersionSummary.model_validate(version, from_attributes=True))
    return Catalogue(
        markets=tuple(
            MarketVersions(
                product=row.product,
                market=row.market,
                live_version=row.live_version,
                shadow_version=row.shadow_version,
                versions=tuple(versions[row]),
            )
            for row in sorted(versions, key=lambda row: (row.product_key, row.market_key))
        )
    )


def live_history(session: Session, market: MarketRow) -> list[int | None]:
    """What has been live and not rolled back since, ending with what is live now. None stands for nothing."""
    stack: list[int | None] = [None]
    moves = select(AuditRow.action, AuditRow.version).where(AuditRow.market_id == market.id, _MOVES_LIVE)
    for action, version in session.execute(moves.order_by(AuditRow.id)):
        if action == "rollback":
            stack.pop()
        else:
            stack.append(version)
    return stack


def live_at(session: Session, at: datetime) -> LiveVersions:
    last_moves = select(func.max(AuditRow.id)).where(_MOVES_LIVE, AuditRow.at <= at).group_by(AuditRow.market_id)
    query = (
        select(MarketRow.product, MarketRow.market, AuditRow.version, AuditRow.at.label("since"), AuditRow.actor)
        .join(AuditRow)
        .where(AuditRow.id.in_(last_moves), AuditRow.version.is_not(None))
        .order_by(MarketRow.product_key, MarketRow.market_key)
    )
    return LiveVersions(at=at, markets=tuple(map(LiveVersion.model_validate, session.execute(query).mappings())))


def all_tokens(session: Session) -> Tokens:
    rows = session.scalars(select(TokenRow).order_by(TokenRow.name))
    return Tokens(tokens=tuple(Token.model_validate(row, from_attributes=True) for row in rows))


def audit_page(session: Session, before: int | None, limit: int) -> AuditPage:
    query = select(AuditRow).order_by(AuditRow.id.desc()).limit(limit + 1)
    rows = session.scalars(query if before is None else query.where(AuditRow.id < before)).all()
    return AuditPage(
        entries=tuple(_audit_entry(row) for row in rows[:limit]),
        next_before=rows[limit - 1].id if len(rows) > limit else None,
    )


def _audit_entry(row: AuditRow) -> AuditEntry:
    names = {"product": row.market and row.market.product, "market": row.market and row.market.market}
    return AuditEntry.model_validate(
        {name: getattr(row, name) for name in AuditEntry.model_fields.keys() - names} | names
    )
