"""How a shadow's markups compared with the live ones, on the quotes that both priced."""

from decimal import Decimal

from pydantic import Field
from sqlalchemy import func, select

from policy_store.database import Database
from policy_store.document import Document
from policy_store.lookup import find_market
from policy_store.policy import CATCH_ALL_MARKET
from policy_store.quote_log.schema import quotes
from policy_store.records import MarketChoice

_MEAN_DECIMALS = 4


class MarkupPair(Document):
    live: Decimal
    shadow: Decimal
    quotes: int


class ShadowResults(Document):
    """No customer saw the shadow's markups, so these say nothing of what it would earn."""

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
    with database.transaction() as session:
        row = find_market(session, choice)
        # The catch-all's quotes are logged under the markets that were asked for.
        answered = quotes.c.reason == "default_market"
        if row.market != CATCH_ALL_MARKET:
            answered = ~answered & (quotes.c.market == row.market)
        shadowed = answered, quotes.c.product == row.product, quotes.c.shadow_version.is_not(None)
        # A trial is one shadow beside one live version. The same shadow may have run beside another before.
        versions = quotes.c.version, quotes.c.shadow_version
        live_version, version = row.live_version, row.shadow_version
        if version is None:
            last = session.execute(select(*versions).where(*shadowed).order_by(quotes.c.id.desc()).limit(1)).first()
            live_version, version = last or (None, None)
        trial = quotes.c.version == live_version, quotes.c.shadow_version == version
        markups = quotes.c.markup, quotes.c.shadow_markup
        counts = select(*markups, func.count()).where(*shadowed, *trial).group_by(*markups)
        pairs = [MarkupPair(live=live, shadow=shadow, quotes=count) for live, shadow, count in session.execute(counts)]
        return _summarise(row.product, row.market, version, pairs)


def _summarise(product: str, market: str, version: int | None, pairs: list[MarkupPair]) -> ShadowResults:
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
