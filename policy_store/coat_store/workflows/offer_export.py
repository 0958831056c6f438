"""Exporting the quote log as an offer log for training."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from pydantic import ValidationError
from sqlalchemy import select
from sqlalchemy.orm import Session

from coat_store.errors import CorruptVersionError, InputError, NotFoundError
from coat_store.experiments.periods import last_tried_version
from coat_store.policy.kept_columns import kept_columns
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.quote_log.export.asked_markets import asked_markets
from coat_store.quote_log.export.asked_prices import AskedPrices
from coat_store.quote_log.export.missing_outcomes import REFUSAL, SALE, Gap, OutcomeTally, reported
from coat_store.quote_log.export.offer_layout import MarketPolicies, OfferLayout
from coat_store.quote_log.export.offer_pages import LoggedOffer, OfferPage, offer_pages
from coat_store.quote_log.ids import first_id_at, quoted_at
from coat_store.quote_log.schema import log_state, quote_log
from coat_store.quote_log.unmatched import unmatched_between
from coat_store.sql.database import Database
from coat_store.text.values import value_key
from coat_store.versions.queries import read_policy
from coat_store.versions.schema import MarketRow, VersionRow
from coat_store.workflows.rollup.backlog import roll_up

LeftOut = Literal[
    "repeated_or_unshown", "no_outcome", "too_recent", "default_market", "own_table", "other_currency", "unreadable"
]

_NOT_PUBLISHED = "No policy is published for that product and market. `coat versions` lists what is."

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


class _QuotingVersion(NamedTuple):
    """What the export needs of the version that made a quote. The defaults are for one that cannot be read."""

    currency: str | None = None
    describes_bookings: bool = True


class OfferExport:
    """One product's offers, oldest first. The counts are complete once `rows` has been read to its end."""

    def __init__(self, database: Database, selection: Selection) -> None:
        roll_up(database)
        self._database = database
        self._selection = selection
        self._spellings, policies = _policies(database, selection)
        layout = OfferLayout(policies)
        self.header = layout.header
        self._writers = layout.writers
        self._describing = {market: writer.describing for market, writer in self._writers.items()}
        self._versions: dict[tuple[str, int], _QuotingVersion] = {}
        with database.transaction() as session:
            self.unmatched = unmatched_between(session.connection(), selection.since, selection.until)
            self.pruned_until = quoted_at(session.scalars(select(log_state.c.first_kept)).one())
            newest = session.scalar(select(quote_log.c.id).order_by(quote_log.c.id.desc()).limit(1))
        self._low = self._high = first_id_at(selection.since) if selection.since else "0" * 32
        if newest:
            # Fixed now, or a busy service could keep the export from ever ending.
            end = quoted_at(newest) + timedelta(milliseconds=1)
            self._high = first_id_at(min(end, selection.until or end))
        self._only = None if selection.market is None else value_key(selection.market)
        self._own_markets = self._writers.keys() - {CATCH_ALL_MARKET}
        self._names: dict[str, str] = {}
        """By each spelling that the catch-all was asked for, the market's name in the export."""
        if CATCH_ALL_MARKET in self._writers:
            self._names = asked_markets(database, self._spellings, self._low, self._high, self._own_markets)
        if self._only not in (None, CATCH_ALL_MARKET):
            self._names = {asked: name for asked, name in self._names.items() if value_key(name) == self._only}
            if not (self._own_markets or self._names):
                raise NotFoundError(f"{_NOT_PUBLISHED} Nor has the catch-all priced it in that period.")
        self._named = set(self._names.values())
        self._asked = AskedPrices(
            database, self._spellings, self._low, self._high, unanswered_refuse=selection.declined_after is not None
        )
        self.at_quoted_markup = 0
        """The offers that were written at their quoted markups, though another amount was reported."""
        self.offers = 0
        self.accepted = 0
        self.refunded = 0
        self.left_out: Counter[LeftOut] = Counter()
        """With `offers`, these add up to the number of quotes selected."""
        self.resume_at: datetime | None = None
        """The time from which offers were left out as too recent, if any were."""

    def rows(self) -> Iterator[Sequence[str]]:
        """Yield each offer's cells in the order of `header`, and count what is left out.

        Raises `InputError`, as late as after the last row, if the selection has `due_after` and the rows are biased.
        """
        declined, due, now = self._selection.declined_after, self._selection.due_after, datetime.now(UTC)
        if declined is not None or due is None:
            waiting = self._high if declined is None else first_id_at(now - declined)
            yield from self._rows(self._low, self._high, waiting)
            return
        tally, recent = OutcomeTally(self._describing), min(max(self._low, first_id_at(now - due)), self._high)
        yield from self._rows(self._low, recent, recent, tally)
        yield from self._rows(recent, self._high, self._first_waiting(recent, tally), tally)
        if gap := tally.gap():
            raise _refusal(gap)

    def _rows(self, low: str, high: str, waiting: str, tally: OutcomeTally | None = None) -> Iterator[Sequence[str]]:
        """The rows of a range of ids. Offers from `waiting` on are left out, and the others are added to `tally`."""
        skips = self._selection.declined_after is None
        for page in self._pages(low, high):
            if page.quotes > len(page.offers):
                self.left_out["repeated_or_unshown"] += page.quotes - len(page.offers)
            for offer in page.offers:
                row = self._row(offer)
                if tally and offer.quote_id < waiting and not isinstance(row, str):
                    tally.add(offer, row)
                if isinstance(row, str) and row in {"default_market", "own_table"}:
                    self.left_out[row] += 1
                elif skips and not offer.answered:
                    self.left_out["no_outcome"] += 1
                elif offer.quote_id >= waiting:
                    # Even if it has an outcome: keeping the quick ones alone would bias conversion.
                    self.left_out["too_recent"] += 1
                    self.resume_at = self.resume_at or quoted_at(waiting)
                elif isinstance(row, str):
                    self.left_out[row] += 1
                else:
                    self.offers += 1
                    self.accepted += offer.quantity > 0
                    self.refunded += offer.refunded
                    self.at_quoted_markup += bool(offer.impossible or self._asked.offered(offer) is not offer)
                    yield row

    def _row(self, offer: LoggedOffer) -> list[str] | LeftOut:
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
        return (writer and writer.row(self._asked.offered(offer))) or "unreadable"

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
                if not isinstance(row := self._row(offer), str):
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
                    self._versions[key] = _QuotingVersion(policy.currency, _describes_bookings(policy))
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


def _policies(database: Database, selection: Selection) -> tuple[list[str], dict[str, MarketPolicies]]:
    """The spellings of the product, and the policies that name each market's columns."""
    query = select(MarketRow).order_by(MarketRow.market_key == CATCH_ALL_MARKET, MarketRow.market_key)
    if selection.product is not None:
        query = query.where(MarketRow.product_key == value_key(selection.product))
    if selection.market is not None:
        query = query.where(MarketRow.market_key.in_((value_key(selection.market), CATCH_ALL_MARKET)))
    with database.transaction() as session:
        markets = session.scalars(query).all()
        named = [each for each in markets if each.market_key == value_key(selection.market)]
        products = sorted({market.product_key for market in named or markets})
        if not products:
            raise NotFoundError(_NOT_PUBLISHED)
        if len(products) > 1:
            raise InputError(f"An offer log holds one product. Choose with --product: {', '.join(products)}.")
        markets = [market for market in markets if market.product_key in products]
        policies = {
            market.market: MarketPolicies(live, _tried_policy(session, market, selection.since))
            for market in markets
            if (live := _naming_policy(session, market))
        }
        if not policies:
            raise InputError(
                "The catch-all records no config, so the features of its offers were not logged. Import one."
            )
        return sorted({market.product for market in markets}), policies


def _naming_policy(session: Session, market: MarketRow) -> Policy | None:
    """The live policy, or else the newest. Of a catch-all's, only one that describes bookings will do."""
    if market.market != CATCH_ALL_MARKET:
        return read_policy(session, market, market.live_version)
    stored = select(VersionRow.version).filter_by(market_id=market.id).order_by(VersionRow.version.desc())
    for version in sorted(session.scalars(stored), key=lambda version: version != market.live_version):
        with suppress(CorruptVersionError):
            if _describes_bookings(policy := read_policy(session, market, version)):
                return policy
    return None


def _describes_bookings(policy: Policy) -> bool:
    """Whether its quotes logged what training needs. The flat catch-all of prices.default may have no config."""
    return bool(policy.provenance.config or kept_columns(policy))


def _tried_policy(session: Session, market: MarketRow, since: datetime | None) -> Policy | None:
    with suppress(CorruptVersionError, ValidationError):  # A damaged experiment must not keep the offers from training.
        if version := last_tried_version(session, market, since):
            return read_policy(session, market, version)
    return None
