"""A panel from a table with one row for each market and period."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from policy_store.money import MAX_AMOUNT
from policy_store.pilot import Time
from policy_store.values import value_key
from trainer.file_settings import FileSettings
from trainer.offers.dates import read_days
from trainer.offers.notation import Notation
from trainer.offers.numbers import is_blank_mark, plain_numbers
from trainer.offers.spellings import commonest
from trainer.pilot.panel import Panel, require_size
from trainer.tables.batch import Batch
from trainer.tables.reading import read_batches
from trainer.tables.source import Source


def read_panel(
    data: str | Path, unit: str, time: str, measures: Mapping[str, str], settings: FileSettings | None = None
) -> Panel:
    """`measures` gives the column of each measure by name, the outcome first. A blank is a missing value."""
    source = Source(data, settings or FileSettings())
    notation = Notation.of(source, measures.values())
    cells: dict[tuple[str, Time], Sequence[float | None]] = {}
    spellings: dict[str, Counter[str]] = {}
    notes: list[str] = []
    dated = None
    for whole in read_batches(source):
        whole.require({unit: "--unit", time: "--time"} | dict.fromkeys(measures.values(), "its values"))
        notes += whole.notes
        batch = whole.filter(whole.rows.select(~pl.all_horizontal(pl.all().is_null())).to_series())
        if not len(batch):
            continue
        require_size(len(cells) + len(batch))
        markets = batch.text(unit)
        _refuse(batch, unit, markets == "", "is not a market")
        if dated is None:
            dated = _is_dated(batch, time, notation)
        columns = [_numbers(batch, column, notation) for column in measures.values()]
        rows = zip(batch.lines, markets, _times(batch, time, notation, dated), *columns, strict=True)
        for line, market, period, *values in rows:
            key = value_key(market)
            if (key, period) in cells:
                raise InputError(
                    f"{batch.file}, {batch.unit} {line}: a duplicate row for {market} in period {period}. "
                    "Keep one row for each market and period."
                )
            cells[key, period] = values
            spellings.setdefault(key, Counter())[market] += 1
    if not cells:
        raise InputError(f"{source} has only empty rows. Give one row for each market and period.")
    names = {key: commonest(counts) for key, counts in spellings.items()}
    return Panel.of({(names[key], period): values for (key, period), values in cells.items()}, list(measures), notes)


def read_time(time: Time | str, like: Time) -> Time:
    """A time given as an argument, as the same kind as `like`."""
    if not isinstance(time, str):
        return time.date() if isinstance(time, datetime) else time
    cell = pl.Series([time.strip()])
    if isinstance(like, date):
        readings: set[date] = {*read_days(cell, "dmy").cast(pl.Date), *read_days(cell, "mdy").cast(pl.Date)} - {None}
        if len(readings) == 1:
            return readings.pop()
    elif (number := plain_numbers(cell)[0]) is not None:
        return _plain(number)
    raise InputError(f'"{time}" is not clearly a time of the kind that the data has. Write it like {like}.')


def _is_dated(batch: Batch, column: str, notation: Notation) -> bool:
    """Numbers stay numbers, though some could be a spreadsheet's dates."""
    if batch.cells(column).dtype.is_temporal():
        return True
    return 2 * notation.numbers(batch, column).count() < len(batch)


def _times(batch: Batch, column: str, notation: Notation, dated: bool) -> list[Time]:
    times = notation.days(batch, column).cast(pl.Date) if dated else notation.numbers(batch, column)
    _refuse(batch, column, times.is_null(), "is not a date like 2026-03-31" if dated else "is not a number")
    return times.to_list() if dated else [_plain(time) for time in times]


def _plain(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < MAX_AMOUNT else number


def _numbers(batch: Batch, column: str, notation: Notation) -> pl.Series:
    numbers, cells = notation.numbers(batch, column), batch.text(column)
    _refuse(batch, column, numbers.is_null() & ~is_blank_mark(cells) & (cells != ""), "is not a number")
    _refuse(batch, column, numbers.abs() >= MAX_AMOUNT, "is too large")
    return numbers


def _refuse(batch: Batch, column: str, bad: pl.Series, problem: str) -> None:
    if len(rows := bad.arg_true()):
        more = f" ({len(rows):,} such rows)" if len(rows) > 1 else ""
        raise InputError(
            f'{batch.file}, {batch.unit} {batch.lines[rows[0]]}, column "{column}": '
            f'"{batch.text(column)[rows[0]][:60]}" {problem}{more}. Correct it.'
        )
