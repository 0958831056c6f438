"""A weekly panel from an offer log."""

from datetime import date, timedelta
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from policy_store.pilot import Time
from trainer.config import Config
from trainer.offers.partitions import split_log
from trainer.pilot.panel import BOOKINGS, CONVERSION, REVENUE, YIELD, Panel
from trainer.settings import suggestion

OUTCOMES = (REVENUE, CONVERSION, YIELD)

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
    week = day - (day - ((start or _A_MONDAY) - _EPOCH).days) % 7
    measures = {
        REVENUE: sold.sum() / pl.len(),
        CONVERSION: pl.col("accepted").mean(),
        YIELD: sold.mean(),
        BOOKINGS: pl.len(),
    }
    cells: dict[tuple[str, Time], list[float | None]] = {}
    with split_log(data, config, skip_bad_rows=skip_bad_rows) as log:
        for partition in log.partitions:
            weeks = partition.read().group_by(week).agg(measures[name].alias(name) for name in names)
            cells |= {(partition.market, _EPOCH + timedelta(first)): values for first, *values in weeks.iter_rows()}
    return Panel.of(cells, names, log.notes)
