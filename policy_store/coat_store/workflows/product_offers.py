"""One product's part of an export: which of its logged offers become rows, and why the others do not."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from sqlalchemy import select

from coat_store.errors import CorruptVersionError, InputError, NotFoundError
from coat_store.policy.kept_columns import kept_columns
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.quote_log.export.asked_markets import asked_markets
from coat_store.quote_log.export.asked_prices import AskedPrices
from coat_store.quote_log.export.missing_outcomes import REFUSAL, SALE, Gap, OutcomeTally, reported
from coat_store.quote_log.export.offer_layout import RowWriter
from coat_store.quote_log.export.offer_pages import LoggedOffer, OfferPage, offer_pages
from coat_store.quote_log.export.offers_beside import PageCells
from coat_store.quote_log.ids import first_id_at, quoted_at
from coat_store.quote_log.schema import quote_log
from coat_store.sql.database import Database
from coat_store.text.values import value_key
from coat_store.versions.queries import read_policy
from coat_store.versions.schema import MarketRow

LeftOut = Literal[
    "repeated_or_unshown", "no_outcome", "too_recent", "default_market", "own_table", "other_currency", "unreadable"
]

PageOf = Callable[[LoggedOffer], PageCells]

NOT_PUBLISHED = "No policy is published for that product and market. `coat versions` lists what is."

_MOST_WAITING = 1 / 3
"""The share of the offers that may be taken to be waiting, from their outcomes alone. Beyond it their age decides."""


@dataclass(frozen=True)
class Selection:
    """Which offers to export, by their first quotes. A filter that is None selects everything."""

    product: str | None = None
    market: str | None = None
    """The market that was asked for, whichever table answered; or "*" for all that the catch-all priced."""
    since: datetime | None = None
    until: datetime | None = None
    declined_after: timedelta | None = None
    """The age at which an offer with no outcome counts as declined. If None, such offers are left out."""
    due_after: timedelta | None = None
    """The age by which an offer should have its outcome. If given, skipping those with none must not bias the log."""


@dataclass
class ExportCounts:
    """What an export wrote and left out."""

    offers: int = 0
    accepted: int = 0
    refunded: int = 0
    at_quoted_markup: int = 0
    """The offers that were written at their quoted markups, though another amount was reported."""
    left_out: Counter[LeftOut] = field(default_factory=Counter)
    """With `offers`, these add up to the number of quotes selected."""
    resume_at: datetime | None = None
    """The time from which offers were left out as too recent, if any were."""


class _QuotingVersion(NamedTuple):
    """What the export needs of the version that made a quote. The defaults are for one that cannot be read."""

    currency: str | None = None
    describes_bookings: bool = True


class ProductOffers:
    """One product's offers, oldest first. Raises `NotFoundError` if it has priced no booking of the chosen market.

    Args:
        database: Holds the log.
        selection: Its product is not used.
        spellings: Of the product's name.
        writers: By market.
        ids: The lowest id of a quote, and the lowest past those to export.
        counts: Are added to as `rows` is read.
    """

    def __init__(
        self,
        database: Database,
        selection: Selection,
        spellings: Sequence[str],
        writers: Mapping[str, RowWriter],
        ids: tuple[str, str],
        counts: ExportCounts,
    ) -> None:
        self._database = database
        self._selection = selection
        self._spellings = spellings
        self._writers = writers
        self._low, self._high = ids
        self._counts = counts
        self._describing = {market: writer.describing for market, writer in writers.items()}
        self._versions: dict[tuple[str, int], _QuotingVersion] = {}
        self._only = None if selection.market is None else value_key(selection.market)
        self._own_markets = self._writers.keys() - {CATCH_ALL_MARKET}
        self._names: dict[str, str] = {}
        """By each spelling that the catch-all was asked for, the market's name in the export."""
        if CATCH_ALL_MARKET in self._writers:
            self._names = asked_markets(database, self._spellings, self._low, self._high, self._own_markets)
        if self._only not in (None, CATCH_ALL_MARKET):
            self._names = {asked: name for asked, name in self._names.items() if value_key(name) == self._only}
            if not (self._own_markets or self._names):
                raise NotFoundError(f"{NOT_PUBLISHED} Nor has the catch-all priced it in that period.")
        self._named = set(self._names.values())
        self._asked = AskedPrices(
            database, self._spellings, self._low, self._high, unanswered_refuse=selection.declined_after is not None
        )

    def rows(self, page_of: PageOf) -> Iterator[Sequence[str]]:
        """Yield each offer's cells in the order of the header, and count what is left out.

        Raises `InputError`, as late as after the last row, if the selection has `due_after` and the rows are biased.
        """
        declined, due, now = self._selection.declined_after, self._selection.due_after, datetime.now(UTC)
        if declined is not None or due is None:
            waiting = self._high if declined is None else first_id_at(now - declined)
            yield from self._rows(self._low, self._high, waiting, page_of)
            return
        tally, recent = OutcomeTally(self._describing), min(max(self._low, first_id_at(now - due)), self._high)
        yield from self._rows(self._low, recent, recent, page_of, tally)
        yield from self._rows(recent, self._high, self._first_waiting(recent, tally), page_of, tally)
        if gap := tally.gap():
            raise _refusal(gap)

    def _rows(
        self, low: str, high: str, waiting: str, page_of: PageOf, tally: OutcomeTally | None = None
    ) -> Iterator[Sequence[str]]:
        """The rows of a range of ids. Offers from `waiting` on are left out, and the others are added to `tally`."""
        skips, counts = self._selection.declined_after is None, self._counts
        for page in self._pages(low, high):
            if page.quotes > len(page.offers):
                counts.left_out["repeated_or_unshown"] += page.quotes - len(page.offers)
            for offer in page.offers:
                row = self._row(offer, page_of(offer))
                if tally and offer.quote_id < waiting and not isinstance(row, str):
                    tally.add(offer, row)
                if isinstance(row, str) and row in {"default_market", "own_table"}:
                    counts.left_out[row] += 1
                elif skips and not offer.answered:
                    counts.left_out["no_outcome"] += 1
                elif offer.quote_id >= waiting:
                    # Even if it has an outcome: keeping the quick ones alone would bias conversion.
                    counts.left_out["too_recent"] += 1
                    counts.resume_at = min(counts.resume_at or quoted_at(waiting), quoted_at(waiting))
                elif isinstance(row, str):
                    counts.left_out[row] += 1
                else:
                    counts.offers += 1
                    counts.accepted += offer.quantity > 0
                    counts.refunded += offer.refunded
                    counts.at_quoted_markup += bool(offer.impossible or self._asked.offered(offer) is not offer)
                    yield row

    def _row(self, offer: LoggedOffer, page: PageCells) -> list[str] | LeftOut:
        """An offer's cells, or why it has none whatever its outcome."""
        writer = self._writers.get(offer.priced_by)  # None if the market was first published during the export.
        version = self._version(offer)
        if offer.priced_by != CATCH_ALL_MARKET:
            if self._only == CATCH_ALL_MARKET:
                return "own_table"
        elif not (writer and version.describes_bookings):
            return "default_market"
        elif offer.market not in self._named:
            return "unreadable"
        elif self._writers.get(offer.market, writer).currency != writer.currency:
            return "other_currency"
        if writer and version.currency not in (writer.currency, None):
            return "other_currency"
        return (writer and writer.row(self._asked.offered(offer), page)) or "unreadable"

    def _first_waiting(self, recent: str, settled: OutcomeTally) -> str:
        """The id from which offers are still waiting for their outcomes. Those before `recent` have had their time.

        It is the latest of these before which skipping biases nothing: the end; the last outcome; the last sale or the
        last refusal, whichever was first, since one kind may come late; and `recent`.
        """
        whole, last = self._tally(recent, self._high, settled.reporting)
        if not (gap := whole.gap()):
            return self._high
        ends = last.get(SALE, recent), last.get(REFUSAL, recent)
        for end in sorted({*ends} - {recent}, reverse=True):
            kept, _ = self._tally(recent, end, settled.reporting)
            if whole.offers - kept.offers <= _MOST_WAITING * (settled.offers + whole.offers) and not kept.gap():
                return end
        if settled.answered <= whole.answered:
            raise _refusal(gap)
        return recent

    def _tally(self, low: str, high: str, reporting: set[str]) -> tuple[OutcomeTally, dict[int, str]]:
        """The tally of a range of ids, and for each kind of outcome, the id just past the last offer that has it."""
        tally, last = OutcomeTally(self._describing, reporting), {}
        for page in self._pages(low, high):
            for offer in page.offers:
                if not isinstance(row := self._row(offer, PageCells()), str):
                    tally.add(offer, row)
                    last[reported(offer)] = offer.quote_id
        return tally, {kind: f"{int(quote_id, 16) + 1:032x}" for kind, quote_id in last.items()}

    def _version(self, offer: LoggedOffer) -> _QuotingVersion:
        key = offer.priced_by, offer.version
        if key not in self._versions:
            self._versions[key] = _QuotingVersion()
            query = select(MarketRow).where(MarketRow.product.in_(self._spellings), MarketRow.market == offer.priced_by)
            with suppress(NotFoundError, CorruptVersionError), self._database.transaction() as session:
                if market := session.scalar(query):
                    policy = read_policy(session, market, offer.version)
                    self._versions[key] = _QuotingVersion(policy.currency, describes_bookings(policy))
        return self._versions[key]

    def _pages(self, low: str, high: str) -> Iterator[OfferPage]:
        wanted = [quote_log.c.product.in_(self._spellings)]
        if self._only not in (None, CATCH_ALL_MARKET):
            wanted.append(quote_log.c.market.in_({*self._own_markets, *self._names}))
        renamed = {asked: name for asked, name in self._names.items() if asked != name}
        for page in offer_pages(self._database, low, high, *wanted):
            offers = [
                each._replace(market=renamed[each.market])
                if each.market in renamed and each.priced_by == CATCH_ALL_MARKET
                else each
                for each in page.offers
            ]
            yield page._replace(offers=offers)


def _refusal(gap: Gap) -> InputError:
    return InputError(
        f"Nothing was written, because the log could be biased. {gap} Choose what they are:\n"
        "  Refusals that the engine does not report: add --no-outcome declined. It leaves out offers younger than "
        "--wait-hours.\n"
        "  Outcomes that are still to come: load them first, or end the period sooner with --until.\n"
        "  Outcomes lost at random, sales and refusals alike: add --no-outcome skip."
    )


def describes_bookings(policy: Policy) -> bool:
    """Whether its quotes logged what training needs. The flat catch-all of prices.default may have no config."""
    return bool(policy.provenance.config or kept_columns(policy))
