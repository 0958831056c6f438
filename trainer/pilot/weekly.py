"""A weekly panel from an offer log."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from policy_store.pilot import Time
from trainer.config.config import Config
from trainer.offers.splitting import split_log
from trainer.pilot.panel import BOOKINGS, CONVERSION, REVENUE, YIELD, Panel
from trainer.suggestions import suggestion

OUTCOMES = (REVENUE, CONVERSION, YIELD)

_WEEK = 7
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
    """Each week is known by its first day: the weekday of `start`, so that none straddles it, or else Monday."""
    if outcome not in OUTCOMES:
        raise InputError(f'An offer log gives no outcome "{outcome}"; {suggestion(outcome, OUTCOMES)}')
    if not (config.columns.date and config.columns.market):
        raise InputError("Weeks and markets cannot be told apart. Set columns.date and columns.market in the config.")
    names = [outcome, *(name for name in (*OUTCOMES, BOOKINGS) if name != outcome)]
    day, sold = pl.col("day"), pl.col("markup").filter("accepted")
    week = day - (day - ((start or _A_MONDAY) - _EPOCH).days) % _WEEK
    measures = {
        REVENUE: sold.sum() / pl.len(),
        CONVERSION: pl.col("accepted").mean(),
        YIELD: sold.mean(),
        BOOKINGS: pl.len(),
    }
    cells: dict[tuple[str, Time], list[float | None]] = {}
    days: set[int] = set()
    with split_log(data, config, skip_bad_rows=skip_bad_rows) as log:
        for partition in log.partitions:
            rows = partition.read()
            days.update(rows["day"].unique())
            weeks = rows.group_by(week).agg(measures[name].alias(name) for name in names)
            cells |= {(partition.market, _EPOCH + timedelta(first)): values for first, *values in weeks.iter_rows()}
    first_day, last_day = (_EPOCH + timedelta(end) for end in (min(days), max(days)))
    return Panel.of(cells, names, (*log.notes, *_partial_weeks(first_day, last_day, start or _A_MONDAY)))


def _partial_weeks(first_day: date, last_day: date, a_week_start: date) -> Iterator[str]:
    ends = {
        f"begins on {first_day}, so its first": _WEEK - (first_day - a_week_start).days % _WEEK,
        f"ends on {last_day}, so its last": 1 + (last_day - a_week_start).days % _WEEK,
    }
    for end, covered in ends.items():
        if covered < _WEEK:
            yield (
                f"The log {end} week has {covered} of 7 days, yet counts as much as any other. "
                "Complete that week, or remove its rows."
            )
