"""Reading the quote log as next week's offer log."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

import orjson
from sqlalchemy import Row, select

from policy_store.database import Database
from policy_store.errors import InputError, NotFoundError
from policy_store.lookup import find_version, read_policy
from policy_store.policy import CATCH_ALL_MARKET
from policy_store.quote_log.ids import first_id_at
from policy_store.quote_log.layout import Offer, OfferLayout
from policy_store.quote_log.schema import outcomes, quotes
from policy_store.schema import MarketRow
from policy_store.values import BLANK, value_key

LeftOut = Literal["no_outcome", "too_recent", "default_market", "unreadable"]

_PAGE_ROWS = 5000
_TRACING_COLUMNS = ("quote_id", "quoted_at", "policy_version")


@dataclass(frozen=True)
class Selection:
    product: str | None = None
    market: str | None = None
    since: datetime | None = None
    until: datetime | None = None
    declined_after: timedelta | None = None
    """How long until silence counts as a refusal. None: never, and quotes with no outcome are left out."""


class OfferExport:
    """One product's offers, oldest first. The counts are complete once `rows` has been read to its end."""

    def __init__(self, database: Database, selection: Selection) -> None:
        self._database = database
        self._selection = selection
        self._spellings, self._layouts = _layouts(database, selection)
        named = [name for layout in self._layouts.values() for name in layout.columns]
        self.header = tuple(dict.fromkeys([*named, *_TRACING_COLUMNS]))
        self.offers = 0
        self.accepted = 0
        self.left_out: Counter[LeftOut] = Counter()

    def rows(self) -> Iterator[list[str]]:
        wait = self._selection.declined_after
        first_unsettled = None if wait is None else first_id_at(datetime.now(UTC) - wait)
        for quote_id, market, version, reason, fare, markup, context, accepted in self._quotes():
            quote_id = quote_id.replace("-", "")
            if reason == "default_market":
                self.left_out["default_market"] += 1
            elif first_unsettled is None and accepted is None:
                self.left_out["no_outcome"] += 1
            elif first_unsettled is not None and quote_id >= first_unsettled:
                # Even if it has an outcome: keeping the quick acceptances alone would overstate conversion.
                self.left_out["too_recent"] += 1
            else:
                offer = Offer(quote_id, market, version, fare, markup, orjson.loads(context), bool(accepted))
                yield from self._row(offer)

    def _row(self, offer: Offer) -> Iterator[list[str]]:
        layout = self._layouts.get(offer.market)  # None if the market was first published during the export.
        if cells := layout and layout.cells(offer):
            self.offers += 1
            self.accepted += offer.accepted
            yield [cells.get(name, BLANK) for name in self.header]
        else:
            self.left_out["unreadable"] += 1

    def _quotes(self) -> Iterator[Row[*tuple[Any, ...]]]:
        """A page a transaction, so that neither memory nor a lock grows with the log."""
        selection, columns = self._selection, quotes.c
        accepted = select(outcomes.c.accepted).where(outcomes.c.quote_id == columns.id).scalar_subquery()
        wanted = [columns.product.in_(self._spellings)]
        if selection.market is not None:
            wanted.append(columns.market.in_(self._layouts))
        query = select(*columns["id", "market", "version", "reason", "fare", "markup", "context"], accepted)
        query = query.where(*wanted).order_by(columns.id).limit(_PAGE_ROWS)
        with self._database.transaction() as session:
            # Fixed now, or a busy service could keep the export from ever ending.
            newest = session.scalar(select(columns.id).order_by(columns.id.desc()).limit(1))
        if newest is None:
            return
        query = query.where(columns.id <= newest)
        if selection.until:
            query = query.where(columns.id < first_id_at(selection.until))
        page_query = query.where(columns.id >= first_id_at(selection.since)) if selection.since else query
        while True:
            with self._database.transaction() as session:
                page = session.execute(page_query).all()
            yield from page
            if len(page) < _PAGE_ROWS:
                return
            page_query = query.where(columns.id > page[-1].id)


def _layouts(database: Database, selection: Selection) -> tuple[list[str], dict[str, OfferLayout]]:
    """The spellings of the product, and each market's layout from its live policy, or else its newest."""
    query = select(MarketRow).where(MarketRow.market_key != CATCH_ALL_MARKET).order_by(MarketRow.market_key)
    for key, name in (MarketRow.product_key, selection.product), (MarketRow.market_key, selection.market):
        if name is not None:
            query = query.where(key == value_key(name))
    with database.transaction() as session:
        markets = session.scalars(query).all()
        products = sorted({market.product_key for market in markets})
        if not products:
            raise NotFoundError("No policy is published for that product and market. `coat versions` lists what is.")
        if len(products) > 1:
            raise InputError(f"An offer log holds one product. Choose with --product: {', '.join(products)}.")
        layouts = {
            market.market: OfferLayout(read_policy(market, find_version(session, market, market.live_version)))
            for market in markets
        }
        return sorted({market.product for market in markets}), layouts
