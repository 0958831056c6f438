"""`VersionTables`: what one admin operation needs of stored versions, worked out once."""

from contextlib import suppress
from copy import copy
from decimal import Decimal
from typing import NamedTuple, Self

from sqlalchemy import select
from sqlalchemy.orm import Session

from coat_store.errors import CorruptVersionError
from coat_store.experiments.allocation import EMPTY_SLOTS, Allocation, Slots, scaled_slots
from coat_store.experiments.design import TableScaler
from coat_store.experiments.periods import catch_all_period, open_period
from coat_store.policy.diff import same_prices
from coat_store.policy.evidence import Objection, Recommendation
from coat_store.policy.ladder import table_markups
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.versions.queries import read_policy
from coat_store.versions.schema import MarketRow


class VersionTable(NamedTuple):
    """The little of a version that an experiment or a release needs."""

    currency: str
    decimals: int
    markups: tuple[Decimal, ...]
    objections: tuple[Objection, ...]
    judged_against: str | None
    recommendation: Recommendation | None
    data_hash: str | None


def judged_against(policy: Policy) -> str | None:
    """The content hash of the live policy that this one's evidence compares it with, if any."""
    return policy.evidence.live.against if policy.evidence and policy.evidence.live else None


class VersionTables:
    """Memoises the parsing, scaling and comparing of versions, which never change once they are stored.

    An operation asks first in a read transaction, so that it holds the writers' lock only to write. Whatever has
    changed in between is worked out under the lock. Whole policies are large, so only the last market's are kept.
    """

    def __init__(self, session: Session, scaler: TableScaler) -> None:
        self.session = session
        self._scaler = scaler
        self._policies: dict[int, dict[int, Policy]] = {}
        self._tables: dict[tuple[int, int], VersionTable] = {}
        self._slots: dict[tuple[int, int, float, Slots], Slots] = {}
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
            policy = self._policy(market, version)
            self._tables[key] = VersionTable(
                currency=policy.currency,
                decimals=policy.minor_digits,
                markups=table_markups(policy),
                objections=policy.evidence.objections if policy.evidence else (),
                judged_against=judged_against(policy),
                recommendation=policy.evidence.recommendation if policy.evidence else None,
                data_hash=policy.provenance.data_hash,
            )
        return self._tables[key]

    def table_if_whole(self, market: MarketRow, version: int) -> VersionTable | None:
        """The same, or None if the version is damaged."""
        try:
            return self.table(market, version)
        except CorruptVersionError:
            return None

    def slots(self, market: MarketRow, version: int, vary: float, closed: Slots = EMPTY_SLOTS) -> Slots:
        """The `scaled_slots` of a version."""
        if (key := (market.id, version, vary, closed)) not in self._slots:
            self._slots[key] = scaled_slots(self._policy(market, version), version, vary, self._scaler, closed)
        return self._slots[key]

    def same_prices(self, market: MarketRow, one: int, other: int) -> bool:
        """Whether two versions give every booking the same markup. A damaged one is like no other."""
        if (key := (market.id, one, other)) not in self._same:
            try:
                same = one == other or same_prices(*(self._policy(market, each) for each in (one, other)))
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
                    read_policy(self.session, catch_all, its_version), self._policy(market, version)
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
            if market.live_version is None:
                if (shared := catch_all_period(self.session, market)) and shared.settings.vary:
                    self.slots(market, version, shared.settings.vary)
                return
            period = open_period(self.session, market)
            if period and period.settings.version:
                self.table(market, period.settings.version)
            if period and period.settings.vary:
                self.slots(market, version, period.settings.vary, Allocation.of(period).closed_slots())

    def assume(self, market: MarketRow, version: int, policy: Policy) -> None:
        """Take a policy for that version, stored or not, until another market's is asked for."""
        self._policies = {market.id: {version: policy}}

    def _policy(self, market: MarketRow, version: int) -> Policy:
        policies = self._policies.get(market.id, {})
        self._policies = {market.id: policies}
        if version not in policies:
            policies[version] = read_policy(self.session, market, version)
        return policies[version]
