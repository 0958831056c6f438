"""What the alerts know of a live market, read from the totals with one query a table for any number of markets."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import orjson
from sqlalchemy import BigInteger, ColumnElement, Connection, Table, Text, case, cast, func, select

from coat_store.monitoring.expectations import RuleExpectations, is_live
from coat_store.monitoring.figures import TotalsScope, prepare_to_read
from coat_store.monitoring.records import HISTORY_DAYS, WEEK_DAYS, MarketName
from coat_store.monitoring.rule_mixes import MixState, RuleMix, current_mixes
from coat_store.monitoring.schema import active_hours, expectations, quote_blocks
from coat_store.monitoring.traffic import FIRST_BLOCKS, LATEST_BLOCKS
from coat_store.quote_log.totals import market_totals
from coat_store.sql.database import Database
from coat_store.versions.schema import MarketRow


class DayCounts(NamedTuple):
    """One version's counts on one UTC day."""

    day: int
    version: int
    offers: int
    answered: int
    sales: int


class FaultCounts(NamedTuple):
    """Some quotes that have the same key faults. The `unmatched` got the default markup or the nearest rule's."""

    quotes: int
    unmatched: int
    missing: Sequence[str] = ()
    unknown: Sequence[str] = ()
    new: Sequence[str] = ()


class History(NamedTuple):
    """A live market's last `HISTORY_DAYS`. Times are hours since 1970, and days are day numbers."""

    now: float
    """The time up to which the totals are complete."""
    last_settled: int
    """The last day whose outcomes have had time to come."""
    version: int
    expected: RuleExpectations
    days: Sequence[DayCounts]
    """Of every version, oldest first."""
    active_hours: Mapping[int, int]
    """For each day, a bit for each hour that had a quote."""
    first_quotes: Sequence[FaultCounts]
    """The live version's first quotes, however old."""
    latest_quotes: Sequence[FaultCounts]
    mix: RuleMix


def unmatched_share(counts: Sequence[FaultCounts]) -> float | None:
    """The share of some quotes that got the default markup or the nearest rule's, or None if there are none."""
    return sum(each.unmatched for each in counts) / sum(each.quotes for each in counts) if counts else None


def last_settled_day(now: float, wait_hours: float) -> int:
    """The last day that ended `wait_hours` before `now`. With no wait, today's outcomes are taken to be in too."""
    return int((now - wait_hours) // 24) - (wait_hours > 0)


def read_histories(database: Database, scope: TotalsScope, now: float, last_settled: int) -> dict[MarketName, History]:
    """The history of each live market in a scope, up to `now` in hours since 1970."""
    today = int(now // 24)
    recent = scope._replace(first_day=today - HISTORY_DAYS + 1)
    live = select(*expectations.c["product", "market", "version", "rules"]).join(MarketRow, is_live(expectations))
    with database.transaction() as session:
        connection = prepare_to_read(session.connection(), recent)
        expected = {
            (product, market): (version, RuleExpectations.parse(rules))
            for product, market, version, rules in connection.execute(live.where(*scope.conditions(expectations)))
        }
        days, hours = _days(connection, recent), _hours(connection, recent)
        faults = _faults(connection, scope)
        for name in hours.keys() - days:
            # A market that stopped before the history began is judged on the weeks before it stopped.
            last = max(hours[name])
            days |= _days(connection, TotalsScope([name[0]], [name[1]], last - HISTORY_DAYS + 1, last))
    states = {}
    for name, (version, rules) in expected.items():
        week = sum(day.offers for day in days[name] if day.day > today - WEEK_DAYS and day.version == version)
        states[name] = MixState(version, len(rules.markups), today, week)
    mixes = current_mixes(database, states)
    return {
        name: History(
            now, last_settled, *live, days[name], hours[name], faults[name, False], faults[name, True], mixes[name]
        )
        for name, live in expected.items()
    }


def _days(connection: Connection, scope: TotalsScope) -> defaultdict[MarketName, list[DayCounts]]:
    names = market_totals.c.product, market_totals.c.market
    query = select(*names, _packed(market_totals, DayCounts._fields)).where(*scope.conditions(market_totals))
    days = defaultdict(list)
    for product, market, packed in connection.execute(query.group_by(*names)):
        days[product, market] = sorted(map(DayCounts._make, _unpacked(packed)))
    return days


def _hours(connection: Connection, scope: TotalsScope) -> defaultdict[MarketName, dict[int, int]]:
    """The active hours of each market that was ever quoted, in the scope's days or else in the last days that it was.

    Each market's days are sought by the table's key, so years of earlier ones cost nothing.
    """
    row = active_hours.c
    own = row.product == MarketRow.product, row.market == MarketRow.market
    last = select(func.max(row.day)).where(*own).correlate(MarketRow).scalar_subquery()
    markets = select(MarketRow.product, MarketRow.market, last.label("last")).where(MarketRow.live_version.is_not(None))
    live = markets.where(*TotalsScope(scope.products, scope.markets).conditions(MarketRow.__table__)).subquery()
    first = case((live.c.last >= scope.first_day, scope.first_day), else_=live.c.last - HISTORY_DAYS + 1)
    days = select(_packed(active_hours, ("day", "hours"))).where(
        row.product == live.c.product, row.market == live.c.market, row.day >= first
    )
    rows = connection.execute(select(live.c.product, live.c.market, days.scalar_subquery()))
    return defaultdict(dict, {(product, market): dict(_unpacked(text)) for product, market, text in rows if text})


def _packed(table: Table, columns: Sequence[str]) -> ColumnElement[str]:
    """An aggregate of some integer columns as one text, which Python reads far faster than rows."""
    texts: list[ColumnElement[str]] = [cast(table.c[name], Text) for name in columns]
    return func.aggregate_strings(reduce(lambda left, right: left + "," + right, texts), "],[")


def _unpacked(packed: str) -> Any:
    return orjson.loads(f"[[{packed}]]")


def _faults(connection: Connection, scope: TotalsScope) -> defaultdict[tuple[MarketName, bool], list[FaultCounts]]:
    """The live versions' blocks, by market and by whether they are among the latest."""
    block = quote_blocks.c
    last = func.max(block.block).over(partition_by=block["product", "market"])
    rows = (
        select(quote_blocks, (block.block > last - LATEST_BLOCKS).label("latest"))
        .join(MarketRow, is_live(quote_blocks))
        .where(*scope.conditions(quote_blocks))
        .subquery()
    )
    keys = rows.c["product", "market", "latest", "key_faults"]
    sums = (cast(func.sum(column), BigInteger) for column in rows.c["quotes", "unmatched"])
    query = select(*keys, *sums).where(rows.c.latest | (rows.c.block < FIRST_BLOCKS)).group_by(*keys)
    faults = defaultdict(list)
    for product, market, latest, key_faults, quotes, unmatched in connection.execute(query):
        counts = FaultCounts(quotes, unmatched, **orjson.loads(key_faults or "{}"))
        faults[(product, market), bool(latest)].append(counts)
    return faults
