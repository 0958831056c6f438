"""A panel from a table with one row for each market and period."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path

import polars as pl

from policy_store.errors import InputError
from policy_store.money import MAX_AMOUNT
from policy_store.pilot import Time
from policy_store.values import value_key
from trainer.config.file import FileSettings
from trainer.offers.dates import read_days
from trainer.offers.findings import Findings
from trainer.offers.notation import Notation
from trainer.offers.numbers import is_blank_mark, plain_numbers
from trainer.offers.spellings import commonest
from trainer.pilot.panel import Panel, require_size
from trainer.tables.batch import Batch
from trainer.tables.reading import read_batches
from trainer.tables.source import Source

_Fault = tuple[str, pl.Series, str]
"""A column, which of its cells are bad, and why."""


def read_panel(
    data: str | Path,
    unit: str,
    time: str,
    measures: Mapping[str, str],
    settings: FileSettings | None = None,
    *,
    skip_bad_rows: bool = False,
) -> Panel:
    """`measures` gives the column of each measure by name, the outcome first. A blank is a missing value."""
    source = Source(data, settings or FileSettings())
    notation = Notation.of(source, measures.values())
    cells: dict[tuple[str, Time], Sequence[float | None]] = {}
    spellings: dict[str, Counter[str]] = {}
    findings = Findings()
    dated = None
    for whole in read_batches(source):
        whole.require({unit: "--unit", time: "--time"} | dict.fromkeys(measures.values(), "its values"))
        findings.reader_notes += whole.notes
        batch = whole.filter(whole.rows.select(~pl.all_horizontal(pl.all().is_null())).to_series())
        if not len(batch):
            continue
        require_size(len(cells) + len(batch))
        if dated is None:
            dated = _is_dated(batch, time, notation)
        times = notation.days(batch, time).cast(pl.Date) if dated else notation.numbers(batch, time)
        numbers = {column: notation.numbers(batch, column) for column in measures.values()}
        faults = [
            (unit, batch.text(unit) == "", "is not a market"),
            (time, times.is_null(), "is not a date like 2026-03-31" if dated else "is not a number"),
            *_number_faults(batch, numbers),
        ]
        sound = _sound_rows(batch, faults, findings)
        columns = (batch.lines, batch.text(unit), times, *(numbers[column] for column in measures.values()))
        rows = zip(*(column.filter(sound) for column in columns), strict=True)
        for line, market, when, *values in rows:
            key, period = value_key(market), when if dated else _plain(when)
            if (key, period) in cells:
                raise InputError(
                    f"{batch.file}, {batch.unit} {line}: a duplicate row for {market} in period {period}. "
                    "Keep one row for each market and period."
                )
            cells[key, period] = values
            spellings.setdefault(key, Counter())[market] += 1
    if not skip_bad_rows:
        findings.refuse_bad_rows()
    if not cells:
        findings.refuse_bad_rows("No row is sound. Correct them, or name other columns.")
        raise InputError(f"{source} has only empty rows. Give one row for each market and period.")
    names = {key: commonest(counts) for key, counts in spellings.items()}
    named = {(names[key], period): values for (key, period), values in cells.items()}
    return Panel.of(named, list(measures), findings.notes())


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


def _plain(number: float) -> int | float:
    return int(number) if number.is_integer() and abs(number) < MAX_AMOUNT else number


def _number_faults(batch: Batch, columns: Mapping[str, pl.Series]) -> Iterator[_Fault]:
    for column, numbers in columns.items():
        cells = batch.text(column)
        yield column, numbers.is_null() & ~is_blank_mark(cells) & (cells != ""), "is not a number"
        yield column, numbers.abs() >= MAX_AMOUNT, "is too large"


def _sound_rows(batch: Batch, faults: Iterable[_Fault], findings: Findings) -> pl.Series:
    bad = pl.repeat(False, len(batch), eager=True)
    for column, cells, problem in faults:
        findings.faults.add(batch, column, cells, problem)
        bad |= cells.fill_null(False)
    findings.bad_rows += int(bad.sum())
    return ~bad
