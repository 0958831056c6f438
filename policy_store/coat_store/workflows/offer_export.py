"""Exporting the quote log as an offer log for training."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime, timedelta
from operator import itemgetter
from typing import NamedTuple

from pydantic import ValidationError
from sqlalchemy import select
from sqlalchemy.orm import Session

from coat_store.errors import CorruptVersionError, InputError, NotFoundError
from coat_store.experiments.periods import last_tried_version
from coat_store.policy.kept_columns import TRACING_COLUMNS
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.quote_log.export.offer_layout import MarketPolicies, OfferLayout
from coat_store.quote_log.export.offer_pages import offer_pages
from coat_store.quote_log.export.offers_beside import OffersBeside, PageCells
from coat_store.quote_log.ids import first_id_at, quoted_at
from coat_store.quote_log.schema import log_state, quote_log
from coat_store.quote_log.unmatched import unmatched_between
from coat_store.sql.database import Database
from coat_store.text.values import value_key
from coat_store.versions.queries import products_beside, read_policy
from coat_store.versions.schema import MarketRow, VersionRow
from coat_store.workflows.product_offers import (
    NOT_PUBLISHED,
    ExportCounts,
    ProductOffers,
    Selection,
    describes_bookings,
)
from coat_store.workflows.rollup.backlog import roll_up


class OfferExport(ExportCounts):
    """The chosen products' offers, oldest first. The counts are complete once `rows` has been read to its end."""

    def __init__(self, database: Database, selection: Selection) -> None:
        super().__init__()
        roll_up(database)
        self._database = database
        self._selection = selection
        with database.transaction() as session:
            products = _products(session, selection)
            tables = [(each.spellings[0], market) for each in products for market in each.policies]
            self._has_pages = len(products) > 1 or any(products_beside(session, tables))
            self.unmatched = unmatched_between(session.connection(), selection.since, selection.until)
            self.pruned_until = quoted_at(session.scalars(select(log_state.c.first_kept)).one())
            newest = session.scalar(select(quote_log.c.id).order_by(quote_log.c.id.desc()).limit(1))
        low = high = first_id_at(selection.since) if selection.since else "0" * 32
        if newest:
            # Fixed now, or a busy service could keep the export from ever ending.
            end = quoted_at(newest) + timedelta(milliseconds=1)
            high = first_id_at(min(end, selection.until or end))
        layout = OfferLayout([each.policies for each in products], has_pages=self._has_pages)
        self.header, self._ids, self._parts = layout.header, (low, high), list[ProductOffers]()
        for product, writers in zip(products, layout.writers, strict=True):
            try:
                self._parts.append(ProductOffers(database, selection, product.spellings, writers, self._ids, self))
            except NotFoundError:
                if product is products[-1] and not self._parts:
                    raise

    def rows(self) -> Iterator[Sequence[str]]:
        """Yield each offer's cells in the order of `header`. It raises as `ProductOffers.rows` does."""
        if not self._has_pages:
            yield from self._parts[0].rows(lambda _: PageCells())
            return
        offers = (offer for page in offer_pages(self._database, *self._ids) for offer in page.offers)
        with closing(OffersBeside(offers, unanswered_refuse=self._selection.declined_after is not None)) as beside:
            by_id = itemgetter(self.header.index(TRACING_COLUMNS[0]))
            yield from heapq.merge(*(each.rows(beside.of) for each in self._parts), key=by_id)


class _Product(NamedTuple):
    spellings: list[str]
    policies: dict[str, MarketPolicies]
    """By market, those that name its columns."""


def _products(session: Session, selection: Selection) -> list[_Product]:
    """The chosen products whose offers were logged with their features."""
    query = select(MarketRow).order_by(MarketRow.market_key == CATCH_ALL_MARKET, MarketRow.market_key)
    if selection.product is not None:
        query = query.where(MarketRow.product_key == value_key(selection.product))
    if selection.market is not None:
        query = query.where(MarketRow.market_key.in_((value_key(selection.market), CATCH_ALL_MARKET)))
    rows = defaultdict(list)
    for market in session.scalars(query):
        rows[market.product_key].append(market)
    if not rows:
        raise NotFoundError(NOT_PUBLISHED)
    products = []
    for _, markets in sorted(rows.items()):
        policies = {
            market.market: MarketPolicies(live, _tried_policy(session, market, selection.since))
            for market in markets
            if (live := _naming_policy(session, market))
        }
        if policies:
            products.append(_Product(sorted({market.product for market in markets}), policies))
    if not products:
        raise InputError("The catch-all records no config, so the features of its offers were not logged. Import one.")
    return products


def _naming_policy(session: Session, market: MarketRow) -> Policy | None:
    """The live policy, or else the newest. Of a catch-all's, only one that describes bookings will do."""
    if market.market != CATCH_ALL_MARKET:
        return read_policy(session, market, market.live_version)
    stored = select(VersionRow.version).filter_by(market_id=market.id).order_by(VersionRow.version.desc())
    for version in sorted(session.scalars(stored), key=lambda version: version != market.live_version):
        with suppress(CorruptVersionError):
            if describes_bookings(policy := read_policy(session, market, version)):
                return policy
    return None


def _tried_policy(session: Session, market: MarketRow, since: datetime | None) -> Policy | None:
    with suppress(CorruptVersionError, ValidationError):  # A damaged experiment must not keep the offers from training.
        if version := last_tried_version(session, market, since):
            return read_policy(session, market, version)
    return None
