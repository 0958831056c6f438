"""Each live version's offers by rule. They are cached, because a fleet has a million daily totals of rules."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, bindparam, delete, func, insert, select

from coat_store.errors import UnavailableError
from coat_store.monitoring.records import HISTORY_DAYS, WEEK_DAYS, MarketName
from coat_store.monitoring.schema import rule_mixes
from coat_store.quote_log.totals import rule_totals
from coat_store.sql.database import Database
from coat_store.sql.portable import among, on_postgres

log = logging.getLogger(__name__)


_STALE_GROWTH = 0.02
"""The change in a week's offers at which they are counted again. No share can have moved by more."""
_REFRESHED_MARKETS = 50
"""The most stale entries that one call counts again, stalest first. More keeps them fresher, and is slower."""
_CACHE_LOCK = 0x636F61746D6978

_total = rule_totals.c
_in_week = _total.day > bindparam("week_before")
_OFFERS_BY_RULE = (
    select(_total.rule, func.sum(_total.offers).filter(_in_week), func.sum(_total.offers).filter(~_in_week))
    .where(*(_total[key] == bindparam(key) for key in ("product", "market", "version")))
    .where(_total.day > bindparam("history_before"))
    .group_by(_total.rule)
)


class RuleMix(NamedTuple):
    """Offers by rule number, in the last week and in the weeks before it."""

    recent: Sequence[int]
    earlier: Sequence[int]


class MixState(NamedTuple):
    """What a mix was counted from: a version with so many places for rules, a day, and the offers of its week."""

    version: int
    places: int
    day: int
    offers: int


def current_mixes(database: Database, states: Mapping[MarketName, MixState]) -> dict[MarketName, RuleMix]:
    """The mix of each market: from the cache, or counted and cached if that has none or a stale one."""
    mixes, staleness = {}, {}
    with database.transaction() as session:
        query = select(rule_mixes).where(among(rule_mixes.c.market, {market for _, market in states}))
        for product, market, version, day, offers, counts in session.execute(query):
            state = states.get((product, market))
            if state and state.version == version and abs(state.day - day) <= 1:
                mixes[product, market] = RuleMix(*orjson.loads(counts))
                staleness[product, market] = abs(state.offers - offers) / max(offers, 1) + abs(state.day - day)
        stalest = sorted(staleness, key=staleness.__getitem__, reverse=True)[:_REFRESHED_MARKETS]
        due = [*states.keys() - mixes, *(name for name in stalest if staleness[name] > _STALE_GROWTH)]
        counted = {name: _count(session.connection(), name, states[name]) for name in due}
    if counted:
        try:
            _cache(database, [_row(name, states[name], mix) for name, mix in counted.items()])
        except UnavailableError as error:  # As on a read-only replica.
            log.warning("The offers by rule are not cached, so reports are slower. %s", error)
    return mixes | counted


def _count(connection: Connection, name: MarketName, state: MixState) -> RuleMix:
    recent, earlier = [0] * state.places, [0] * state.places
    days = {"week_before": state.day - WEEK_DAYS, "history_before": state.day - HISTORY_DAYS}
    version = {"product": name[0], "market": name[1], "version": state.version}
    for rule, in_week, before in connection.execute(_OFFERS_BY_RULE, version | days) if state.offers else ():
        if rule < state.places:
            recent[rule], earlier[rule] = int(in_week or 0), int(before or 0)
    return RuleMix(recent, earlier)


def _row(name: MarketName, state: MixState, mix: RuleMix) -> dict[str, Any]:
    values = *name, state.version, state.day, state.offers, orjson.dumps(tuple(mix)).decode()
    return dict(zip(rule_mixes.c.keys(), values, strict=True))


def _cache(database: Database, rows: list[dict[str, Any]]) -> None:
    """Replace some entries, unless another reader is writing the cache."""
    with database.transaction(writing=True) as session:
        connection = session.connection()
        if not on_postgres(connection) or connection.scalar(select(func.pg_try_advisory_xact_lock(_CACHE_LOCK))):
            same_market = (rule_mixes.c[key] == bindparam(key) for key in ("product", "market"))
            connection.execute(delete(rule_mixes).where(*same_market), rows)
            connection.execute(insert(rule_mixes), rows)
