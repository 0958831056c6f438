"""Read-only SQL queries for markets, versions, tokens and audit entries."""

import json
from collections import ChainMap, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pydantic import ValidationError
from sqlalchemy import ColumnElement, func, select, true
from sqlalchemy.orm import Session

from coat_store.errors import CorruptVersionError, InputError, NoEarlierVersionError, NotFoundError
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy, document_hash
from coat_store.text.values import exact_key, value_key
from coat_store.versions.records import AuditEntry, AuditPage, MarketChoice, Token, Tokens
from coat_store.versions.schema import AuditRow, MarketRow, TokenRow, VersionRow

MOVE_ACTIONS = "promote", "rollback", "retire"
MOVES_LIVE_POINTER = AuditRow.action.in_(MOVE_ACTIONS)


def markets_named(session: Session, market: str, product: str | None) -> list[MarketRow]:
    """The market's rows for the product, or for every product, in the order of their products.

    A row that 0.1.0 stored has the `exact_key` of its names, and a later one their `value_key`. The exact one wins.
    """
    query = select(MarketRow).where(MarketRow.market_key.in_([exact_key(market), value_key(market)]))
    if product is not None:
        query = query.where(MarketRow.product_key.in_([exact_key(product), value_key(product)]))
    rows = sorted(session.scalars(query), key=lambda row: row.market_key == exact_key(market))
    by_product = {row.product_key: row for row in rows}
    if product is not None and exact_key(product) in by_product:
        return [by_product[exact_key(product)]]
    return [by_product[key] for key in sorted(by_product)]


def find_market(session: Session, choice: MarketChoice) -> MarketRow:
    """The row of the chosen market, matched by normalised name. Raises if there is none, or more than one."""
    markets = markets_named(session, choice.market, choice.product)
    if not markets:
        product = f' and product "{choice.product}"' if choice.product else ""
        raise NotFoundError(
            f'Nothing is published for market "{choice.market}"{product}. `coat versions` lists what is.'
        )
    if len(markets) > 1:
        products = ", ".join(f'"{market.product}"' for market in markets)
        raise InputError(f'Market "{choice.market}" has several products ({products}). Say which product.')
    return markets[0]


def stored_markets(session: Session, product: str | None = None) -> list[MarketRow]:
    """The rows of a product's markets, or of all, in order of product and market."""
    markets = session.scalars(select(MarketRow).order_by(MarketRow.product_key, MarketRow.market_key))
    return [row for row in markets if product is None or value_key(row.product) == value_key(product)]


def chosen_markets(session: Session, market: str | None, product: str | None) -> list[MarketRow]:
    """The rows of a market, of a product, or else of all. Raises `NotFoundError` if a name has nothing published."""
    if market:
        choice = MarketChoice(market=market, product=product)
        return markets_named(session, market, product) or [find_market(session, choice)]
    markets = stored_markets(session, product)
    if product and not markets:
        raise NotFoundError(f'Nothing is published for product "{product}". `coat versions` lists what is.')
    return markets


def products_beside(session: Session, tables: Iterable[tuple[str, str]]) -> list[list[str]]:
    """For each product and market, the other products that are live for some of the same bookings."""
    live: defaultdict[str, dict[str, str]] = defaultdict(dict)
    for product, market in session.execute(
        select(MarketRow.product, MarketRow.market).filter(MarketRow.live_version > 0)
    ):
        live[value_key(market)][value_key(product)] = product
    found = []
    for product, market in tables:
        own = value_key(product)
        # A catch-all meets the products of each market in which its own has no table.
        met = [each for each in live.values() if own not in each] if market == CATCH_ALL_MARKET else []
        beside = ChainMap(live[value_key(market)], live[CATCH_ALL_MARKET], *met)
        found.append([beside[key] for key in sorted(beside) if key != own])
    return found


def newest_version(session: Session, market: MarketRow) -> int:
    """The market's highest version number, or 0 if it has none yet."""
    return session.scalar(select(func.max(VersionRow.version)).where(VersionRow.market_id == market.id)) or 0


def find_version(session: Session, market: MarketRow, version: int | None) -> VersionRow:
    """The row of that version, or of the newest if `version` is None. Raises `NotFoundError` if there is none."""
    row = session.get(VersionRow, (market.id, version or newest_version(session, market)))
    if row is None:
        raise NotFoundError(
            f'Market "{market.market}" has no version {version}. Its newest is {newest_version(session, market)}.'
        )
    return row


def read_policy(session: Session, market: MarketRow, version: int | None) -> Policy:
    """Parse the version that `find_version` finds. Raises `CorruptVersionError` if it fails its hash or is invalid.

    Workers make the same check, so nobody is shown prices that no worker would quote.
    """
    row = find_version(session, market, version)
    try:
        return Policy.model_validate_json(verified_document(row.document, row.content_hash) or "")
    except ValidationError:
        raise CorruptVersionError(
            f'Version {row.version} of market "{market.market}" is damaged in the database. '
            "Use another version, or restore it from a backup."
        ) from None


def all_tokens(session: Session) -> Tokens:
    """Every stored token in order of name, revoked ones included."""
    rows = session.scalars(select(TokenRow).order_by(TokenRow.name))
    return Tokens(tokens=tuple(Token.model_validate(row, from_attributes=True) for row in rows))


def audit_entries(session: Session, limit: int, *conditions: ColumnElement[bool]) -> list[AuditEntry]:
    """The latest audit entries that meet some conditions, newest first."""
    query = select(AuditRow.__table__, MarketRow.product, MarketRow.market).outerjoin(MarketRow).where(*conditions)
    rows = session.execute(query.order_by(AuditRow.id.desc()).limit(limit))
    return [AuditEntry.model_validate(row, from_attributes=True) for row in rows]


def audit_page(session: Session, before: int | None, limit: int) -> AuditPage:
    """Up to `limit` audit entries with ids below `before`, newest first (keyset pagination)."""
    entries = audit_entries(session, limit + 1, AuditRow.id < before if before else true())
    return AuditPage(entries=entries[:limit], next_before=entries[limit - 1].id if len(entries) > limit else None)


class Pointer(NamedTuple):
    """A reference to one stored version of a market's policy."""

    product: str
    market: str
    version: int
    content_hash: str


class PeriodPointer(NamedTuple):
    """A reference to the open period of a market's experiment."""

    product: str
    market: str
    id: int
    content_hash: str


def verified_document(document: str | None, content_hash: str) -> str | None:
    """The document if it has that content hash, or else None.

    Parsing alone is not enough: a changed digit would leave the document valid and its price wrong.
    """
    try:
        return document if document_hash(json.loads(document or "")) == content_hash else None
    except (ValueError, RecursionError):
        return None


def rollback_target(session: Session, market: MarketRow, *, or_retire: bool) -> int | None:
    """The version that a rollback makes live. None, for no live version, is returned only with `or_retire`.

    Raises:
        NoEarlierVersionError: There is nothing to go back to.
    """
    earlier = rollback_stack(session, market)
    if not earlier or (earlier[-1] is None and not or_retire):
        raise NoEarlierVersionError(
            f'Market "{market.market}" has no earlier live version to go back to. '
            "Promote the one that you want, or retire the market."
        )
    return earlier[-1]


def rollback_stack(session: Session, market: MarketRow) -> list[int | None]:
    """The versions that successive rollbacks would restore, the next one last. None stands for no live version.

    Repeated rollbacks go further back, and never alternate between two versions.
    """
    return [version for version, _ in _standing_moves(session, market)[:-1]]


def live_since(session: Session, market: MarketRow) -> int:
    """The revision of the change that a rollback would undo, or 0."""
    return _standing_moves(session, market)[-1][1]


def _standing_moves(session: Session, market: MarketRow) -> list[tuple[int | None, int]]:
    """Versions and their revisions, from the audit: a promotion or a retirement pushes, and a rollback pops."""
    stack: list[tuple[int | None, int]] = [(None, 0)]
    moves = select(AuditRow.action, AuditRow.version, AuditRow.revision).filter_by(market_id=market.id)
    for action, version, revision in session.execute(moves.where(MOVES_LIVE_POINTER).order_by(AuditRow.id)):
        if action == "rollback":
            stack.pop()
        else:
            stack.append((version, revision))
    return stack
