"""`VersionTables`: what one admin operation needs of stored versions, worked out once."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from decimal import Decimal
from typing import NamedTuple, Self

from sqlalchemy import select
from sqlalchemy.orm import Session

from coat_store.errors import CorruptVersionError
from coat_store.experiments.allocation import Allocation, Slots
from coat_store.experiments.design import TableScaler
from coat_store.experiments.periods import catch_all_period, open_period
from coat_store.experiments.scaled_arms import Varied, scaled_slots
from coat_store.policy.diff import same_prices
from coat_store.policy.evidence import Objection, Recommendation
from coat_store.policy.ladder import Bounds, Link, PageTerms, Rung, meetings, table_markups
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.text.values import value_key
from coat_store.versions.queries import markets_named, read_policy
from coat_store.versions.schema import MarketRow, VersionRow

_KEPT_POLICIES = 32
"""Enough for a page of products with their challengers and catch-alls."""


class VersionTable(NamedTuple):
    """The little of a version that an experiment or a release needs."""

    currency: str
    decimals: int
    markups: tuple[Decimal, ...]
    objections: tuple[Objection, ...]
    judged_against: str | None
    recommendation: Recommendation | None
    data_hash: str | None
    terms: PageTerms
    page_id: str | None
    judged_with: tuple[str, ...]
    """The other products whose tables have that `page_id`."""


class Stored(NamedTuple):
    """One version of one market."""

    market: MarketRow
    version: int

    @property
    def key(self) -> tuple[int, int]:
        return self.market.id, self.version


class ToScale(NamedTuple):
    """A live table, its largest move, and what the ladder leaves it beside the tables that do not move with it."""

    table: Stored
    vary: float
    bounds: Bounds = ()


def judged_against(policy: Policy) -> str | None:
    """The content hash of the live policy that this one's evidence compares it with, if any."""
    return policy.evidence.live.against if policy.evidence and policy.evidence.live else None


class VersionTables:
    """Memoises the parsing, scaling and comparing of versions, which never change once they are stored.

    An operation asks first in a read transaction, so that it holds the writers' lock only to write. Whatever has
    changed in between is worked out under the lock. Whole policies are large, so only the last few are kept.
    """

    def __init__(self, session: Session, scaler: TableScaler) -> None:
        self.session = session
        self._scaler = scaler
        self.planned: dict[int, int] = {}
        """By the market's id, the versions that `prepare_live` was asked for."""
        self._policies: dict[tuple[int, int], Policy] = {}
        self._assumed: dict[tuple[int, int], Policy] = {}
        self._links: dict[tuple[object, object], list[Link]] = {}
        self._tables: dict[tuple[int, int], VersionTable] = {}
        self._slots: dict[object, list[Slots]] = {}
        self._same: dict[tuple[int, int, int], bool] = {}
        self._repeats: dict[tuple[int, int, int], bool] = {}

    def within(self, session: Session) -> Self:
        """The same memo, which reads what it lacks in another transaction."""
        tables = copy(self)
        tables.session = session
        return tables

    def table(self, market: MarketRow, version: int) -> VersionTable:
        """A version's table. Raises `NotFoundError` or `CorruptVersionError`."""
        if (key := (market.id, version)) not in self._tables:
            policy = self.policy(market, version)
            page = policy.evidence.page if policy.evidence else None
            self._tables[key] = VersionTable(
                currency=policy.currency,
                decimals=policy.minor_digits,
                markups=table_markups(policy),
                objections=policy.evidence.objections if policy.evidence else (),
                judged_against=judged_against(policy),
                recommendation=policy.evidence.recommendation if policy.evidence else None,
                data_hash=policy.provenance.data_hash,
                terms=PageTerms.of(policy),
                page_id=page.id if page else None,
                judged_with=tuple(each for each in (page.trained if page else ()) if each != policy.product),
            )
        return self._tables[key]

    def table_if_whole(self, market: MarketRow, version: int) -> VersionTable | None:
        """The same, or None if the version is damaged."""
        try:
            return self.table(market, version)
        except CorruptVersionError:
            return None

    def slots(self, market: MarketRow, version: int, vary: float, closed: Sequence[str | None] = ()) -> Slots:
        """The `scaled_slots` of a version that is varied alone."""
        return self.slots_together([ToScale(Stored(market, version), vary)], closed)[0]

    def slots_together(self, tables: Sequence[ToScale], closed: Sequence[str | None]) -> list[Slots]:
        """The `scaled_slots` of some products' versions."""
        if (key := (*((table.key, vary, bounds) for table, vary, bounds in tables), *closed)) not in self._slots:
            varied = []
            for own, vary, bounds in tables:
                links = [(place, link) for place, other in enumerate(tables) for link in self.links(own, other.table)]
                varied.append(Varied(self.policy(*own), own.version, vary, bounds, links))
            self._slots[key] = scaled_slots(varied, self._scaler, closed)
        return self._slots[key]

    def rungs(self, one: Stored, other: Stored) -> list[Rung]:
        """The ladder's rungs between two products, from either version's config.

        There are none if a version is damaged, since it prices no booking.
        """
        own, theirs = self.table_if_whole(*one), self.table_if_whole(*other)
        if not (own and theirs) or own.currency != theirs.currency:
            return []
        stated = dict.fromkeys((*own.terms.rungs(), *theirs.terms.rungs()))
        return [each for each in stated if value_key(each.other(one.market.product)) == value_key(other.market.product)]

    def links(self, one: Stored, other: Stored) -> list[Link]:
        """Those rungs, as they bind the first version's markups."""
        if (key := (one.key, other.key)) not in self._links:
            rungs = self.rungs(one, other)
            met = meetings(self.policy(*one), self.policy(*other)) if rungs else []
            self._links[key] = [Link(rung, one.market.product, met) for rung in rungs]
        return self._links[key]

    def companions(self, market: MarketRow, version: int) -> dict[str, Stored | None]:
        """By product, the versions that were judged together with this one. None stands for one not published."""
        table = self.table_if_whole(market, version)
        if not (table and table.page_id):
            return {}
        found: dict[str, Stored | None] = dict.fromkeys(table.judged_with)
        own = self.session.get(VersionRow, (market.id, version))
        if own is None:  # It is being previewed.
            return found
        for product in table.judged_with:
            for row in markets_named(self.session, market.market, product):
                query = select(VersionRow).filter_by(market_id=row.id)
                alike = self.session.scalars(query.where(VersionRow.document.contains(table.page_id, autoescape=True)))
                gaps = {each.version: abs(each.published_at - own.published_at) for each in alike}
                found[product] = Stored(row, min(gaps, key=gaps.__getitem__)) if gaps else None
        return found

    def same_page(self, market: MarketRow, one: int, other: int) -> bool:
        """Whether two versions have the same prices, and so have the tables that each was judged with."""
        ones, others = (self.companions(market, each) for each in (one, other))
        return (
            self.same_prices(market, one, other)
            and ones.keys() == others.keys()
            and all(
                this and (that := others[product]) and self.same_prices(*this, that.version)
                for product, this in ones.items()
            )
        )

    def same_prices(self, market: MarketRow, one: int, other: int) -> bool:
        """Whether two versions give every booking the same markup. A damaged one is like no other."""
        if (key := (market.id, one, other)) not in self._same:
            try:
                same = one == other or same_prices(*(self.policy(market, each) for each in (one, other)))
            except CorruptVersionError:
                same = False
            self._same[key] = same
        return self._same[key]

    def repeats(self, market: MarketRow, version: int, catch_all: MarketRow, its_version: int) -> bool:
        """Whether a version is an untrained copy of that version of the catch-all. A damaged one is like no other."""
        if (key := (market.id, version, its_version)) not in self._repeats:
            try:
                # A trained table is recommended only if it differs, so it need not be compared.
                self._repeats[key] = self.table(market, version).recommendation is None and same_prices(
                    read_policy(self.session, catch_all, its_version), self.policy(market, version)
                )
            except CorruptVersionError:
                self._repeats[key] = False
        return self._repeats[key]

    def is_on_sale(self, market: MarketRow, version: int) -> bool:
        """Whether the market has that version's prices now, from its own table or from the catch-all."""
        if market.live_version:
            return self.same_prices(market, market.live_version, version)
        catch_all = select(MarketRow).filter_by(product_key=market.product_key, market_key=CATCH_ALL_MARKET)
        shared = self.session.scalar(catch_all)
        return bool(shared and shared.live_version and self.repeats(market, version, shared, shared.live_version))

    def prepare_live(self, market: MarketRow, version: int) -> None:
        """Read a version, and make the arms with which the market's experiment would follow it."""
        with suppress(Exception):  # Not even a fault of the scaler may stop a rollback.
            self.table(market, version)
            self.planned[market.id] = version
            if market.live_version is None:
                if (shared := catch_all_period(self.session, market)) and shared.settings.vary:
                    self.slots(market, version, shared.settings.vary)
                return
            period = open_period(self.session, market)
            if period and period.settings.version:
                self.table(market, period.settings.version)
            if period and period.settings.vary:
                self.slots(market, version, period.settings.vary, Allocation.of(period).closed_names())

    def assume(self, market: MarketRow, version: int, policy: Policy) -> None:
        """Take a policy for that version, stored or not."""
        self._assumed[market.id, version] = policy

    def policy(self, market: MarketRow, version: int) -> Policy:
        """A version's whole policy. Raises as `table` does."""
        if (key := (market.id, version)) in self._assumed:
            return self._assumed[key]
        self._policies[key] = policy = self._policies.pop(key, None) or read_policy(self.session, market, version)
        if len(self._policies) > _KEPT_POLICIES:
            del self._policies[next(iter(self._policies))]
        return policy
