"""`Pages`: which products' tables price the same bookings, which of them are tied, and whether they keep the ladder.

Two products are *tied* in a market if a ladder names both, or if each was priced by a config of several products.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from itertools import combinations

from sqlalchemy import func, select

from coat_store.errors import BreaksLadderError
from coat_store.experiments.version_tables import Stored, VersionTables
from coat_store.policy.ladder import breaches
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_store.versions.queries import find_market, markets_named, newest_version, stored_markets
from coat_store.versions.records import MarketChoice
from coat_store.versions.schema import MarketRow


class Pages:
    """The store's markets, with the live pointers that they have when it is asked, or else the `planned` ones."""

    def __init__(self, tables: VersionTables, planned: Mapping[int, int] | None = None) -> None:
        self.tables = tables
        self._planned = planned or {}

    @cached_property
    def _rows(self) -> dict[str, list[MarketRow]]:
        """By market. There are none in a store of one product."""
        session, rows = self.tables.session, defaultdict(list)
        first, last = session.execute(select(func.min(MarketRow.product_key), func.max(MarketRow.product_key))).one()
        for row in stored_markets(session) if first != last else ():
            rows[value_key(row.market)].append(row)
        return dict(rows)

    def rows(self, ids: Collection[int]) -> list[MarketRow]:
        return [row for rows in self._rows.values() for row in rows if row.id in ids]

    @property
    def has_several_products(self) -> bool:
        return bool(self._rows)

    def own(self, market: str) -> list[Stored]:
        """The live tables of that very market, in the order of their products."""
        versions = ((row, self._planned.get(row.id, row.live_version)) for row in self._rows.get(value_key(market), ()))
        return [Stored(row, version) for row, version in versions if version]

    def shared(self, market: str) -> list[Stored]:
        """The catch-alls that price the market's other products."""
        own = {each.market.product_key for each in self.own(market)}
        return [each for each in self.own(CATCH_ALL_MARKET) if each.market.product_key not in own]

    def mixed_markets(self) -> list[str]:
        """The markets in which a catch-all is on sale beside a table of the market's own."""
        return [market for market in self._rows if self.own(market) and self.shared(market)]

    def elsewhere(self, table: Stored) -> list[Stored]:
        """The other products' live tables that meet this one, and belong to another market than it does."""
        if table.market.market != CATCH_ALL_MARKET:
            return self.shared(table.market.market)
        pages = map(self.own, self._rows)
        return [
            each
            for page in pages
            if all(each.market.product_key != table.market.product_key for each in page)
            for each in page
        ]

    def are_tied(self, one: Stored, other: Stored) -> bool:
        tables = [self.tables.table_if_whole(*each) for each in (one, other)]
        return all(each and each.terms.product_column for each in tables) or bool(self.tables.rungs(one, other))

    def is_bound(self, table: Stored) -> bool:
        """Whether another product's live table has a say in this one's scaled arms."""
        others = (each for each in self.own(table.market.market) if each.market is not table.market)
        return any(self.are_tied(table, each) for each in others) or any(
            self.tables.rungs(table, each) for each in self.elsewhere(table)
        )

    def check_ladder(self, moved: Collection[MarketRow]) -> None:
        """Raise `BreaksLadderError` if the live tables break it for some booking in these markets."""
        for market, one, other in self._pairs(moved):
            own, theirs = (self.tables.table_if_whole(*each) for each in (one, other))
            for link in self.tables.links(one, other):
                if own and theirs and not link.holds(own.markups, theirs.markups):
                    pair = link.rung.in_order(link.product, one, other)
                    breach = next(breaches(link.rung, *(self.tables.policy(*each) for each in pair)))
                    raise BreaksLadderError(
                        f'In market "{market}", {" and ".join(map(_in_words, pair))} cannot be live together: '
                        f"{breach.words}. Nothing was changed. "
                        "Change both products in one run, or choose other versions."
                    )

    def _pairs(self, moved: Collection[MarketRow]) -> Iterator[tuple[str, Stored, Stored]]:
        names = dict.fromkeys(value_key(each.market) for each in moved)
        names |= dict.fromkeys(self.mixed_markets() if CATCH_ALL_MARKET in names else ())
        for market in filter(self.own, names):
            for one, other in combinations([*self.own(market), *self.shared(market)], 2):
                yield self._rows[market][0].market, one, other

    def chosen(self, choice: MarketChoice) -> list[MarketRow]:
        """The chosen market's row; or if no product is named and all of its products are tied, the row of each."""
        session = self.tables.session
        rows = markets_named(session, choice.market, choice.product)
        tables = [Stored(row, row.live_version or newest_version(session, row)) for row in rows]
        are_tied = len(rows) > 1 and all(
            any(self.are_tied(one, other) for other in tables if other is not one) for one in tables
        )
        return rows if are_tied else [find_market(session, choice)]


def _in_words(table: Stored) -> str:
    whose = "the catch-all's " if table.market.market == CATCH_ALL_MARKET else ""
    return f"{whose}version {table.version} of {table.market.product}"
