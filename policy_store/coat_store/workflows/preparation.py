"""The slow part of changing live versions, done ahead of the transaction that holds the writers' lock.

It only fills a `VersionTables`, so every fault is left for the change itself to report.
"""

from collections.abc import Sequence
from contextlib import suppress

from sqlalchemy.orm import Session

from coat_store.errors import CoatError
from coat_store.experiments.allocation import Allocation
from coat_store.experiments.design import Period
from coat_store.experiments.periods import open_periods
from coat_store.experiments.version_tables import VersionTables
from coat_store.versions.queries import find_market, newest_version, rollback_target
from coat_store.versions.records import Promotion, Rollback
from coat_store.versions.schema import MarketRow


def prepare_moves(session: Session, tables: VersionTables, moves: Sequence[Promotion | Rollback]) -> None:
    """Prepare the version that each promotion or rollback would make live."""
    periods = open_periods(session)
    for move in moves:
        with suppress(CoatError):
            market = find_market(session, move)
            if isinstance(move, Promotion):
                version: int | None = move.version or newest_version(session, market)
            else:
                version = rollback_target(session, market, or_retire=move.or_retire)
            if version:
                prepare_live(session, tables, market, version, periods.get(market.id))


def prepare_live(
    session: Session, tables: VersionTables, market: MarketRow, version: int, period: Period | None
) -> None:
    """Read a version, and make the arms with which the market's experiment would follow it."""
    with suppress(Exception):  # Not even a fault of the scaler may stop a rollback.
        tables.table(session, market, version)
        if period and period.settings.version:
            tables.table(session, market, period.settings.version)
        if period and period.settings.vary:
            tables.slots(session, market, version, period.settings.vary, Allocation.of(period).closed_slots())
