"""Comparison of a shadow version's markups with the live ones, on the quotes that both priced."""

from decimal import Decimal

from pydantic import Field
from sqlalchemy import select

from coat_store.document import Document
from coat_store.quote_log.totals import shadow_totals
from coat_store.sql.database import Database
from coat_store.versions.queries import find_market
from coat_store.versions.records import MarketChoice

_MEAN_DECIMALS = 4


class MarkupPair(Document):
    """The number of quotes with one combination of live and shadow markup."""

    live: Decimal
    shadow: Decimal
    quotes: int


class ShadowResults(Document):
    """How a shadow's markups differed from the live ones. No customer saw them, so this says nothing of revenue."""

    product: str
    market: str
    shadow_version: int | None = Field(description="The shadow now, or else the last one logged; null if neither.")
    quotes: int
    dearer: int = Field(description="Quotes for which the shadow's markup was above the live one.")
    cheaper: int
    same: int
    mean_live_markup: Decimal | None
    mean_shadow_markup: Decimal | None
    pairs: tuple[MarkupPair, ...] = Field(description="Commonest first.")


def shadow_results(database: Database, choice: MarketChoice) -> ShadowResults:
    """Compare a market's current shadow, or else the last one logged, with the live version that it ran beside."""
    with database.transaction() as session:
        row = find_market(session, choice)
        totals = shadow_totals.c
        own = totals.product == row.product, totals.market == row.market
        # Filter on both versions: the same shadow may have run beside another live version before.
        live_version, version = row.live_version, row.shadow_version
        if version is None:
            last = select(totals.version, totals.shadow_version).where(*own).order_by(totals.last_milliseconds.desc())
            live_version, version = session.execute(last.limit(1)).first() or (None, None)
        same_versions = totals.version == live_version, totals.shadow_version == version
        counts = select(totals.markup, totals.shadow_markup, totals.quotes).where(*own, *same_versions)
        pairs = [MarkupPair(live=live, shadow=shadow, quotes=count) for live, shadow, count in session.execute(counts)]
        product, market = row.product, row.market
    total = sum(pair.quotes for pair in pairs)

    def mean(markups: list[Decimal]) -> Decimal | None:
        amount = sum((markup * pair.quotes for markup, pair in zip(markups, pairs, strict=True)), Decimal())
        return round(amount / total, _MEAN_DECIMALS) if total else None

    return ShadowResults(
        product=product,
        market=market,
        shadow_version=version,
        quotes=total,
        dearer=sum(pair.quotes for pair in pairs if pair.shadow > pair.live),
        cheaper=sum(pair.quotes for pair in pairs if pair.shadow < pair.live),
        same=sum(pair.quotes for pair in pairs if pair.shadow == pair.live),
        mean_live_markup=mean([pair.live for pair in pairs]),
        mean_shadow_markup=mean([pair.shadow for pair in pairs]),
        pairs=tuple(sorted(pairs, key=lambda pair: (-pair.quotes, pair.live, pair.shadow))),
    )
