"""Aggregates an offer log into a weekly panel."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from coat_store.errors import InputError
from coat_trainer.config.config import Config
from coat_trainer.core.names import suggestion
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.pilot.panel import BOOKINGS, CONVERSION, REVENUE, YIELD, Panel
from coat_trainer.pilot.result import Time

OUTCOMES = (REVENUE, CONVERSION, YIELD)

_DAYS_PER_WEEK = 7
_EPOCH = date(1970, 1, 1)
_A_MONDAY = date(1970, 1, 5)


def weekly_panel(
    data: str | Path,
    config: Config,
    start: date | None = None,
    outcome: str = REVENUE,
    *,
    skip_bad_rows: bool = False,
) -> Panel:
    """Return each market's weekly revenue per booking, conversion, yield and bookings, with `outcome` as the outcome.

    A week is labelled by its first day. Weeks begin on the weekday of `start`, so that none straddles the pilot's
    start, or on Monday if there is no start.
    """
    if outcome not in OUTCOMES:
        raise InputError(f'An offer log gives no outcome "{outcome}"; {suggestion(outcome, OUTCOMES)}')
    if not (config.columns.date and config.columns.market):
        raise InputError("Weeks and markets cannot be told apart. Set columns.date and columns.market in the config.")
    names = [outcome, *(name for name in (*OUTCOMES, BOOKINGS) if name != outcome)]
    day, offers = pl.col("day"), pl.col("weight")
    sales, paid = offers.filter("accepted").sum(), (offers * pl.col("markup") * pl.col("quantity")).sum()
    week = day - (day - ((start or _A_MONDAY) - _EPOCH).days) % _DAYS_PER_WEEK
    measures = {
        REVENUE: paid / offers.sum(),
        CONVERSION: sales / offers.sum(),
        YIELD: pl.when(sales > 0).then(paid / sales),
        BOOKINGS: offers.sum(),
    }
    cells: dict[tuple[str, Time], list[float | None]] = {}
    days: set[int] = set()
    with split_log(data, config, skip_bad_rows=skip_bad_rows) as log:
        currencies = {
            partition.market: log.config.for_market(partition.market).currency for partition in log.partitions
        }
        for partition in log.partitions:
            rows = partition.read()
            rows = rows if "weight" in rows else rows.with_columns(weight=1)
            days.update(rows["day"].unique())
            weeks = rows.group_by(week).agg(measures[name].alias(name) for name in names)
            cells |= {(partition.market, _EPOCH + timedelta(first)): values for first, *values in weeks.iter_rows()}
    first_day, last_day = (_EPOCH + timedelta(end) for end in (min(days), max(days)))
    return Panel.of(cells, names, (*log.notes, *_partial_weeks(first_day, last_day, start or _A_MONDAY)), currencies)


def _partial_weeks(first_day: date, last_day: date, a_week_start: date) -> Iterator[str]:
    """Yield a warning for the log's first or last week, if it covers fewer than seven days."""
    ends = {
        f"begins on {first_day}, so its first": _DAYS_PER_WEEK - (first_day - a_week_start).days % _DAYS_PER_WEEK,
        f"ends on {last_day}, so its last": 1 + (last_day - a_week_start).days % _DAYS_PER_WEEK,
    }
    for end, covered in ends.items():
        if covered < _DAYS_PER_WEEK:
            yield (
                f"The log {end} week has {covered} of 7 days, yet counts as much as any other. "
                "Complete that week, or remove its rows."
            )
