"""Which markets a release repriced: what priced each of them before it, beside what does after."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sqlalchemy.orm import Session

from coat_store.experiments.design import Period
from coat_store.experiments.periods import open_periods
from coat_store.experiments.version_tables import VersionTables
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_store.versions.queries import stored_markets
from coat_store.versions.schema import MarketRow
from coat_store.workflows.promotion import markets_without_table
from coat_store.workflows.release.records import QuotedTable, Repricing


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
        if same and old.challenger == new.challenger:
            continue
        others = markets_without_table(tables.session, market.product, untrained) if market is catch_all else []
        for name in market.market, *others:
            yield Repricing(
                product=market.product,
                market=name,
                before=quoted(market, old.live) or quoted(catch_all, before[catch_all].live if catch_all else None),
                after=quoted(market, new.live),
                challenger_before=quoted(market, old.challenger),
                challenger_after=quoted(market, new.challenger),
            )


def _challenger(period: Period | None) -> int | None:
    return next((arm.version for arm in period.arms[1:] if arm.scale is None and arm.share), None) if period else None
