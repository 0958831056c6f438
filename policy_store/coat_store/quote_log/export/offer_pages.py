"""Reading the log's offers in order of their first quotes, a page at a time.

A page is a range of quote ids within one day, read in its own transaction. So neither memory nor the time for which
locks are held grows with the log, and Postgres opens only the partitions of that day and of its bookings' other quotes.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, FromClause, Text, case, cast, func, select, union_all

from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.quote_log.booking_index import first_of_each_kind
from coat_store.quote_log.ids import day_of, first_id_on
from coat_store.quote_log.offers import offers_among, with_outcomes
from coat_store.quote_log.schema import log_state, outcome_log, quote_log
from coat_store.quote_log.sql_ids import IdMilliseconds
from coat_store.sql.database import LONG_STATEMENT_SECONDS, Database
from coat_store.sql.portable import fixed_point, look_up, set_locally

_PAGE_QUOTES = 20_000
"""More means fewer queries, and fewer bookings that straddle two pages, but more memory and longer locks."""
_QUOTE_COLUMNS = (
    *("id", "market", "version", "reason", "fare", "markup", "context", "booking", "unit", "propensity"),
    *("product", "page", "cost"),
)
_ID = quote_log.c.id


class LoggedOffer(NamedTuple):
    """An offer's first quote, and what became of the offer. `offers_among` defines both."""

    quote_id: str
    market: str
    version: int
    reason: str
    fare: str | None
    quoted_markup: str
    context: str
    booking: int | None
    """None too for a further unit that a booking bought in, so that it is not taken for the booking's offer."""
    unit: int | None
    propensity: float | None
    """Of the markup that was quoted. None outside an experiment."""
    amount: Decimal | None
    """The amount that was reported, if it is not the markup quoted and can be right."""
    answered: int
    quantity: int
    refunded: int
    impossible: int
    unchecked: int
    revised_at: int | None
    product: str = ""
    page: int | None = None
    cost: Decimal | None = None

    @property
    def priced_by(self) -> str:
        """The offer's `pricing_market`."""
        return CATCH_ALL_MARKET if self.reason == "default_market" else self.market


class OfferPage(NamedTuple):
    """The number of quotes in a range of ids, and the offers whose first quote is among them."""

    quotes: int
    offers: Sequence[LoggedOffer]


class _IdRange(NamedTuple):
    low: str
    high: str
    """The lowest id past the range."""

    def holds(self, ids: ColumnElement[str]) -> ColumnElement[bool]:
        return (ids >= self.low) & (ids < self.high)


def offer_pages(database: Database, low: str, high: str, *wanted: ColumnElement[bool]) -> Iterator[OfferPage]:
    """The offers whose first quote has an id from `low` up to `high`, and meets conditions on its product or market.

    The database works on the next page while the caller works on this one.
    """
    pages = (_read_page(database, ids, wanted) for ids in _page_ranges(database, _IdRange(low, high)))
    with ThreadPoolExecutor(1) as reader:
        pending = reader.submit(next, pages, None)
        while page := pending.result():
            pending = reader.submit(next, pages, None)
            yield page


def _page_ranges(database: Database, ids: _IdRange) -> Iterator[_IdRange]:
    def id_after(skipped: int, among: _IdRange) -> str | None:
        with database.transaction() as session:
            found = session.scalar(select(_ID).where(among.holds(_ID)).order_by(_ID).offset(skipped).limit(1))
        return str(found).replace("-", "") if found else None

    while low := id_after(0, ids):
        day_end = min(first_id_on(day_of(low) + 1), ids.high)
        while low < day_end:
            high = id_after(_PAGE_QUOTES, _IdRange(low, day_end)) or day_end
            yield _IdRange(low, high)
            low = high
        ids = ids._replace(low=day_end)


def _read_page(database: Database, ids: _IdRange, wanted: Sequence[ColumnElement[bool]]) -> OfferPage:
    own = select(*quote_log.c[*_QUOTE_COLUMNS]).where(ids.holds(_ID), *wanted).subquery()
    with database.transaction(timeout=LONG_STATEMENT_SECONDS) as session:
        connection = session.connection()
        # Compiling costs more than a page runs for, its sorts should stay in memory, and every lookup has an index.
        set_locally(connection, jit="off", work_mem="64MB", enable_seqscan="off")
        quotes, span = _with_deciding_quotes(connection, own, ids)
        facts, _ = with_outcomes(connection, quotes, span.holds(outcome_log.c.quote_id))
        offer = offers_among(facts.cte(), _QUOTE_COLUMNS, ("impossible", "unchecked", "revised_at")).subquery().c
        cells = {name: offer[name] for name in LoggedOffer._fields if name in offer} | {
            "quote_id": func.replace(cast(offer.id, Text), "-", ""),
            "quoted_markup": offer.markup,
            "booking": case((offer.further == 0, offer.booking)),
            "amount": case((offer.offered != fixed_point(offer.markup), offer.offered), else_=offer.amount),
        }
        query = select(*(cells[name] for name in LoggedOffer._fields))
        rows = connection.execute(query.where(ids.holds(offer.id)).order_by(offer.id)).all()
        count = connection.execute(select(func.count()).select_from(own)).scalar_one()
    return OfferPage(count, list(map(LoggedOffer._make, rows)))


def _with_deciding_quotes(connection: Connection, own: FromClause, ids: _IdRange) -> tuple[FromClause, _IdRange]:
    """A page's quotes with the others that decide their bookings' offers, and a range that holds every one."""
    bookings = select(own.c.booking).where(own.c.booking.is_not(None)).distinct().subquery()
    first_kept = connection.execute(select(log_state.c.first_kept)).scalar_one()
    booked = first_of_each_kind(bookings, first_kept).subquery()
    others = select(booked.c.id).where(~ids.holds(booked.c.id)).subquery()
    day = IdMilliseconds(others.c.id).day()
    first_day, last_day = connection.execute(select(func.min(day), func.max(day))).one()
    if first_day is None:
        return own, ids
    span = _IdRange(min(ids.low, first_id_on(first_day)), max(ids.high, first_id_on(last_day + 1)))
    joined, logged = look_up(connection, others, quote_log, others.c.id == _ID, span.holds(_ID))
    rest = select(*logged.c[*_QUOTE_COLUMNS]).select_from(joined).where(logged.c.id.is_not(None))
    return union_all(select(own), rest).subquery(), span
