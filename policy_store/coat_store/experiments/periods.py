"""Read-only SQL queries for the periods of experiments."""

import secrets
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, bindparam, or_, select
from sqlalchemy.orm import Session

from coat_store.experiments.design import Period
from coat_store.experiments.schema import ExperimentRow, PeriodRow
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.versions.schema import MarketRow

_OPEN = PeriodRow.ended_at.is_(None)
_WITH_ID = select(PeriodRow.id).where(PeriodRow.id == bindparam("id"))
_MAX_ID = 2**31 - 1
_LATER_SHARE = 500
"""An experiment's next period is drawn from one such part of the ids above its last, which lasts for 15,000 periods.

A larger number allows more periods, and makes a lost id likelier to be drawn again.
"""


def new_period_id(connection: Connection, after: int) -> int:
    """An unused id for the period that follows the one with the id `after`, or with 0, for an experiment's first.

    It is random, because a restore sets back any counter while workers and spills still hold quotes of the periods that
    were lost. Ids rise within an experiment, and have no order between experiments. The caller holds the writers' lock.
    """
    room = (_MAX_ID - after) // _LATER_SHARE if after else _MAX_ID // 2
    drawn = after + 1 + secrets.randbelow(room + 1)
    while connection.scalar(_WITH_ID, {"id": drawn}):
        drawn += 1
    return drawn


def open_periods(session: Session) -> dict[int, Period]:
    """The current period of every running experiment, by its market's id."""
    return _by_market(session, _OPEN)


def open_period(session: Session, market: MarketRow) -> Period | None:
    """The current period of the market's experiment, or None if none is running."""
    return _by_market(session, _OPEN, ExperimentRow.market_id == market.id).get(market.id)


def catch_all_period(session: Session, market: MarketRow) -> Period | None:
    """The current period of the catch-all of the market's product, or None if it has no experiment running."""
    catch_all = select(MarketRow.id).filter_by(product_key=market.product_key, market_key=CATCH_ALL_MARKET)
    return next(iter(_by_market(session, _OPEN, ExperimentRow.market_id.in_(catch_all)).values()), None)


def periods_at(session: Session, at: datetime) -> dict[int, Period]:
    """The period that each experiment was in at a time, by its market's id."""
    return _by_market(session, PeriodRow.started_at <= at, or_(_OPEN, PeriodRow.ended_at > at))


def last_tried_version(session: Session, market: MarketRow, since: datetime | None) -> int | None:
    """The version that an experiment last ran beside the market's live table, if one has since that time."""
    query = select(PeriodRow.document).join(ExperimentRow).where(ExperimentRow.market_id == market.id)
    if since:
        query = query.where(or_(_OPEN, PeriodRow.ended_at > since))
    newest_first = query.order_by(ExperimentRow.id.desc(), PeriodRow.id.desc())
    periods = map(Period.model_validate_json, session.scalars(newest_first).all())
    return next((arm.version for each in periods for arm in each.arms if arm.version != each.live_version), None)


def _by_market(session: Session, *conditions: ColumnElement[bool]) -> dict[int, Period]:
    query = select(ExperimentRow.market_id, PeriodRow.document).join(PeriodRow).where(*conditions)
    rows = session.connection().execute(query.order_by(ExperimentRow.market_id))
    return {market_id: Period.model_validate_json(document) for market_id, document in rows}
