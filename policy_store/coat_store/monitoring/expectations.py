"""What training expected of each version, copied out of its document so that the monitor parses no policy."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import orjson
from sqlalchemy import ColumnElement, FromClause, and_, exists, insert, select, update
from sqlalchemy.orm import Session

from coat_store.errors import CorruptVersionError
from coat_store.monitoring.schema import expectations
from coat_store.policy.policy import Policy, Rule
from coat_store.sql.database import Database
from coat_store.versions.queries import read_policy
from coat_store.versions.schema import MarketRow, StateRow, VersionRow

NO_CURRENCY = "XXX"
"""ISO 4217's code for no currency. It stands for that of a version whose document is damaged."""


class RuleExpectations(NamedTuple):
    """Lists by rule number, in which place 0 is the default's. An imported table has no bookings or conversions."""

    markups: Sequence[str]
    bookings: Sequence[int]
    conversions: Sequence[float | None]
    revenues: Sequence[float | None] = ()
    """Per offer."""

    @classmethod
    def parse(cls, stored: str) -> "RuleExpectations":
        return cls(*orjson.loads(stored))

    def conversion(self, offers: Sequence[int]) -> float | None:
        """The expected conversion of so many offers of each rule, among the rules that have one."""
        return _weighted_mean(self.conversions, offers)


def _weighted_mean(rates: Sequence[float | None], counts: Sequence[int]) -> float | None:
    known = [(rate, count) for rate, count in zip(rates, counts, strict=True) if rate is not None]
    total = sum(count for _, count in known)
    return sum(rate * count for rate, count in known) / total if total else None


def _revenue_per_offer(rule: Rule) -> float | None:
    if rule.evidence is None or rule.evidence.expected_conversion is None:
        return None
    return float(rule.markup) * rule.evidence.expected_conversion * (rule.evidence.expected_quantity or 1)


def store_expectation(session: Session, market: MarketRow, version: int, policy: Policy) -> None:
    """Record what a new version is expected to earn, at the mix of bookings that it was trained on."""
    evidence = [None, *(rule.evidence for rule in policy.rules)]
    markups = [policy.default_markup, *(rule.markup for rule in policy.rules)]
    rules = RuleExpectations(
        [str(policy.money(markup)) for markup in markups],
        [each.bookings if each else 0 for each in evidence],
        [each.expected_conversion if each else None for each in evidence],
        [None, *map(_revenue_per_offer, policy.rules)],
    )
    row = {
        "product": market.product,
        "market": market.market,
        "version": version,
        "currency": policy.currency,
        "decimals": policy.minor_digits,
        "conversion": rules.conversion(rules.bookings),
        "revenue_per_offer": _weighted_mean(rules.revenues, rules.bookings),
        "rules": orjson.dumps(tuple(rules)).decode(),
    }
    session.execute(insert(expectations), row)


def backfill_expectations(database: Database) -> None:
    """Record the expectations of the versions that release 0.1.0 published. A damaged one is left without."""
    stored = expectations.c
    recorded = exists().where(
        stored.product == MarketRow.product, stored.market == MarketRow.market, stored.version == VersionRow.version
    )
    lacking = select(MarketRow, VersionRow.version).join(VersionRow).where(~recorded)
    with database.transaction() as session:
        wanted = {market.id for market, _ in session.execute(lacking)}
    for market_id in wanted:  # A transaction for each, so that no other writer waits for long.
        with database.transaction(writing=True) as session:
            # The writers' lock, so that two replicas do not record the same version.
            session.execute(update(StateRow).values(revision=StateRow.revision))
            for market, version in session.execute(lacking.where(MarketRow.id == market_id)).all():
                with suppress(CorruptVersionError):
                    store_expectation(session, market, version, read_policy(session, market, version))


def same_version(left: FromClause, right: FromClause) -> ColumnElement[Any]:
    """The condition that joins two tables on product, market and version."""
    return and_(*(left.c[key] == right.c[key] for key in ("product", "market", "version")))


def is_live(table: FromClause) -> ColumnElement[Any]:
    """The condition that joins a table's rows of live versions to their markets."""
    row = table.c
    return and_(MarketRow.product == row.product, MarketRow.market == row.market, MarketRow.live_version == row.version)
